"""One folder of the cache: built once, whole or not at all, and rebuilt if it has been damaged."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from ecgdl._cache.inventory import limit_bytes, trim
from ecgdl._cache.layout import (
    ABOUT,
    BUILD_LOCK,
    KEY_LENGTH,
    add_checksums,
    damaged_files,
    entries_folder,
    stated_checksums,
)
from ecgdl._cache.leases import LOCK_ERRORS, Lease, lock_at, mark_used, take_lease
from ecgdl._own_code.inputs import changed_inputs
from ecgdl._own_code.tracing import Reach
from ecgdl._own_code.values import digest
from ecgdl._own_code.watching import FileRecord, watching
from ecgdl._support.paths import cache_root
from ecgdl.errors import EcgdlError
from ecgdl.files.atomic import atomic_path, remove, remove_partials

_INPUTS = "inputs.json"


def cached_folder(key: str, about: str, build: Callable[[Path], None]) -> Lease:
    """A lease on the folder for `key`, which `build` fills if it is missing. Keep it while the folder is needed.

    Args:
        about: What the folder holds, in a few words for `ecgdl cache`.
    """
    limit = limit_bytes()
    # The lease comes first, so that what is found whole cannot be evicted a moment later.
    lease = take_lease(entries_folder() / key[:KEY_LENGTH])
    if _is_whole(lease.folder):
        mark_used(lease.folder)
        return lease
    try:
        _fill(lease.folder, about, build)
    except OSError as error:
        raise EcgdlError(
            f"Cannot fill the signal cache in {cache_root()}: {error}. Free some space there, as "
            "`ecgdl cache clear` does, or set ECGDL_CACHE to another folder."
        ) from error
    with suppress(*LOCK_ERRORS):  # a cache that cannot be trimmed is no reason to stop a study
        trim(limit)
    return lease


def cached_own_folder(
    key: str, about: str, build: Callable[[Path], None], reach: Reach, in_key: Iterable[Path] = ()
) -> tuple[Lease, FileRecord | None]:
    """As `cached_folder`, where `build` runs a user's code. Also gives the files and packages that it drew on.

    Those are known only once it has run. When one of them has changed, the entry has a successor under another key.

    Args:
        in_key: Files whose content `key` covers already.
    """
    built = []

    def build_and_note(folder: Path) -> None:
        with watching(reach) as use:
            build(folder)
        use.read -= set(map(os.path.normpath, in_key))
        (folder / _INPUTS).write_text(json.dumps(use.record()), encoding="utf-8")
        built.append(folder)

    while True:
        lease = cached_folder(key, about, build_and_note)
        record = json.loads((lease.folder / _INPUTS).read_bytes())
        if built or not record or not (changed := changed_inputs([record], None)):
            return lease, record
        key = digest([key, changed])


def _fill(folder: Path, about: str, build: Callable[[Path], None]) -> None:
    home = folder.parent
    home.mkdir(parents=True, exist_ok=True)
    with lock_at(home / BUILD_LOCK):
        if _is_whole(folder):  # another process has built it meanwhile
            return
        remove_partials(home)
        remove(folder)
        with atomic_path(folder) as partial:
            partial.mkdir()
            build(partial)
            (partial / ABOUT).write_text(about, encoding="utf-8", errors="replace")
            add_checksums(partial, sorted(path.name for path in partial.iterdir()))


def _is_whole(folder: Path) -> bool:
    names = stated_checksums(folder)
    return bool(names) and not damaged_files(folder, names)
