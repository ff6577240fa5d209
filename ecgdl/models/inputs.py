"""What a classifier sees: positions in a signal store, cut into arrays batch by batch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecgdl.context.table import BeatTable
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.errors import InputError
from ecgdl.models.spans import Scale

Batch = np.ndarray | list[np.ndarray]

_FLAT_MV = 1e-6


@dataclass(frozen=True, eq=False)
class Inputs:
    """Segments without their labels.

    Attributes:
        store: The signals of all records, the test patients' too. Read segments with `batch` or `signal_mv`.
        record: The index of each segment's record in the store, shaped (segments,).
        start: Its first sample in that record, at the store's rate.
        length: How many of its `samples` are signal. The rest is zero padding.
        samples: The length of every segment as a model gets it.
        standardise: Whether `batch` scales each lead of each segment to mean 0 and deviation 1; or the one
            scale that it applies to all of them.
        beats: The source of `context`, for a classifier that asks for it.
    """

    store: SignalStore
    record: np.ndarray
    start: np.ndarray
    length: np.ndarray
    samples: int
    standardise: bool | Scale = True
    beats: BeatTable | None = None

    def __post_init__(self) -> None:
        if isinstance(self.standardise, str):
            raise TypeError(f"Inputs take True, False or a fitted Scale for standardise, not {self.standardise!r}.")

    def __len__(self) -> int:
        return len(self.record)

    @property
    def fs(self) -> float:
        """The sampling rate in Hz."""
        return self.store.fs

    @property
    def leads(self) -> Sequence[str]:
        """The name of each lead."""
        return self.store.leads

    def metadata(self, index: int) -> Mapping[str, float | str]:
        """The `age` and `sex` of a segment's patient, where known."""
        return self.store.metadata[self.record[index]]

    def select(self, indices: np.ndarray) -> "Inputs":
        """Some of the segments."""
        return replace(self, record=self.record[indices], start=self.start[indices], length=self.length[indices])

    def signal_mv(self, indices: np.ndarray | slice) -> np.ndarray:
        """Segments in mV, as float32 shaped (segments, samples, leads)."""
        return self.store.cut(self.record[indices], self.start[indices], self.length[indices], self.samples)

    def batch(self, indices: np.ndarray | slice) -> np.ndarray:
        """Segments as a network takes them: float32, shaped (segments, samples, leads)."""
        return self.scaled(self.signal_mv(indices), self.length[indices], None)[0]

    def context_mv(self, indices: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """The dominant beats in mV, shaped (segments, samples, leads), and the (segments, rows, columns) series."""
        if self.beats is None:
            raise InputError("This classifier did not ask for context. Give its class `context = Context()`.")
        start = self.store.offsets[self.record[indices]] + self.start[indices]
        return self.beats.rows(self.record[indices], start, start + self.length[indices])

    def network_batch(self, indices: np.ndarray | slice) -> Batch:
        """What the network takes: `batch`, or with context, [batch, dominant beat in the same units, series]."""
        if self.beats is None:
            return self.batch(indices)
        dominant, series = self.context_mv(indices)
        return [*self.scaled(self.signal_mv(indices), self.length[indices], dominant), series]

    def scaled(self, segments: np.ndarray, length: np.ndarray, dominant: Any) -> tuple[np.ndarray, Any]:
        """Segments in mV, changed in place to the network's units, and their dominant beats, if any, in the same."""
        if not self.standardise:
            return segments, dominant
        scale_in_place = self.standardise.apply if isinstance(self.standardise, Scale) else _standardise
        factor = scale_in_place(segments, length)
        return segments, None if dominant is None else dominant * factor

    def batches(self, size: int) -> Iterator[np.ndarray]:
        """All segments in order, as `batch` gives them, `size` at a time."""
        for first in range(0, len(self), size):
            yield self.batch(slice(first, first + size))


@dataclass(frozen=True, eq=False)
class Examples:
    """Segments with their labels.

    Attributes:
        inputs: The segments.
        targets: True where a segment has a class, shaped (segments, classes).
    """

    inputs: Inputs
    targets: np.ndarray

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def labels(self) -> np.ndarray:
        """The class index of each segment, shaped (segments,), for a single-label task."""
        return self.targets.argmax(axis=1)

    def select(self, indices: np.ndarray) -> "Examples":
        """Some of the examples."""
        return Examples(self.inputs.select(indices), self.targets[indices])


def _standardise(segments: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Scale (segments, samples, leads) in place, over the first `length` samples, and return the factors."""
    count = np.maximum(length, 1).astype(np.float32)[:, None, None]
    segments -= np.einsum("nsl->nl", segments)[:, None] / count
    if (length < segments.shape[1]).any():
        segments[np.arange(segments.shape[1]) >= length[:, None]] = 0
    deviation = np.sqrt(np.einsum("nsl,nsl->nl", segments, segments)[:, None] / count)
    # A flat lead beside live ones becomes zeros, not amplified rounding error.
    factor = np.where(deviation > 100 * _FLAT_MV, 1 / np.maximum(deviation, _FLAT_MV), 0)
    segments *= factor
    return factor
