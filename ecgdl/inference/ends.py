"""Segments that reach past an end of a recording, so that its first and last beats get a label too.

Training has only whole segments, and to a model a flat line is a pause. So the recording is continued: its first
interval between beats repeats before its start, and its last one after its end.
"""

from dataclasses import dataclass, fields

import numpy as np

from ecgdl.datasets.loading.store import SignalStore


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuedStore(SignalStore):
    """One recording, from which whole segments can be cut anywhere.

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
