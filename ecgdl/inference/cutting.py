"""Where a transform's segments lie in a recording that has no annotation."""

from dataclasses import dataclass, fields

import numpy as np

from ecgdl.datasets.loading.store import SignalStore
from ecgdl.errors import InputError
from ecgdl.inference.recording import RawRecording
from ecgdl.processing.gaps import overlaps
from ecgdl.processing.quality import FoundBeats
from ecgdl.transforms import Beats, Sequence, Transform, Windows
from ecgdl.transforms.detected import clear_of_gaps

TRANSFORMS: dict[str, type[Transform]] = {kind.kind: kind for kind in (Beats, Windows, Sequence)}

_MOST_UNREADABLE = 0.1


@dataclass(frozen=True, eq=False)
class Places:
    """Segments to label. Arrays are shaped (segments,).

    Attributes:
        sample: The R peak of a beat, or the start of any other segment, at the recording's own rate.
        skipped: How many get no label, by reason.
    """

    sample: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray
    skipped: dict[str, int]


def check_transform(transform: Transform) -> None:
    """Refuse a transform that cannot cut a raw recording."""
    if type(transform) not in TRANSFORMS.values():
        raise InputError(
            f"A model for {transform.name} cannot label raw recordings, because that transform "
            "needs annotations to place its segments. Use beats, windows or sequence."
        )


def crosses_an_end(start_s: np.ndarray, end_s: np.ndarray, raw: RawRecording) -> np.ndarray:
    """Whether each segment starts before the recording, or ends after it."""
    return (start_s < -1e-9) | (end_s > raw.duration_s + 1e-9)


def places(transform: Transform, raw: RawRecording, found: FoundBeats) -> Places:
    """The readable segments, placed as in training. Unlike there, that of a beat may cross an end."""
    skipped: dict[str, int] = {}
    if isinstance(transform, Beats):
        sample = found.samples
        start_s, end_s = (sample / raw.fs + side * transform.duration_s / 2 for side in (-1, 1))
        can_be_continued = len(sample) > 1 and raw.duration_s >= transform.duration_s
        faults = {
            "too near an end of the recording": crosses_an_end(start_s, end_s, raw) & (not can_be_continued),
            "too near missing signal": ~clear_of_gaps(sample, raw.fs, transform.duration_s, raw.gaps),
        }
    else:
        if isinstance(transform, Windows):
            start_s = transform.starts(raw.duration_s)
        else:
            # Training saw each recording's start. A longer one is covered by further pieces of that length.
            start_s = np.arange(max(1, int(raw.duration_s / transform.duration_s + 0.5))) * transform.duration_s
            if start_s[-1] + transform.duration_s < raw.duration_s - 1 / raw.fs:
                skipped["short remainder at the end"] = 1
            # The last piece moves back, so that the model gets signal and not padding.
            start_s = np.minimum(start_s, max(raw.duration_s - transform.duration_s, 0))
        end_s = np.minimum(start_s + transform.duration_s, raw.duration_s)
        sample, stop = (np.ceil(seconds * raw.fs - 1e-6).astype(np.int64) for seconds in (start_s, end_s))
        spoilt = found.unreadable_samples(sample, stop) > _MOST_UNREADABLE * (stop - sample)
        faults = {"unreadable": spoilt | overlaps(raw.gaps, sample, stop)}
    keep = np.ones(len(sample), bool)
    for reason, fault in faults.items():
        if count := int((fault & keep).sum()):
            skipped[reason] = count
        keep &= ~fault
    return Places(sample[keep], start_s[keep], end_s[keep], skipped)


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuedStore(SignalStore):
    """One recording, from which whole segments can be cut anywhere, so that its first and last beats get a label too.

    Training has only whole segments, and to a model a flat line is a pause. So the recording is continued: its first
    interval between beats repeats before its start, and its last one after its end.

    Attributes:
        first_interval: The samples from its first beat to its second.
        last_interval: The samples between its last two beats.
    """

    first_interval: int
    last_interval: int

    @classmethod
    def of(cls, store: SignalStore, beats_s: np.ndarray) -> "ContinuedStore":
        """From the store of a recording, and the times of its beats, of which there are at least two."""
        intervals = np.rint(np.diff(beats_s) * store.fs).clip(1, store.lengths[0])
        shared = {field.name: getattr(store, field.name) for field in fields(store)}
        return cls(**shared, first_interval=int(intervals[0]), last_interval=int(intervals[-1]))

    def cut(self, record: np.ndarray, start: np.ndarray, length: np.ndarray, samples: int) -> np.ndarray:
        signal = self.signal(0)
        start_inside = np.clip(start, 0, len(signal) - length)
        segments = super().cut(record, start_inside, length, samples)
        for index in np.flatnonzero(start != start_inside):
            wanted = start[index] + np.arange(length[index])
            segments[index, : length[index]] = signal[self._repeated_from(wanted)]
        return segments

    def _repeated_from(self, wanted: np.ndarray) -> np.ndarray:
        """For each wanted sample, the one inside the recording that it repeats."""
        end = self.lengths[0]
        before_start = wanted % self.first_interval
        after_end = end - self.last_interval + (wanted - end) % self.last_interval
        return np.select([wanted < 0, wanted >= end], [before_start, after_end], wanted)
