"""Signals in NumPy files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgdl.files.signals.arrays import ArraySignal, reading


class NpySignal(ArraySignal):
    """A .npy file with one array."""

    suffixes = (".npy",)

    def __init__(self, path: Path) -> None:
        self.path = path
        self._adopt(self._mapped())

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        # Mapped afresh each time, so that pages already read do not stay in the process.
        return self._cut(self._mapped(), indices, start, stop)

    def _mapped(self) -> np.ndarray:
        with reading(self.path):
            return np.lib.format.open_memmap(self.path, mode="r")
