"""What the cache holds. Its folder may hold a user's own files too, and those are never listed."""

import math
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ecgdl._cache.layout import ABOUT, BUILD_LOCK, DATA, KEY, SIZES, entries_folder, stated_sizes
from ecgdl._cache.leases import is_locked, leased_keys, leases_frozen, remove_dead_leases
from ecgdl.errors import InputError
from ecgdl.files.atomic import PARTIAL, remove_partials

# Release 0.2.0 wrote no description, so one of an entry's files tells its kind. The first that it has counts.
_KIND_BY_FILE = {"index.json": "decoded records", "position.npy": "context of beats", "signals.f32": "prepared signals"}


@dataclass(frozen=True)
class Entry:
    """One entry of the cache, as it was when it was listed.

    Attributes:
        home: Its folder.
        about: What it holds, in a few words.
        last_use: In seconds since 1970.
        finished: False while it is built, and after its builder failed or was killed.
    """

    home: Path
    about: str
    size_bytes: int
    last_use: float
    in_use: bool
    finished: bool


def list_entries() -> list[Entry]:
    """The entries, the least recently used first."""
    folder = entries_folder()
    if not folder.is_dir():
        return []
    leased = leased_keys(folder)
    entries = []
    for home in folder.iterdir():
        # Another process may be deleting it, or it may be closed to this user.
        with suppress(OSError):
            if entry := _read_entry(home, home.name in leased):
                entries.append(entry)
    return sorted(entries, key=lambda entry: entry.last_use)


def _read_entry(home: Path, leased: bool) -> Entry | None:
    data = home / DATA
    if not KEY.fullmatch(home.name) or home.is_symlink() or data.is_symlink():
        return None
    about = _about(data)
    partials = list(home.glob(f"{PARTIAL}*"))
    if about is None and not partials and not (home / BUILD_LOCK).exists():
        return None

    # Release 0.2.0 takes no lease, but it does lock what it builds.
    being_built = (about is None or bool(partials)) and is_locked(home / BUILD_LOCK)
    folders = partials if about is None else [data, *partials]
    dated = home if about is None else data / SIZES
    return Entry(
        home,
        about="unfinished" if about is None else about,
        size_bytes=sum(path.stat().st_size for folder in folders for path in folder.glob("*")),
        last_use=dated.stat().st_mtime,
        in_use=leased or being_built,
        finished=about is not None,
    )


def _about(data: Path) -> str | None:
    """What a finished folder holds. None for any other, which may be the user's."""
    files = stated_sizes(data)
    if ABOUT in files:
        with suppress(FileNotFoundError):
            return (data / ABOUT).read_text(encoding="utf-8", errors="replace")
    return next((kind for name, kind in _KIND_BY_FILE.items() if name in files), None)


DEFAULT_LIMIT_GB = 20
GB = 10**9


def limit_bytes() -> float:
    """The size that ECGDL_CACHE_GB allows. It may be infinite."""
    text = os.environ.get("ECGDL_CACHE_GB", "").strip()
    try:
        gigabytes = float(text or DEFAULT_LIMIT_GB)
    except ValueError:
        gigabytes = math.nan
    if math.isnan(gigabytes) or gigabytes < 0:
        raise InputError(
            f"The environment variable ECGDL_CACHE_GB is '{text}', which is not a number of gigabytes from 0 up. "
            "Write a plain number, such as 50 or 0.5, or inf for no limit."
        )
    return gigabytes * GB


def trim(limit: float) -> list[Entry]:
    """Delete the least recently used entries until the rest fit in `limit` bytes, and return those that went.

    An entry in use stays, whatever the limit. What a failed or killed build left goes, whatever the limit.
    """
    if not list_entries():  # so that not even a lock file is left in a folder that is not a cache
        return []
    deleted = []
    with leases_frozen(entries_folder()):
        remove_dead_leases(entries_folder())
        entries = list_entries()
        total = sum(entry.size_bytes for entry in entries)
        unfinished_first = sorted(entries, key=lambda entry: entry.finished)
        for entry in unfinished_first:
            should_go = total > limit or not entry.finished
            if should_go and not entry.in_use and _delete(entry):
                deleted.append(entry)
                total -= entry.size_bytes
    return deleted


def _delete(entry: Entry) -> bool:
    """Whether the entry went. It may be another user's, and Windows refuses while one of its files is open."""
    home = entry.home
    try:
        if entry.finished:
            # After one rename it is either whole or gone, even if this process is killed.
            (home / DATA).rename(home / f"{PARTIAL}{uuid.uuid4().hex[:12]}")
        remove_partials(home)
        (home / BUILD_LOCK).unlink(missing_ok=True)
    except OSError:
        return False
    with suppress(OSError):  # it stays if someone has put a file of their own there
        home.rmdir()
    return not any(home.glob(f"{PARTIAL}*"))
