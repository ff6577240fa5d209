"""What the cache holds, its size limit, and the deletion of entries that nobody is using.

Its folder may hold a user's own files too. Those are never listed or deleted.
"""

import math
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ecgdl._cache.layout import ABOUT, BUILD_LOCK, CHECKSUMS, DATA, KEY, entries_folder, stated_checksums
from ecgdl._cache.leases import leased_keys, leases_frozen, remove_dead_leases
from ecgdl.errors import InputError
from ecgdl.files.atomic import PARTIAL, remove_partials

DEFAULT_LIMIT_GB = 20
GB = 10**9


@dataclass(frozen=True)
class CacheEntry:
    """One entry of the cache, as it was when it was listed.

    Attributes:
        home: Its folder.
        about: What it holds, in a few words.
        last_use: In seconds since 1970.
        usable: False while it is built, after its builder was killed, and if it has no list of its files.
    """

    home: Path
    about: str
    size_bytes: int
    last_use: float
    in_use: bool
    usable: bool


def list_entries() -> list[CacheEntry]:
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


def _read_entry(home: Path, in_use: bool) -> CacheEntry | None:
    data = home / DATA
    if not KEY.fullmatch(home.name) or home.is_symlink() or data.is_symlink():
        return None
    usable = ABOUT in stated_checksums(data) and (data / ABOUT).exists()
    partials = list(home.glob(f"{PARTIAL}*"))
    if not (usable or partials or (home / BUILD_LOCK).exists()):  # ecgdl has never built anything here
        return None
    return CacheEntry(
        home,
        about=(data / ABOUT).read_text(encoding="utf-8", errors="replace") if usable else "nothing usable",
        size_bytes=sum(path.stat().st_size for folder in (data, *partials) for path in folder.glob("*")),
        last_use=(data / CHECKSUMS if usable else home).stat().st_mtime,
        in_use=in_use,
        usable=usable,
    )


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


def trim(limit: float) -> list[CacheEntry]:
    """Delete the least recently used entries until the rest fit in `limit` bytes, and return those that went.

    An entry in use stays, whatever the limit. One that is not usable goes, whatever the limit.
    """
    if not list_entries():  # so that not even a lock file is left in a folder that is not a cache
        return []
    deleted = []
    with leases_frozen(entries_folder()):
        remove_dead_leases(entries_folder())
        entries = list_entries()
        total = sum(entry.size_bytes for entry in entries)
        unusable_first = sorted(entries, key=lambda entry: entry.usable)
        for entry in unusable_first:
            should_go = total > limit or not entry.usable
            if should_go and not entry.in_use and _delete(entry):
                deleted.append(entry)
                total -= entry.size_bytes
    return deleted


def _delete(entry: CacheEntry) -> bool:
    """Whether the entry went. It may be another user's, and Windows refuses while one of its files is open."""
    home = entry.home
    try:
        if (home / DATA).exists():
            # After one rename it is either whole or gone, even if this process is killed.
            (home / DATA).rename(home / f"{PARTIAL}{uuid.uuid4().hex[:12]}")
        remove_partials(home)
        (home / BUILD_LOCK).unlink(missing_ok=True)
    except OSError:
        return False
    with suppress(OSError):  # it stays if someone has put a file of their own there
        home.rmdir()
    return not any(home.glob(f"{PARTIAL}*"))
