"""Files and folders that appear whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PARTIAL = ".partial-"


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a path to write a file or folder at; it becomes `target` if the block ends well.

    The path keeps the suffix of `target`. A file replaces an existing one; a folder does not.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield partial
        for path in partial.rglob("*") if partial.is_dir() else [partial]:
            if path.is_file():
                # Without this a power cut can leave the new name on empty content.
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        remove(partial)


def write_atomic(target: Path, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8."""
    with atomic_path(target) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def json_text(value: Any) -> str:
    """JSON as ecgdl stores it: indented, with text left readable."""
    return json.dumps(value, indent=2, ensure_ascii=False) + "\n"


def remove(path: Path) -> None:
    """Delete a file or folder, if it is there."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def remove_partials(folder: Path) -> None:
    """Delete what killed writers left in `folder`. The caller holds the lock on it."""
    for path in folder.glob(f"{PARTIAL}*"):
        remove(path)
