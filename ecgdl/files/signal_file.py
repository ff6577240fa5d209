"""What every reader of a signal format provides."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np


class SignalFile(ABC):
    """A recording on disk, read a stretch at a time. It holds no file open between reads.

    Attributes:
        path: The file; for WFDB, the header.
        fs: The sampling rate in Hz.
        leads: The name of each column.
        n_samples: The length of each lead.
    """

    path: Path
    fs: float
    leads: tuple[str, ...]
    n_samples: int

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples `start` to `stop`, cut to the recording: float32 mV, shaped (samples, leads), NaN if missing."""
        start = max(start, 0)
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if stop <= start:
            return np.empty((0, len(self.leads)), np.float32)
        with np.errstate(over="ignore"):
            values = np.asarray(self._read(start, stop), np.float32)
        infinite = np.isinf(values)
        return np.where(infinite, np.float32("nan"), values) if infinite.any() else values

    @abstractmethod
    def _read(self, start: int, stop: int) -> np.ndarray:
        """A stretch in mV that is inside the recording and not empty."""
