"""The arrays of an HDF5 file, without following anything that it points to.

HDF5 can refer to other files, by links, virtual datasets and external storage, and can ask for filters that are
loaded as plug-ins. A file from a stranger gets none of that.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")

_BUILT_IN_FILTERS = {1: "gzip", 2: "shuffle", 3: "fletcher32", 32000: "lzf"}
_MOST_COMPRESSION = 2_000  # gzip stops near 1,000, even on zeros
_SMALL_BYTES = 10_000_000


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """An `h5py.File` to read. Whatever h5py raises on a broken file becomes `DamagedRecord`."""
    import h5py

    if not path.is_file():
        raise DamagedRecord("missing file", f"{path} does not exist")
    try:
        # Locks fail on many shared drives, and nothing is written.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except Exception as error:
        raise DamagedRecord("unreadable signal", f"{path} is not a whole HDF5 file: {error}") from error


def arrays_in(file: Any, path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """Each `h5py.Dataset` that is safe to read, and for each other one the reason. Both are by name."""
    import h5py

    arrays, refused = {}, {}
    groups, seen, count = [("", file)], {file["/"].id}, 0
    for prefix, group in groups:
        count += len(group)
        if count > limits.HDF5_OBJECTS:
            raise DamagedRecord("too large", f"{path} holds over {limits.HDF5_OBJECTS:,} arrays and groups")
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                refused[prefix + name] = "a link, which is not followed"
                continue
            item = group[name]
            if isinstance(item, h5py.Group) and item.id not in seen:
                seen.add(item.id)
                groups.append((f"{prefix}{name}/", item))
            elif isinstance(item, h5py.Dataset) and (fault := _fault_of(item)):
                refused[prefix + name] = fault
            elif isinstance(item, h5py.Dataset):
                arrays[prefix + name] = item
    return arrays, refused


def _fault_of(array: Any) -> str | None:
    import h5py

    # The layout comes first, since even the shape of a virtual dataset can open other files.
    layout = array.id.get_create_plist()
    if layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count():
        return "stored in other files, which are not opened"
    for position in range(layout.get_nfilters()):
        if (code := layout.get_filter(position)[0]) not in _BUILT_IN_FILTERS:
            return f"packed with filter {code}, which is not loaded; save it with gzip, lzf or no compression"
    if array.shape is None:
        return "empty"
    if math.prod(array.chunks or ()) * array.dtype.itemsize > limits.HDF5_CHUNK_BYTES:
        return f"stored in chunks of over {limits.HDF5_CHUNK_BYTES:,} bytes"
    claimed_bytes = math.prod(array.shape) * array.dtype.itemsize
    if claimed_bytes > max(_SMALL_BYTES, _MOST_COMPRESSION * array.id.get_storage_size()):
        return f"shaped {array.shape}, far more than the file holds"
    return None


def is_plain(dtype: np.dtype) -> bool:
    """Whether values of this type are numbers or short texts, and not references or nested data."""
    import h5py

    return dtype.kind in "biuf" or (h5py.check_string_dtype(dtype) is not None and dtype.itemsize <= 1_000)


def texts(values: Any) -> list[str]:
    """Numbers or strings from a file as a flat list of text. 3.0 is "3"."""
    found = []
    for value in np.ravel(values).tolist():
        if isinstance(value, bytes):
            value = value.decode("utf-8", "replace")
        elif isinstance(value, bool) or (isinstance(value, float) and value.is_integer()):
            value = int(value)
        found.append(str(value).strip())
    return found
