"""Putting the samples of a recording with gaps at their true times."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord


def check_gaps(n_missing: float, n_stored: int, path: Path) -> None:
    """A missing sample takes as much time and memory as any other, so one wrong time must not make billions."""
    in_proportion = max(limits.GAP_SAMPLES_OF_ANY_FILE, limits.GAP_SAMPLES_PER_SAMPLE * n_stored)
    most = min(in_proportion, limits.GAP_SAMPLES)
    if not n_missing <= most:
        raise DamagedRecord(
            "too large",
            f"the gaps in {path} come to {n_missing:.3g} samples beside {n_stored:,} recorded, and the limit is "
            f"{most:,}. If its times are right, save each part as a file of its own",
        )


class Runs:
    """Where each unbroken run of a file's samples lies in time. Positions count samples, gaps included.

    Args:
        n_stored: The samples that the file holds.
        breaks: The number of each stored sample that follows a gap, rising.
        missing: The samples that each of those gaps lacks.
        path: The file, for a message.
    """

    def __init__(self, n_stored: int, breaks: np.ndarray, missing: np.ndarray, path: Path) -> None:
        total = float(np.sum(missing, dtype=float))
        check_gaps(total, n_stored, path)
        is_gap = missing > 0
        self._stored_starts = np.concatenate([[0], breaks[is_gap]]).astype(np.int64)
        self._shifts = np.concatenate([[0], np.cumsum(missing[is_gap])]).astype(np.int64)
        self._stored_stops = np.append(self._stored_starts[1:], n_stored)
        self._starts = self._stored_starts + self._shifts
        self.n_samples = n_stored + int(total)

    def gaps(self) -> np.ndarray:
        """The start and stop position of each gap, shaped (gaps, 2)."""
        return np.column_stack([(self._stored_stops + self._shifts)[:-1], self._starts[1:]])

    def positions(self, first: int, last: int) -> np.ndarray:
        """The position of each stored sample from `first` up to `last`."""
        stored = np.arange(first, last)
        return stored + self._shifts[np.searchsorted(self._stored_starts, stored, side="right") - 1]

    def read(self, start: int, stop: int, width: int, read_stored: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """The positions `start` to `stop`, shaped (samples, width), with NaN in the gaps."""
        first, last = self._stored_before(start), self._stored_before(stop)
        if last - first == stop - start:
            return read_stored(first, last)
        values = np.full((stop - start, width), np.nan, np.float32)
        if last > first:
            values[self.positions(first, last) - start] = read_stored(first, last)
        return values

    def _stored_before(self, position: int) -> int:
        run = np.searchsorted(self._starts, position, side="right") - 1
        return int(min(position - self._shifts[run], self._stored_stops[run]))
