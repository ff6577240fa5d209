"""The settings of the noise stress test: what `stress` says."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ecgdl._own_code.values import plain
from ecgdl._support import checks, limits
from ecgdl.datasets.nstdb import SNR_LIMITS_DB, checked_kinds
from ecgdl.errors import InputError, some, unknown
from ecgdl.processing.noise import NOISY_S
from ecgdl.transforms import Segments

INTERMITTENT, CONTINUOUS = "intermittent", "continuous"
# Muscle noise is the one kind whose second half is new to a network that trained on the first.
_DEFAULTS: dict[str, Any] = {"noise": "ma", "snr_db": [24, 18, 12, 6, 0], "timing": None}


@dataclass(frozen=True)
class Stress:
    """Noise under which each fold's model is scored again.

    Attributes:
        noise: The kinds, each of which is added by itself.
        snr_db: The signal-to-noise ratios, from the mildest.
        timing: "intermittent", for two minutes in every four, or "continuous". None leaves it to the data.
    """

    noise: tuple[str, ...]
    snr_db: tuple[float, ...]
    timing: str | None = None

    @classmethod
    def of(cls, given: Any) -> "Stress | None":
        """From a mapping of settings. True stands for the defaults, and so does a bare kind. None if it is off."""
        if given is None or given is False:
            return None
        if given is True or isinstance(given, str):
            given = {} if given is True else {"noise": given}
        if not isinstance(given, Mapping):
            raise InputError(f"stress takes settings such as {{noise: [em, ma], snr_db: [12, 6]}}. Received {given!r}.")
        settings = _DEFAULTS | {str(name).strip().lower().replace("-", "_"): value for name, value in given.items()}
        for name in settings:
            if name not in _DEFAULTS:
                hint = " Several levels go in brackets, as in snr_db: [12, 6]." if name.lstrip("_").isdigit() else ""
                raise InputError(unknown("setting of stress", name, _DEFAULTS) + hint)

        levels = settings["snr_db"] if isinstance(settings["snr_db"], list | tuple | range) else [settings["snr_db"]]
        checks.whole_number("stress: the number of levels in snr_db", len(levels), most=limits.STRESS_LEVELS)
        for level in levels:
            checks.number("stress: snr_db", level, *SNR_LIMITS_DB)
        timing = settings["timing"] and str(settings["timing"]).strip().lower()
        if timing is not None:
            checks.one_of("timing", timing, (INTERMITTENT, CONTINUOUS))
        mildest_first = sorted({float(level) for level in levels}, reverse=True)
        return cls(tuple(checked_kinds("stress", settings["noise"])), tuple(mildest_first), timing)

    def timed_for(self, segments: Segments) -> "Stress":
        """With its timing settled: intermittent if that can work on every record of the tested dataset."""
        corpus = segments.corpus
        used = (corpus.recordings[index] for index in sorted(set(segments.record.tolist())))
        tested = [recording for recording in used if recording.source == len(corpus.datasets) - 1]
        short = [recording.name for recording in tested if recording.duration_s < 2 * NOISY_S]
        if self.timing == INTERMITTENT and short:
            raise InputError(
                "stress: intermittent noise plays in the third and fourth minute, but these records are shorter: "
                f"{some(short, 4)}. Set timing: {CONTINUOUS}."
            )
        # Of a recording with one label, a model may get only the quiet start.
        usual = CONTINUOUS if short or segments.per_recording else INTERMITTENT
        return replace(self, timing=self.timing or usual)

    def settings(self) -> dict[str, Any]:
        """As the manifest shows it."""
        return plain(vars(self))
