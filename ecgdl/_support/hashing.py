"""Hashes of files. Those of values, which may hold any object of the user's, are in `_own_code/values.py`."""

import functools
import hashlib
import time
import zlib
from pathlib import Path

MISSING = "unreadable"  # in place of the hash of a file that cannot be read
_BLOCK_BYTES = 1 << 20
_CLOCK_TICK_S = 2  # of the coarsest file systems


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's content, or `MISSING`."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return MISSING


def file_checksum(path: Path) -> str:
    """The size and the CRC-32 of a file, or `MISSING`. A process reads a file once, until that is written again."""
    try:
        status = path.stat()
        # A second write within one tick of the clock would leave the file's times as they are.
        if time.time() - max(status.st_mtime, status.st_ctime) < _CLOCK_TICK_S:
            return _checksum(path)
        return _remembered_checksum(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return MISSING


@functools.cache
def _remembered_checksum(path: Path, state: tuple[int, ...]) -> str:
    return _checksum(path)


def _checksum(path: Path) -> str:
    crc = 0
    with open(path, "rb") as file:
        while block := file.read(_BLOCK_BYTES):
            crc = zlib.crc32(block, crc)
        return f"{file.tell()}:{crc:08x}"
