"""Noting which files a user's code reads and writes, and which packages it runs."""

import functools
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecgdl._own_code.origins import belongs_to_a_tool, holds_a_model, is_installed, users_files
from ecgdl._own_code.packages import watching_packages
from ecgdl._own_code.tracing import Reach
from ecgdl._own_code.values import digest
from ecgdl._support.hashing import file_digest
from ecgdl._support.paths import PACKAGE

_CODE_FOLDER = "<code>/"  # stands for the folder of the classifier's file, so that a project can move
_HOME = "~/"
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/run/", "/usr/lib", "/usr/share/", "/System/")
# The `files` of a fold.json. docs/run-folder.md describes it.
FileRecord = Mapping[str, Any]


@dataclass(eq=False)
class FileUse:
    """The files and packages of one fold, or of one entry of the cache. Files are known by the paths that opened them.

    Attributes:
        code_folder: The folder of the file that holds the user's class, if there is one.
        read: The files that it read as it found them.
        written: Those that it wrote.
        read_back: Those that it read after writing them.
        named: Those that its code names, by their absolute paths. They need not exist.
        packages: The checksum of each package that it ran.
    """

    code_folder: Path | None = None
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    read_back: set[str] = field(default_factory=set)
    named: set[str] = field(default_factory=set)
    packages: dict[str, str] = field(default_factory=dict)
    started: float = field(default_factory=time.time)

    def note_reading(self, path: str) -> None:
        if self._is_new(path):
            self.written.add(path)
        if path in self.written:
            self.read_back.add(path)
        elif os.path.isfile(path):
            self.read.add(path)

    def _is_new(self, path: str) -> bool:
        """Whether a file has been written since the start. Python does not see compiled code write, as torch.save."""
        return os.path.isfile(path) and self.started <= os.path.getmtime(path) <= time.time()

    def record(self) -> FileRecord | None:
        """What fold.json keeps, or None if it used no file and no package that matters."""

        def by_name(paths: set[str]) -> dict[str, Path]:
            return {_name_of(path, self.code_folder): Path(path) for path in sorted(paths) if _matters(Path(path))}

        only_named = self.named - set(map(os.path.abspath, self.read | self.written))
        new = set(filter(self._is_new, only_named))
        read, written = by_name(self.read), by_name(self.written | new)
        named = {_name_of(path, self.code_folder): Path(path) for path in sorted(only_named - new)}
        if not (read or written or named or self.packages):
            return None
        return {
            "read": {name: self._digest_as_read(path) for name, path in read.items()},
            "written": {name: file_digest(path) for name, path in written.items()},
            "read_back": list(by_name(self.read_back)),
            "named": {name: file_digest(path) for name, path in named.items()},
            "packages": self.packages,
            "during": [round(self.started, 3), round(time.time(), 3)],
        }

    def _digest_as_read(self, path: Path) -> str:
        """A file that has changed since it was read gets a hash that no later state of it has."""
        changed_by_another = self._is_new(str(path)) and str(path) not in self.written
        return digest(["before", file_digest(path)]) if changed_by_another else file_digest(path)


_watching: list[FileUse] = []


@contextmanager
def watching(reach: Reach, code_folder: Path | None = None) -> Iterator[FileUse]:
    """Note all that a block draws on, which runs the code of a part with this `reach`."""
    with watching_packages(reach.modules) as packages, watching_files() as use:
        use.code_folder, use.packages = code_folder, packages
        folders = {Path.cwd(), code_folder or Path.cwd()}
        use.named = {os.path.abspath(folder / os.path.expanduser(name)) for folder in folders for name in reach.files}
        yield use


@contextmanager
def watching_files() -> Iterator[FileUse]:
    """Note the files that a block opens through Python or h5py, and the user's modules that it imports."""
    import h5py

    _listen_to_python()
    use, modules_before, open_hdf5 = FileUse(), set(sys.modules), h5py.File.__init__

    # HDF5, the format of Keras's weights, is opened in C, where Python does not see it.
    def open_and_note(file: Any, name: Any, mode: str = "r", *args: Any, **kwargs: Any) -> None:
        _note(name, reading=mode in ("r", "r+", "a"), writing=mode != "r")
        open_hdf5(file, name, mode, *args, **kwargs)

    _watching.append(use)
    h5py.File.__init__ = open_and_note
    try:
        yield use
    finally:
        h5py.File.__init__ = open_hdf5
        _watching.remove(use)
    use.read.update(users_files(set(sys.modules) - modules_before).values())


@functools.cache
def _listen_to_python() -> None:
    """Python cannot remove an audit hook, so there is one, which is idle outside `watching_files`."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if not _watching:
            return
        if event == "open":
            path, _, flags = arguments
            reading = not flags & (os.O_WRONLY | os.O_TRUNC)
            _note(path, reading, writing=bool(flags & (os.O_WRONLY | os.O_RDWR)))
        elif event == "compile" and isinstance(arguments[1], str):  # as by runpy
            for use in _watching:
                use.note_reading(os.path.normpath(arguments[1]))
        elif event == "os.rename":
            _note(arguments[1], reading=False, writing=True)

    sys.addaudithook(hook)


def _note(opened: Any, reading: bool, writing: bool) -> None:
    if not isinstance(opened, str | bytes | os.PathLike):
        return
    path = os.path.normpath(os.fsdecode(opened))
    # Libraries read source files to word warnings. Code that runs is noted by other means.
    if path.endswith((".py", ".pyc")):
        return
    for use in _watching:
        if reading:
            use.note_reading(path)
        if writing:
            use.written.add(path)


def _matters(path: Path) -> bool:
    """Whether a file is the user's, and is still there."""
    place = path.absolute()
    if not path.is_file() or belongs_to_a_tool(str(path)):
        return False
    is_libraries = is_installed(str(place)) or place.is_relative_to(PACKAGE) or str(place).startswith(_SYSTEM_FOLDERS)
    return holds_a_model(path.name) or not is_libraries


def _name_of(path: str, code_folder: Path | None) -> str:
    if code_folder and Path(path).is_relative_to(code_folder):
        return _CODE_FOLDER + Path(path).relative_to(code_folder).as_posix()
    if Path(path).is_relative_to(Path.home()):
        return _HOME + Path(path).relative_to(Path.home()).as_posix()
    return path


def path_of(name: str, code_folder: Path | None) -> Path:
    if code_folder and name.startswith(_CODE_FOLDER):
        return code_folder / name.removeprefix(_CODE_FOLDER)
    return Path.home() / name.removeprefix(_HOME) if name.startswith(_HOME) else Path(name)
