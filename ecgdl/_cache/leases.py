"""Leases: how a process tells all others that it needs an entry of the cache.

A lease is a file beside its entry, which its process keeps locked. The system drops the locks of a process that
ends, however it ends, so a killed run pins nothing.
"""

import os
import re
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

from ecgdl._cache.layout import CHECKSUMS, DATA

# filelock raises the second where a file system has no locks.
LOCK_ERRORS = (OSError, NotImplementedError)

_LEASE_NAME = re.compile(r"(?P<key>[0-9a-f]{32})\.\d+-[0-9a-f]{12}\.lease")
_leases_of_this_process: "weakref.WeakValueDictionary[Path, Lease]" = weakref.WeakValueDictionary()


class Lease:
    """Keeps the entry in `folder` from eviction for as long as this object lives.

    The lock is not among its attributes, so a pickled copy holds nothing: workers rely on the study's own lease.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __deepcopy__(self, memo: object) -> "Lease":
        return self


def take_lease(home: Path) -> Lease:
    """A lease on an entry, which need not exist yet. In a cache that cannot be written, it holds nothing."""
    prefix = f"{home.name}.{os.getpid()}-"
    # A large study asks for one entry many times, and each lock takes a file descriptor.
    for path, lease in list(_leases_of_this_process.items()):
        if path.parent == home.parent and path.name.startswith(prefix) and path.exists():
            return lease

    lease = Lease(home / DATA)
    path = home.with_name(f"{prefix}{uuid.uuid4().hex[:12]}.lease")
    try:
        home.parent.mkdir(parents=True, exist_ok=True)
        with leases_frozen(home.parent):
            lock = lock_at(path)
            lock.acquire()
    except LOCK_ERRORS:
        return lease
    _leases_of_this_process[path] = lease
    weakref.finalize(lease, _give_back, lock, path, lease.folder, os.getpid())
    return lease


@contextmanager
def leases_frozen(entries_folder: Path) -> Iterator[None]:
    """No lease is taken during this block, so an entry that is found unused stays unused."""
    with lock_at(entries_folder / ".ecgdl-leases.lock"):
        yield


def leased_keys(entries_folder: Path) -> set[str]:
    """The entries on which a living process has a lease."""
    return {key for path, key in _lease_files(entries_folder).items() if _is_live(path)}


def remove_dead_leases(entries_folder: Path) -> None:
    """Delete the leases of killed processes. The caller has frozen the leases."""
    for path in _lease_files(entries_folder):
        if not _is_live(path):
            with suppress(OSError):
                path.unlink()


def _is_locked(path: Path) -> bool:
    """Whether someone holds a lock file. One that cannot be tried counts as held."""
    if not path.exists():
        return False
    try:
        with lock_at(path).acquire(timeout=0):
            return False
    except LOCK_ERRORS:  # filelock's Timeout is an OSError
        return True


def mark_used(folder: Path) -> None:
    """Make now the last use of an entry, if the cache can be written."""
    with suppress(OSError):
        os.utime(folder / CHECKSUMS)


def _lease_files(entries_folder: Path) -> dict[Path, str]:
    matches = {path: _LEASE_NAME.fullmatch(path.name) for path in entries_folder.glob("*.lease")}
    return {path: match["key"] for path, match in matches.items() if match}


def _is_live(path: Path) -> bool:
    # On some network file systems, a process does not meet its own locks.
    return path in _leases_of_this_process or _is_locked(path)


def lock_at(path: Path) -> BaseFileLock:
    """A lock that anyone who may write to its folder can take, as a shared cache needs."""
    mode = path.parent.stat().st_mode & 0o666
    # The garbage collector ends a lease in whichever thread it runs.
    return FileLock(path, mode=mode, thread_local=False)


def _give_back(lock: BaseFileLock, path: Path, folder: Path, owner_pid: int) -> None:
    if os.getpid() != owner_pid:  # a forked child would release its parent's lock
        return
    mark_used(folder)
    with suppress(OSError):
        lock.release()
        path.unlink()
