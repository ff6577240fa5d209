"""The programs that JAX has compiled, kept between runs. JAX names each by a hash of all that it computes."""

import os
import platform
import shutil
from contextlib import suppress
from pathlib import Path

from ecgdl._support.hashing import digest
from ecgdl._support.machine import processor_facts
from ecgdl._support.resources import cache_root

LIMIT_BYTES = 500_000_000
_LEAST_COMPILING_S = 0.2  # a quicker program is not worth a file


def programs_folder() -> Path:
    """This user's folder. Programs are machine code, so the users of a shared cache do not share them."""
    user = os.getuid() if hasattr(os, "getuid") else digest(str(Path.home()))[:8]
    return cache_root() / f"programs-{user}"


def jax_variables() -> dict[str, str]:
    """The environment variables that have JAX keep its programs. Empty if there is no private folder for them."""
    folder = programs_folder()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            return {}
    except OSError:
        return {}
    # A cluster's machines may share the folder, and one may lack instructions that another has.
    facts = processor_facts()
    processor = [platform.machine(), platform.processor(), facts.get("flags"), facts.get("Features")]
    return {
        "JAX_COMPILATION_CACHE_DIR": str(folder / digest(processor)[:12]),
        "JAX_COMPILATION_CACHE_MAX_SIZE": str(LIMIT_BYTES),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": str(_LEAST_COMPILING_S),
    }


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
