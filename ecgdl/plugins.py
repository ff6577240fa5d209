"""Loading a user's class that a config names as `file.py:Class` or `module:Class`."""

import hashlib
import importlib
import os
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from ecgdl.errors import InputError, unknown
from ecgdl.identity import is_library
from ecgdl.models.engine import QUIET


def load_class(reference: str, folder: Path) -> type:
    """Import the class. A file, or a module that is not installed, is looked for in `folder`."""
    source, _, name = (part.strip() for part in reference.rpartition(":"))
    path = (folder / Path(source).expanduser()).resolve()
    is_file = source.endswith(".py")
    if is_file and not path.is_file():
        raise InputError(f"There is no file {path} for '{reference}'. Paths are relative to the config.")
    home = str(path.parent if is_file else folder.resolve())
    if home not in sys.path:
        sys.path.append(home)
    try:
        with quiet_libraries():
            module = _run_file(path) if is_file else importlib.import_module(source)
    except Exception as error:
        place = place_in_user_code(error) or source
        raise InputError(f"Cannot load '{reference}'. {place}: {type(error).__name__}: {error}") from error
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f"{source}: {unknown('class', name, classes)}")
    return classes[name]


def place_in_user_code(error: BaseException) -> str | None:
    """The file and line at which an error left the user's own code, if it passed through any."""
    place = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__")
        if module != "__main__" and not is_library(module):
            place = f"{frame.f_code.co_filename}, line {line}"
    return place


def _run_file(path: Path) -> ModuleType:
    # Compiled from the text every time: Python's bytecode cache can miss an edit made within a second.
    code = path.read_bytes()
    name = f"ecgdl_user_{hashlib.sha256(bytes(path) + code).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(code, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide what TensorFlow writes past Python to standard error when a user's file imports it."""
    for key, value in QUIET.items():
        os.environ.setdefault(key, value)
    sys.stderr.flush()
    saved, loaded = os.dup(2), "tensorflow" in sys.modules
    with tempfile.TemporaryFile() as log:
        os.dup2(log.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(saved, 2)
            os.close(saved)
            if loaded or "tensorflow" not in sys.modules:
                log.seek(0)
                sys.stderr.write(log.read().decode(errors="replace"))
