"""The cache's files, and the checksums that keep a damaged one from being used.

An entry's home is ROOT/signals/KEY, and its content is in the folder DATA there.
"""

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

# In DATA. CHECKSUMS lists the other files, and the time of its last change is the entry's last use.
CHECKSUMS = "checksums.json"
ABOUT = "about.txt"


def entries_folder() -> Path:
    """The folder of all entries' homes, and of the leases on them."""
    return cache_root() / "signals"


def stated_checksums(folder: Path) -> dict[str, str]:
    """The checksum of each file, as it was written. Empty for a folder that ecgdl did not finish."""
    try:
        checksums = json.loads((folder / CHECKSUMS).read_bytes())
    except (OSError, ValueError):
        return {}
    return checksums if isinstance(checksums, dict) else {}


def add_checksums(folder: Path, names: Iterable[str]) -> None:
    """Vouch for files that have just been written. One that has a checksum already keeps it."""
    stated = stated_checksums(folder)
    checksums = {name: stated.get(name) or file_checksum(folder / name) for name in names}
    write_atomic(folder / CHECKSUMS, json.dumps(checksums))


def damaged_files(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of some files that are missing, have changed, or have no checksum."""
    stated = stated_checksums(folder)
    return [name for name in names if stated.get(name) != file_checksum(folder / name)]
