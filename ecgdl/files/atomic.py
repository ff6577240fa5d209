"""Files and folders that appear whole or not at all."""

import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PARTIAL = ".partial-"
_BUSY_WAITS_S = (0.05, 0.2, 0.5, 1.0)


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
        move(partial, target)
    finally:
        remove(partial)


def move(source: Path, target: Path) -> None:
    """Rename a file or folder in one step. A file replaces an existing one.

    Windows refuses while any program has either of them open, as a virus scanner briefly has each new file.
    So there it is tried several times.
    """
    if sys.platform != "win32":
        os.replace(source, target)
        return
    for wait_s in (0, *_BUSY_WAITS_S):
        time.sleep(wait_s)
        try:
            os.replace(source, target)
        except PermissionError as error:
            refusal = error
        else:
            return
    raise PermissionError(
        f"Cannot write {target} ({refusal.strerror}). If another program has it open, close it there and run again."
    ) from refusal


def write_atomic(target: Path, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8."""
    with atomic_path(target) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def write_folder(target: Path, files: Mapping[str, bytes]) -> None:
    """Write a new folder, from the content of each file by its path in it."""
    with atomic_path(target) as partial:
        for name, content in files.items():
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            (partial / name).write_bytes(content)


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
