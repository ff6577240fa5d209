"""Files and folders that appear whole or not at all."""

import errno
import json
import os
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

PARTIAL = ".partial-"
_BUSY_WAITS_S = (0.05, 0.2, 0.5, 1.0)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class FullDisk(OSError):
    """There is no room for a file. The message names it."""

    def __str__(self) -> str:
        return str(self.strerror)


@contextmanager
def naming_a_full_disk(target: Path | None = None) -> Iterator[None]:
    """Say which file found no room, as the system does not. Without `target`, it is a temporary one."""
    try:
        yield
    except OSError as error:
        if isinstance(error, FullDisk) or error.errno not in _NO_ROOM:
            raise
        what = target or f"a temporary file in {tempfile.gettempdir()}"
        fix = "and run again" if target else "or set TMPDIR to another folder"
        cause = os.strerror(error.errno)
        raise FullDisk(error.errno, f"Cannot write {what}: {cause}. Free some space, {fix}") from error


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a path to write a file or folder at; it becomes `target` if the block ends well.

    The path keeps the suffix of `target`. A file replaces an existing one; a folder does not.
    """
    partial = target.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}{target.suffix}")
    with naming_a_full_disk(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            _flush(partial)
            move(partial, target)
        finally:
            remove(partial)


def _flush(written: Path) -> None:
    """Without this a power cut can leave the new name on empty content."""
    for path in written.rglob("*") if written.is_dir() else [written]:
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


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


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write files that belong together. None replaces an earlier one until all have found room; then in their order."""
    with ExitStack() as stack:
        for target, content in reversed(list(contents.items())):
            partial = stack.enter_context(atomic_path(target))
            partial.write_bytes(content)
            _flush(partial)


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
