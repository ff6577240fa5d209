"""The names of the cache's files. An entry's home is ROOT/signals/KEY, and its content is in the folder DATA there."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from ecgdl._support.hashing import file_checksum
from ecgdl._support.paths import cache_root
from ecgdl.files.atomic import write_atomic

KEY_LENGTH = 32
KEY = re.compile(rf"[0-9a-f]{{{KEY_LENGTH}}}")

# In an entry's home.
DATA = "data"
BUILD_LOCK = ".lock"

# In DATA. SIZES lists the other files, and the time of its last change is the entry's last use.
SIZES = "sizes.json"
ABOUT = "about.txt"


def entries_folder() -> Path:
    """The folder of all entries' homes, and of the leases on them."""
    return cache_root() / "signals"


def stated_sizes(folder: Path) -> dict[str, int]:
    """The bytes of each file, as its builder left them. Empty for a folder that ecgdl did not finish."""
    try:
        sizes = json.loads((folder / SIZES).read_bytes())
    except (OSError, ValueError):
        return {}
    is_ours = isinstance(sizes, dict) and all(isinstance(size, int) for size in sizes.values())
    return sizes if is_ours else {}


CHECKSUMS = "checksums.json"


def add_checksums(folder: Path, names: Iterable[str]) -> None:
    """Vouch for files that have just been written. One that has a checksum already keeps it."""
    stated = _stated(folder)
    checksums = {name: stated.get(name) or file_checksum(folder / name) for name in names}
    write_atomic(folder / CHECKSUMS, json.dumps(checksums))


def damaged_files(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of some files that are missing, have changed, or have no checksum."""
    stated = _stated(folder)
    return [name for name in names if stated.get(name) != file_checksum(folder / name)]


def _stated(folder: Path) -> dict[str, str]:
    try:
        checksums = json.loads((folder / CHECKSUMS).read_bytes())
    except (OSError, ValueError):
        return {}
    return checksums if isinstance(checksums, dict) else {}
