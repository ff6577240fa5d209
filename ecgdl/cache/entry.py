"""One folder of the cache: built once, whole or not at all, and rebuilt if it has been damaged."""

import json
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from ecgdl.errors import EcgdlError
from ecgdl.files.atomic import atomic_path, remove, remove_partials
from ecgdl.resources import cache_root


def cached_folder(key: str, build: Callable[[Path], None]) -> Path:
    """The folder for `key`, which `build` fills if it is missing."""
    home = cache_root() / "signals" / key[:32]
    folder = home / "data"
    if _is_whole(folder):
        return folder
    try:
        home.mkdir(parents=True, exist_ok=True)
        with FileLock(home / ".lock"):
            if not _is_whole(folder):
                remove_partials(home)
                remove(folder)
                with atomic_path(folder) as partial:
                    partial.mkdir()
                    build(partial)
                    sizes = {path.name: path.stat().st_size for path in partial.iterdir()}
                    (partial / "sizes.json").write_text(json.dumps(sizes), encoding="utf-8")
    except OSError as error:
        raise EcgdlError(
            f"Cannot fill the signal cache in {cache_root()}: {error}. Free some space there, or set "
            "ECGDL_CACHE to another folder."
        ) from error
    return folder


def _is_whole(folder: Path) -> bool:
    try:
        sizes = json.loads((folder / "sizes.json").read_bytes())
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False
