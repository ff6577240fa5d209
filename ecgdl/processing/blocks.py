"""Work on a long signal piece by piece, so that memory does not grow with its length."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Block:
    """The samples `start:stop`, which are computed from the wider stretch `first:last`."""

    first: int
    start: int
    stop: int
    last: int

    @property
    def wide(self) -> slice:
        return slice(self.first, self.last)

    @property
    def inner(self) -> slice:
        """Where `start:stop` lies within the wider stretch."""
        return slice(self.start - self.first, self.stop - self.first)


def blocks(n_samples: int, size: int, margin: int) -> Iterator[Block]:
    """Cover a signal with blocks of `size` samples. The last one takes in the remainder."""
    count = max(1, n_samples // size)
    for index in range(count):
        start, stop = index * size, n_samples if index == count - 1 else (index + 1) * size
        yield Block(max(0, start - margin), start, stop, min(n_samples, stop + margin))


def bridged(lead_mv: np.ndarray) -> np.ndarray:
    """A float64 copy of one lead with a straight line through each gap. With no sample at all, zeros."""
    lead = np.array(lead_mv, dtype=np.float64)
    missing = ~np.isfinite(lead)
    if missing.all():
        return np.zeros_like(lead)
    if missing.any():
        lead[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), lead[~missing])
    return lead
