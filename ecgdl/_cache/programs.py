"""The programs that JAX has compiled, kept between runs. JAX names each by a hash of all that it computes."""

import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ecgdl._cache.layout import add_checksums, damaged_files
from ecgdl._cache.leases import LOCK_ERRORS, lock_at
from ecgdl._own_code.values import digest
from ecgdl._support.machine import processor_facts
from ecgdl._support.paths import cache_root

LIMIT_BYTES = 500_000_000
_LEAST_COMPILING_S = 0.2  # a quicker program is not worth a file
# JAX's names for a program, for the time of its last use, and for the lock that it holds while it reads or writes.
_PROGRAM, _LAST_USE, _LOCK = "-cache", "-atime", ".lockfile"


def programs_folder() -> Path:
    """This user's folder. Programs are machine code, so the users of a shared cache do not share them."""
    user = os.getuid() if hasattr(os, "getuid") else digest(str(Path.home()))[:8]
    return cache_root() / f"programs-{user}"


def jax_variables() -> dict[str, str]:
    """The environment variables that have JAX keep its programs. Empty if there is no private folder for them.

    The programs that are damaged, or that nobody has vouched for, are deleted first. JAX then compiles them again.
    """
    try:
        programs_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(programs_folder()):
            return {}
        with _locked_folder() as folder:
            programs = {path.name for path in folder.glob(f"*{_PROGRAM}")}
            finished = _finished_programs(folder)
            for name in [*damaged_files(folder, finished), *(programs - finished)]:
                (folder / name).unlink()
                _last_use_file(folder / name).unlink(missing_ok=True)
            add_checksums(folder, _finished_programs(folder))  # which drops those of the deleted
    except LOCK_ERRORS:
        return {}
    return {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_COMPILATION_CACHE_MAX_SIZE": str(LIMIT_BYTES),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": str(_LEAST_COMPILING_S),
    }


def vouch_for_programs() -> None:
    """Note the checksums of the programs that have just been compiled, so that later runs use them."""
    with suppress(*LOCK_ERRORS), _locked_folder() as folder:
        add_checksums(folder, _finished_programs(folder))


@contextmanager
def _locked_folder() -> Iterator[Path]:
    """The folder for this kind of processor. A cluster's machines share the cache, and may lack some instructions."""
    facts = processor_facts()
    processor = [platform.machine(), platform.processor(), facts.get("flags"), facts.get("Features")]
    folder = programs_folder() / digest(processor)[:12]
    folder.mkdir(exist_ok=True)
    with lock_at(folder / _LOCK):
        yield folder


def _finished_programs(folder: Path) -> set[str]:
    """JAX notes a program's use after it has written it, so one without that was cut short."""
    return {path.name for path in folder.glob(f"*{_PROGRAM}") if _last_use_file(path).exists()}


def _last_use_file(program: Path) -> Path:
    return program.with_name(program.name.removesuffix(_PROGRAM) + _LAST_USE)


def programs_bytes() -> int:
    total = 0
    for path in programs_folder().glob("*/*"):
        with suppress(OSError):  # JAX may be deleting it
            total += path.stat().st_size
    return total


def clear_programs() -> None:
    """A running study compiles again what it no longer finds."""
    shutil.rmtree(programs_folder(), ignore_errors=True)


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    status = folder.lstat()
    others_may_write = status.st_mode & 0o022
    return status.st_uid == os.getuid() and not others_may_write and os.access(folder, os.W_OK)
