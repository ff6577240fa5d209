"""The installed packages that a user's code reaches, and their checksums.

A package is named as it is imported, and counts by the content of its files. So it makes no difference how it was
installed, where, or under which version. The libraries that ecgdl itself depends on are not among them.
"""

import importlib.util
import re
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import Any

from ecgdl._own_code.origins import belongs_to_a_tool, file_of, is_disposable, is_installed, is_platform, top_level
from ecgdl._own_code.values import digest
from ecgdl._support.hashing import file_checksum
from ecgdl.errors import EcgdlError

_IMPORT = re.compile(
    r"(?:^|[:;])[ \t]*(?:from[ \t]+(\w+)[\w.]*[ \t]+import\b|import[ \t]+(\w[\w., \t]*))", re.MULTILINE
)
_CODE_SUFFIXES = tuple(all_suffixes())

_seen_importing: dict[str, set[str]] = defaultdict(set)  # by the package that imported them
_as_loaded: dict[str, tuple[Any, str]] = {}  # the spec of each package that this process has loaded, and its checksum


def packages_reached(modules: Iterable[str], unloaded_too: bool = False) -> set[str]:
    """The packages among some modules, and all that those import.

    Args:
        unloaded_too: Follow every import in the text of the packages among `modules`. Otherwise, and from there on,
            only what this process has loaded is followed, which leaves out options that nothing has used.
    """
    packages: set[str] = set()
    seen: set[tuple[str, bool]] = set()
    waiting = {(top_level(module), False) for module in modules}
    while waiting:
        name, through_package = item = waiting.pop()
        seen.add(item)
        if is_platform(name):
            continue
        waiting |= {(other, False) for other in _seen_importing.get(name, ())}
        # What is loaded tells best: a folder of the user's without __init__.py merges with any installed namesake.
        homes = _loaded_files(name) or list(map(str, _places(name)))
        # The user's own modules are traced, but not those that only a package imports, such as an editable install.
        if any(through_package or is_installed(home) for home in homes):
            packages.add(name)
            imported = _imports_of(name, unloaded_too and not through_package)
            waiting |= {(other, True) for other in imported - {"__main__"}}
        waiting -= seen
    return packages


def package_checksum(name: str, code_only: bool = False) -> str | None:
    """A hash of a package's files as they are on disk, or None if it is not installed."""
    files = _files(name, code_only)
    if not files:
        return None
    checksum = digest({relative: file_checksum(path) for relative, path in files.items()})[:32]
    # The first checksum after an import stands for the code that this process runs.
    if not code_only and _as_loaded.get(name, (None,))[0] is not _loaded_spec(name):
        _as_loaded[name] = _loaded_spec(name), checksum
    return checksum


@contextmanager
def watching_packages(modules: Collection[str]) -> Iterator[dict[str, str]]:
    """Gives a dict that the end of the block fills with the checksum of each package that some modules reach.

    Raises if the code that runs is not the code on disk, since the checksum would then stand for another result.
    """
    known_at_start = packages_reached(modules)
    for name in known_at_start:
        _refuse_old_copy(name)
    code_at_start = {name: package_checksum(name, code_only=True) for name in known_at_start}

    checksums: dict[str, str] = {}
    noter: Any = _ImportNoter()
    sys.meta_path.insert(0, noter)
    try:
        yield checksums
    finally:
        sys.meta_path.remove(noter)

    for name, code in code_at_start.items():
        if package_checksum(name, code_only=True) != code:
            raise EcgdlError(f"The package {name} was changed while it ran. Run again, in a new Python process.")
    # Data is taken as it is now, since a package may have downloaded weights into its own folder.
    for name in sorted(packages_reached(modules)):
        if checksum := package_checksum(name):
            checksums[name] = checksum
            _as_loaded[name] = _loaded_spec(name), checksum


def _refuse_old_copy(name: str) -> None:
    spec, checksum = _as_loaded.get(name, (None, None))
    if spec and spec is _loaded_spec(name) and checksum != package_checksum(name):
        raise EcgdlError(
            f"The package {name} has changed since this process imported it, so its old code would run. "
            "Restart Python, or the notebook's kernel, and run again."
        )


def _loaded_spec(name: str) -> Any:
    """It is a new object after each import or reload, and None for a package that is not loaded."""
    return getattr(sys.modules.get(name), "__spec__", None)


def last_changed(name: str) -> float:
    """When a file of a package was last written or put in its place, in seconds since 1970."""
    states = [path.stat() for path in _files(name).values()]
    return max((max(state.st_mtime, state.st_ctime) for state in states), default=0)


class _ImportNoter:
    """A finder that finds nothing. It notes who imports whom, since a name that is computed stands in no text."""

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


def _files(name: str, code_only: bool = False) -> dict[str, Path]:
    """A package's code, and its data if it is installed, by their paths from its parent folder."""
    files = {}
    for place in _places(name):
        with_data = not code_only and is_installed(str(place))
        for path in place.rglob("*") if place.is_dir() else [place]:
            relative = path.relative_to(place.parent).as_posix()
            is_code = relative.endswith(_CODE_SUFFIXES) and "__pycache__" not in relative
            if (is_code or (with_data and _is_data(relative))) and path.is_file():
                files[relative] = path
    return files


def _is_data(relative: str) -> bool:
    """Whether a file came with its package, as far as its name tells. Some packages write beside their code."""
    inside = relative.partition("/")[2]
    return not (belongs_to_a_tool(inside) or is_disposable(inside) or inside.endswith((".log", ".tmp")))


def _loaded_files(name: str) -> list[str]:
    """The files of those modules of a package that this process has loaded."""
    return [file for module in list(sys.modules) if top_level(module) == name and (file := file_of(module))]


def _imports_of(name: str, unloaded_too: bool) -> set[str]:
    """The top-level names that a package's text imports, inside functions too."""
    sources = map(str, _files(name, code_only=True).values()) if unloaded_too else _loaded_files(name)
    imported = set()
    for source in sources:
        if source.endswith(".py") and Path(source).is_file():
            for origin, listed in _IMPORT.findall(Path(source).read_text(encoding="utf-8", errors="replace")):
                imported |= {origin} if origin else set(re.findall(r"(?:^|,)\s*(\w+)", listed))
    return {other for other in imported if unloaded_too or sys.modules.get(other)}
