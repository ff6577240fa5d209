"""The two networks of the Holter model. Each treats all leads alike, so it takes any number of them."""

from typing import Any

import keras
from keras import layers, ops

from ecgdl.inference.holter.detection import JOINT_OUTPUTS, LEAD_OUTPUTS
from ecgdl.inference.holter.labelling import CLASSES
from ecgdl.inference.holter.measuring import SHAPE_COLUMNS, TIMING_COLUMNS

Tensor = Any

_WIDTH = 32
_LABELLER_WIDTH, _SHAPE_WIDTH = 40, 20
_DILATIONS = (1, 1, 2, 4, 8, 16)


def _conv(x: Tensor, filters: int, kernel: int, stride: int = 1) -> Tensor:
    x = layers.Conv1D(filters, kernel, stride, "same", use_bias=False, kernel_initializer="he_normal")(x)
    return layers.ReLU()(layers.BatchNormalization(momentum=0.98)(x))


def _with_context(x: Tensor) -> Tensor:
    """Add what is seen at a quarter of the rate, which reaches 1.7 s to either side."""
    slow = _conv(x, _WIDTH, kernel=6, stride=4)
    slow = _conv(_conv(slow, _WIDTH, kernel=7), _WIDTH, kernel=7)
    return _conv(layers.Add()([x, layers.UpSampling1D(4)(slow)]), _WIDTH, kernel=3)


class Detector(keras.Model):
    """From scaled leads, shaped (batch, leads, samples), to the two arrays of `Frames` with a batch axis."""

    def __init__(self) -> None:
        super().__init__()
        lead = keras.Input((None, 1))
        x = _conv(lead, 16, kernel=9, stride=2)
        x = _conv(x, 24, kernel=6, stride=2)
        x = _conv(x, _WIDTH, kernel=6, stride=2)
        x = _with_context(layers.Add()([x, _conv(x, _WIDTH, kernel=5)]))
        self.each_lead = keras.Model(lead, [x, layers.Conv1D(len(LEAD_OUTPUTS), 1)(x)])

        mixed = keras.Input((None, _WIDTH))
        x = _with_context(layers.Add()([mixed, _conv(mixed, _WIDTH, kernel=5)]))
        self.all_leads = keras.Model(mixed, layers.Conv1D(len(JOINT_OUTPUTS), 1)(x))
        self.built = True

    def call(self, signal: Tensor, training: bool = False) -> tuple[Tensor, Tensor]:
        batch, leads, samples = ops.shape(signal)
        features, of_leads = self.each_lead(ops.reshape(signal, (-1, samples, 1)), training=training)
        features = ops.reshape(features, (batch, leads, -1, _WIDTH))
        of_leads = ops.reshape(of_leads, (batch, leads, -1, len(LEAD_OUTPUTS)))
        shares = ops.softmax(of_leads[..., :1], axis=1)
        return self.all_leads(ops.sum(shares * features, axis=1), training=training), of_leads


class Labeller(keras.Model):
    """From the measurements of a run of beats to (batch, beats, 5) logits: of `CLASSES`, and of fibrillation.

    Its inputs are `shapes` (batch, leads, beats, columns) and `timing` (batch, beats, columns). The first column of
    `timing` is 1 for a beat, and 0 for padding.
    """

    def __init__(self) -> None:
        super().__init__()
        self.each_lead = keras.Sequential([layers.Dense(32, "relu"), layers.Dense(2 * _SHAPE_WIDTH)])
        self.of_timing = layers.Dense(32, "relu")
        self.entry = layers.Dense(_LABELLER_WIDTH)
        self.blocks = [layers.Dense(_LABELLER_WIDTH, kernel_initializer=_small()) for _ in _DILATIONS]
        self.exit = keras.Sequential([layers.Dense(32, "relu"), layers.Dense(len(CLASSES) + 1)])
        self((ops.zeros((1, 2, 2, len(SHAPE_COLUMNS))), ops.zeros((1, 2, len(TIMING_COLUMNS)))))

    def call(self, inputs: tuple[Tensor, Tensor]) -> Tensor:
        shapes, timing = inputs
        present = timing[..., :1]
        values, gates = ops.split(self.each_lead(shapes), 2, axis=-1)
        # Each channel picks its own leads, since the best lead for P waves need not be the best for the QRS.
        shape = ops.sum(values * ops.softmax(gates, axis=1), axis=1)
        x = self.entry(ops.concatenate([shape, self.of_timing(timing)], axis=-1))
        for block, step in zip(self.blocks, _DILATIONS, strict=True):
            seen = ops.relu(x) * present
            padded = ops.pad(seen, [(0, 0), (step, step), (0, 0)])
            x = x + block(ops.concatenate([padded[:, : -2 * step], seen, padded[:, 2 * step :]], axis=-1))
        return self.exit(x)


def _small() -> Any:
    return keras.initializers.VarianceScaling(0.3)
