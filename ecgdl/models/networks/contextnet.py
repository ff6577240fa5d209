"""ecgdl's own network, which compares a segment with the rest of its record."""

from collections.abc import Sequence
from typing import NamedTuple

from ecgdl._support import checks
from ecgdl.context import Context
from ecgdl.context.series import P_WAVE, QRS, RHYTHM
from ecgdl.models.base import Tensor
from ecgdl.models.context_network import ContextNetwork, ContextTensors
from ecgdl.models.training.recipe import Training

INPUTS = ("waveform", "dominant", "p_wave", "rhythm")
_P_REGION_S = (0.3, 0.05)  # before the R peak


class _Conv(NamedTuple):
    filters: int
    kernel: int
    stride: int


_BEAT_STACK = (
    _Conv(filters=16, kernel=7, stride=2),
    _Conv(filters=24, kernel=5, stride=3),
    _Conv(filters=24, kernel=5, stride=3),
)
_P_WAVE_STACK = (_Conv(filters=12, kernel=7, stride=2), _Conv(filters=12, kernel=5, stride=2))
_STRETCH_STACK = (_Conv(filters=16, kernel=12, stride=6), _Conv(filters=16, kernel=7, stride=4))
_SERIES_STACK = (_Conv(filters=32, kernel=3, stride=1),)


class ContextNet(ContextNetwork):
    """A small network on a segment's waveform, the record's dominant beat and the series of beats around it.

    It looks ahead in the record, and turns each lead so that its dominant QRS points up. docs/models.md has more.

    Args:
        fs: The rate of its input in Hz; 125 by default.
        neighbours: The beats that it sees on each side of a segment.
        inputs: Some of "waveform", "dominant" (each beat's difference from it), "p_wave" and "rhythm".
        simulated_records: For beats of the classes N, SVEB and VEB, how many synthetic records to make from the
            training beats. 0 turns that off.
    """

    name = "contextnet"
    title = "ContextNet"
    fs = 125
    # The loss of a few validation patients is too erratic to stop by.
    recipe = Training(epochs=20, learning_rate=3e-3, schedule="cosine", keep="last")

    def __init__(
        self,
        fs: float | None = None,
        neighbours: int = 24,
        inputs: Sequence[str] = INPUTS,
        simulated_records: int = 300,
    ) -> None:
        super().__init__(fs)
        checks.whole_number("neighbours", neighbours, 1, 512)
        checks.whole_number("simulated_records", simulated_records, 0, 10_000)
        chosen = [str(name).strip().lower() for name in ([inputs] if isinstance(inputs, str) else inputs)]
        for name in chosen or [""]:
            checks.one_of("inputs", name, INPUTS)
        self.neighbours, self.simulated_records = neighbours, simulated_records
        self.inputs = tuple(name for name in INPUTS if name in chosen)

    @property
    def context(self) -> Context:  # type: ignore[override]
        return Context(self.neighbours)

    def features(self, x: Tensor, context: ContextTensors) -> Tensor:  # type: ignore[override]
        from keras import layers, ops

        # Each lead is turned so that its dominant QRS points up.
        sign = ops.where(ops.sum(context.dominant**3, axis=1, keepdims=True) < 0, -1.0, 1.0)
        branches = self._of_beat if context.centred else self._of_stretch
        parts = branches(x * sign, context.dominant * sign, context)
        joined = layers.Dropout(0.2)(layers.Concatenate()(parts))
        return layers.Dense(32, activation="relu")(layers.Dense(64, activation="relu")(joined))

    def _of_beat(self, x: Tensor, dominant: Tensor, context: ContextTensors) -> list[Tensor]:
        from keras import layers, ops

        parts = []
        # Amplitude says more about the lead and the recorder than about the beat.
        if names := [name for name in self._columns() if name != "amplitude"]:
            series = context.columns(*names, "present")
            near = slice(max(series.shape[1] // 2 - 1, 0), series.shape[1] // 2 + 2)
            hidden = _convolved(layers.Dense(32, activation="relu")(series), _SERIES_STACK)
            parts += [layers.Flatten()(series[:, near]), layers.Flatten()(hidden[:, near]), ops.mean(hidden, axis=1)]
        views = {"waveform": x, "dominant": x - dominant}
        waves = [wave for name, wave in views.items() if name in self.inputs]
        if waves:
            parts.append(_summary(ops.concatenate(waves, axis=2), _BEAT_STACK, units=16))
        if "p_wave" in self.inputs:
            first, stop = (max(x.shape[1] // 2 - round(before_s * (self.fs or 125)), 0) for before_s in _P_REGION_S)
            region = ops.concatenate([wave[:, first : max(stop, first + 1)] for wave in (x, dominant)], axis=2)
            parts.append(_summary(4 * (region - ops.mean(region, axis=1, keepdims=True)), _P_WAVE_STACK, units=8))
        return parts

    def _of_stretch(self, x: Tensor, dominant: Tensor, context: ContextTensors) -> list[Tensor]:
        from keras import layers, ops

        parts = []
        if names := self._columns():
            series, present, inside = (context.columns(*some) for some in (names, ["present"], ["inside"]))
            hidden = _convolved(layers.Dense(32, activation="relu")(series) * present, _SERIES_STACK)
            hidden = hidden + _convolved(hidden * present, _SERIES_STACK)
            parts += [_mean(series, inside), _mean(hidden, inside), _mean(hidden, present)]
            parts.append(ops.max(hidden * inside, axis=1))
        if "waveform" in self.inputs:
            hidden = _convolved(x, _STRETCH_STACK)
            parts += [ops.mean(hidden, axis=1), ops.max(hidden, axis=1) / 4]
        if "dominant" in self.inputs:
            parts.append(_summary(dominant, _BEAT_STACK, units=16))
        return parts

    def _columns(self) -> list[str]:
        groups = {"rhythm": RHYTHM, "dominant": QRS, "p_wave": P_WAVE}
        return [name for group, names in groups.items() if group in self.inputs for name in names]


def _convolved(x: Tensor, stack: Sequence[_Conv]) -> Tensor:
    from keras import layers

    for conv in stack:
        x = layers.Conv1D(conv.filters, conv.kernel, conv.stride, padding="same", activation="relu")(x)
    return x


def _summary(x: Tensor, stack: Sequence[_Conv], units: int) -> Tensor:
    """A few numbers for a waveform. More would let the network tell the training patients apart."""
    from keras import layers

    return layers.Dropout(0.3)(layers.Dense(units, activation="relu")(layers.Flatten()(_convolved(x, stack))))


def _mean(rows: Tensor, chosen: Tensor) -> Tensor:
    from keras import ops

    return ops.sum(rows * chosen, axis=1) / ops.maximum(ops.sum(chosen, axis=1), 1.0)
