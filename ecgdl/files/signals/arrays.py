"""What the formats share that hold a bare array. The longer axis of an array is time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.units import TWELVE_LEADS, name_leads


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into `DamagedRecord`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise DamagedRecord("unreadable signal", f"{path}: {error}") from error


class ArraySignal(SignalFile):
    is_bare = True

    def _adopt(self, array: Any) -> None:
        """Take the size from an array. Twelve leads are the standard ones, until `identify_leads` finds their order."""
        axes = [axis for axis, size in enumerate(array.shape) if size != 1]
        if array.dtype.kind not in "iuf" or not 1 <= len(axes) <= 2:
            raise DamagedRecord(
                "unreadable signal",
                f"{self.path} holds {array.dtype} shaped {array.shape}, not the samples of one recording",
            )
        self._axis = max(axes, key=lambda axis: array.shape[axis])
        n_samples = array.shape[self._axis]
        n_leads = math.prod(array.shape) // max(n_samples, 1)
        self._check_size(n_samples, n_leads)
        names = TWELVE_LEADS if n_leads == 12 else name_leads([""] * n_leads)
        self.names_channels = n_leads != 12
        self.channels = tuple(Channel(name, 0.0, n_samples) for name in names)

    def _cut(self, array: Any, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        stretch = array[(slice(None),) * self._axis + (slice(start, stop),)]
        rows = np.moveaxis(stretch, self._axis, 0).reshape(stop - start, -1)
        with np.errstate(over="ignore"):
            return np.array(rows[:, list(indices)], np.float32, order="C")
