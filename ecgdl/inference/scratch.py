"""Arrays as long as a recording, which take little memory however long that is."""

import math
import mmap
import sys
import tempfile
import threading
import time
import weakref

import numpy as np

from ecgdl.files.atomic import naming_a_full_disk

_IN_MEMORY_VALUES = 32_000_000  # a day of one lead at 360 Hz
_WRITTEN_BYTES = 1 << 22
_RELEASE_EVERY_S = 0.005
_OPEN: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()  # a map of the user's might lose its values


def scratch(*shape: int) -> np.ndarray:
    """A new float32 array. A large one lives in a temporary file, which goes when the array does."""
    if math.prod(shape) <= _IN_MEMORY_VALUES:
        return np.empty(shape, np.float32)
    size = 4 * math.prod(shape)
    with naming_a_full_disk(), tempfile.TemporaryFile() as file:
        # Writing the file now makes a full disk an error here, and not a crash on first use.
        for start in range(0, size, _WRITTEN_BYTES):
            file.write(bytes(min(_WRITTEN_BYTES, size - start)))
        file.flush()
        pages = mmap.mmap(file.fileno(), size)
    _OPEN.add(pages)
    threading.Thread(target=_keep_releasing, args=[weakref.ref(pages)], daemon=True).start()
    return np.frombuffer(pages, np.float32).reshape(shape)


def copied(piece: np.ndarray) -> np.ndarray:
    """A copy of a piece of any array, for a loop that takes many from all over one.

    A touch may map 2 MB, so such a loop would outrun `_keep_releasing`.
    """
    copy, owner = np.array(piece), piece.base
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, memoryview) and isinstance(owner.obj, mmap.mmap) and owner.obj in _OPEN:
        _release(owner.obj)
    return copy


def _keep_releasing(reference: "weakref.ref[mmap.mmap]") -> None:
    """A page counts as this process's memory from its first use on, and schedulers end a job by that count."""
    while (pages := reference()) is not None:
        _release(pages)
        del pages
        time.sleep(_RELEASE_EVERY_S)


def _release(pages: mmap.mmap) -> None:
    """Hand the pages that were touched back to the system. The file keeps their values."""
    if sys.platform != "win32":
        pages.madvise(mmap.MADV_DONTNEED)
