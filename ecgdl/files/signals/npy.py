"""Signals in NumPy files: one recording, or an array of exams."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals.arrays import ArraySignal, reading
from ecgdl.files.signals.hdf5 import Exams

_FEWEST_ROWS, _ROWS_LOOKED_AT = 3, 16
_FEWEST_SAMPLES, _SAMPLES_LOOKED_AT = 500, 5000
_LEAST_KURTOSIS = 5  # of the slopes of a row with heartbeats; noise has 3
_MOST_CORRELATION = 0.15  # between the bursts of rows that were not recorded together


class NpySignal(ArraySignal):
    """A .npy file with one recording."""

    suffixes = (".npy",)

    def __init__(self, path: Path) -> None:
        self.path = path
        array = _mapped(path)
        if _has_three_axes(array):
            NpyExams(path).only()
        self._adopt(array)

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        return self._cut(_mapped(self.path), indices, start, stop)


class NpyExams(Exams):
    """A .npy file of exams, which are named by their positions. With two axes, each row is an exam of one lead."""

    def _describe(self, array: str | None, leads: Sequence[str] | None) -> None:
        values = _mapped(self.path)
        if values.dtype.kind not in "iuf" or values.ndim not in (2, 3):
            raise DamagedRecord("unreadable signal", f"{self.path} holds {values.dtype} shaped {values.shape}")
        if array is not None:
            raise InputError(f"{self.path} holds one array, which has no name. Leave array out.")
        self._name = "the array"
        self._find_axes(values.shape, count=len(values) if values.ndim == 2 else None)
        self._describe_exams({})
        self._describe_channels({}, values.shape, leads)

    def _cut(self, cuts: dict[int, slice]) -> np.ndarray:
        values = _mapped(self.path)
        return np.array(values[tuple(cuts.get(axis, slice(None)) for axis in range(values.ndim))], np.float32)


def holds_exams(path: Path) -> bool:
    """Whether a .npy file has three axes, or rows whose hearts do not beat together as the leads of one do."""
    try:
        array = _mapped(path)
    except InputError:
        return False
    if array.ndim == 3 and len(array) > 1:
        array = array.squeeze()  # of the axis for a single lead
    if array.dtype.kind not in "iuf" or array.ndim != 2:
        return _has_three_axes(array)
    if len(array) < _FEWEST_ROWS or array.shape[1] < _FEWEST_SAMPLES:
        return False
    with np.errstate(all="ignore"):
        return _beat_apart(np.nan_to_num(np.array(array[:_ROWS_LOOKED_AT, :_SAMPLES_LOOKED_AT], float)))


def _beat_apart(rows: np.ndarray) -> bool:
    """Whether nearly all rows have sharp bursts, each at times of its own. The rate is not known yet."""
    from scipy.ndimage import uniform_filter1d

    width = rows.shape[1] // 100  # a QRS complex, if they last 10 s
    lag = max(width // 5, 1)
    energy = (rows[:, lag:] - rows[:, :-lag]) ** 2
    has_bursts = (energy**2).mean(axis=1) > _LEAST_KURTOSIS * energy.mean(axis=1) ** 2
    if has_bursts.sum() < max(_FEWEST_ROWS, 0.75 * len(rows)):
        return False
    correlations = np.corrcoef(np.sqrt(uniform_filter1d(energy[has_bursts], width).clip(min=0)))
    return bool(np.median(correlations[np.triu_indices(len(correlations), 1)]) < _MOST_CORRELATION)


def _has_three_axes(array: np.ndarray) -> bool:
    return array.ndim == 3 and 1 not in array.shape


def _mapped(path: Path) -> np.ndarray:
    """Mapped afresh each time, so that pages already read do not stay in the process."""
    with reading(path):
        return np.lib.format.open_memmap(path, mode="r")
