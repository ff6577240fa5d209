"""The installed packages that a user's code reaches, and their checksums.

A package is named as it is imported, and counts by the content of its files. So it makes no difference how it was
installed, where, or under which version. The libraries that ecgdl itself depends on are not among them.
"""

import importlib.util
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import Any

from ecgdl._support.hashing import digest, file_checksum, is_installed
from ecgdl._support.libraries import LIBRARIES
from ecgdl.errors import EcgdlError
from ecgdl.own_code.scratch import belongs_to_a_tool, is_disposable

_IMPORT = re.compile(
    r"(?:^|[:;])[ \t]*(?:from[ \t]+(\w+)[\w.]*[ \t]+import\b|import[ \t]+(\w[\w., \t]*))", re.MULTILINE
)
_CODE_SUFFIXES = tuple(all_suffixes())

_seen_importing: dict[str, set[str]] = defaultdict(set)  # by the package that imported them
_as_loaded: dict[str, tuple[Any, str]] = {}  # the spec of each package that this process has run, and its checksum


def top_level(module_name: str) -> str:
    return module_name.partition(".")[0]


def is_platform(name: str) -> bool:
    """Whether a top-level name is Python's, ecgdl's, or that of a library which ecgdl depends on."""
    return name == "ecgdl" or name in sys.stdlib_module_names or name in LIBRARIES


def packages_reached(modules: Iterable[str], unloaded_too: bool = False) -> set[str]:
    """The packages among some modules, and all that those import.

    Args:
        unloaded_too: Follow every import in a package's text. By default, only what this process has loaded is
            followed, which leaves out the options of a package that nothing has used.
    """
    packages: set[str] = set()
    seen: set[tuple[str, bool]] = set()
    waiting = {(top_level(module), False) for module in modules}
    while waiting:
        name, through_package = item = waiting.pop()
        seen.add(item)
        if is_platform(name):
            continue
        # The user's own modules are traced, but not those that only a package imports, such as an editable install.
        is_package = any(through_package or is_installed(str(place)) for place in _places(name))
        imported = set(_seen_importing.get(name, ()))
        if is_package:
            packages.add(name)
            imported |= _imports_of(name, unloaded_too)
        waiting |= {(other, is_package) for other in imported - {"__main__"}} - seen
    return packages


def package_checksum(name: str) -> str | None:
    """A hash of a package's files as they are on disk, or None if it is not installed."""
    files = _files(name)
    return digest({relative: file_checksum(path) for relative, path in files.items()})[:32] if files else None


def checksums_as_run(modules: Iterable[str]) -> dict[str, str]:
    """The checksum of each package that some modules reach. Raises if this process runs an older copy of one."""
    checksums = {}
    for name in sorted(packages_reached(modules)):
        checksums[name] = checksum = package_checksum(name) or ""
        spec = getattr(sys.modules.get(name), "__spec__", None)
        if spec and _as_loaded.get(name, (None,))[0] is not spec:
            _as_loaded[name] = spec, checksum
        if spec and _as_loaded[name][1] != checksum:
            raise EcgdlError(
                f"The package {name} has changed since this process imported it, so its old code would run. "
                "Restart Python, or the notebook's kernel, and run again."
            )
    return checksums


def last_changed(name: str) -> float:
    """When a file of a package was last written or put in its place, in seconds since 1970."""
    states = [path.stat() for path in _files(name).values()]
    return max((max(state.st_mtime, state.st_ctime) for state in states), default=0)


@contextmanager
def noting_imports() -> Iterator[None]:
    """Note who imports whom during a block, since a name that is computed stands in no text."""
    finder: Any = _ImportNoter()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


class _ImportNoter:
    """A finder that finds nothing."""

    def find_spec(self, name: str, *search: Any) -> None:
        frame: Any = sys._getframe(1)
        while frame.f_back and top_level(frame.f_globals.get("__name__", "")) in sys.stdlib_module_names:
            frame = frame.f_back
        _seen_importing[top_level(frame.f_globals.get("__name__", ""))].add(top_level(name))


def _places(name: str) -> list[Path]:
    """The folders of a package, or the file of a single module. Nothing is imported to find them."""
    try:
        spec = importlib.util.find_spec(name) if name.isidentifier() and name != "__main__" else None
    except ValueError:  # it was made in memory
        return []
    if spec is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or filter(None, [spec.origin])]


def _files(name: str) -> dict[str, Path]:
    """A package's code, and its data if it is installed, by their paths from its parent folder."""
    files = {}
    for place in _places(name):
        for path in place.rglob("*") if place.is_dir() else [place]:
            relative = path.relative_to(place.parent).as_posix()
            is_code = relative.endswith(_CODE_SUFFIXES) and "__pycache__" not in relative
            if (is_code or (is_installed(str(place)) and _is_data(relative))) and path.is_file():
                files[relative] = path
    return files


def _is_data(relative: str) -> bool:
    """Whether a file came with its package, as far as its name tells. Some packages write beside their code."""
    inside = relative.partition("/")[2]
    return not (belongs_to_a_tool(inside) or is_disposable(inside) or inside.endswith((".log", ".tmp")))


def _imports_of(name: str, unloaded_too: bool) -> set[str]:
    """The top-level names that a package's text imports, inside functions too."""
    if unloaded_too:
        sources = [str(path) for path in _files(name).values()]
    else:
        loaded = [module for key, module in list(sys.modules.items()) if top_level(key) == name]
        sources = [getattr(module, "__dict__", {}).get("__file__") or "" for module in loaded]
    imported = set()
    for source in sources:
        if source.endswith(".py") and Path(source).is_file():
            for origin, listed in _IMPORT.findall(Path(source).read_text(encoding="utf-8", errors="replace")):
                imported |= {origin} if origin else set(re.findall(r"(?:^|,)\s*(\w+)", listed))
    return {other for other in imported if unloaded_too or sys.modules.get(other)}
