"""The cache's size limit, and the deletion of entries that nobody is using."""

import math
import os
import uuid
from contextlib import suppress

from ecgdl._cache.inventory import Entry, list_entries
from ecgdl._cache.layout import BUILD_LOCK, DATA, entries_folder
from ecgdl._cache.leases import leases_frozen, remove_dead_leases
from ecgdl.errors import InputError
from ecgdl.files.atomic import PARTIAL, remove_partials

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
