"""The checksums that a folder of the cache keeps of its files, so that a damaged file is never used."""

import json
from collections.abc import Iterable
from pathlib import Path

from ecgdl._support.hashing import file_checksum
from ecgdl.files.atomic import write_atomic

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
