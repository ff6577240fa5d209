"""What every reader of a signal format provides."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord


class SignalFile(ABC):
    """A recording on disk, read a stretch at a time.

    A format's class takes the path, sets these attributes, and implements `_read`.

    Attributes:
        suffixes: Those of the format's files, in lower case.
        path: The file; for WFDB, the header.
        fs: The sampling rate in Hz. It is 0 if the file states none, until `open_signal` sets it.
        leads: The name of each column.
        n_samples: The length of each lead.
        scales: For each lead, the mV in one of the file's units. None if it states none, as for `fs`.
    """

    suffixes: ClassVar[tuple[str, ...]]
    path: Path
    fs: float = 0.0
    leads: tuple[str, ...]
    n_samples: int
    scales: tuple[float | None, ...]

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples `start` to `stop` as float32 mV, shaped (samples, leads). A missing one is NaN."""
        start = max(start, 0)
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if stop <= start:
            return np.empty((0, len(self.leads)), np.float32)
        with np.errstate(over="ignore"):
            values = np.asarray(self._read(start, stop), np.float32)
            if any(scale not in (None, 1) for scale in self.scales):
                values = values * np.array([scale or 1 for scale in self.scales], np.float32)
        values[np.isinf(values)] = np.nan
        return values

    @abstractmethod
    def _read(self, start: int, stop: int) -> np.ndarray:
        """A new array with a stretch that is inside the recording and not empty, in the file's units."""

    def _check_size(self, n_samples: int, n_leads: int) -> None:
        if n_samples * n_leads > limits.RECORD_VALUES or n_leads > limits.LEADS:
            raise DamagedRecord(
                "too large",
                f"{self.path} claims {n_samples:,} samples of {n_leads:,} leads; "
                f"the limits are {limits.LEADS:,} leads and {limits.RECORD_VALUES:,} values",
            )
        if n_samples * n_leads == 0:
            raise DamagedRecord("no signal", f"{self.path} holds no samples")
