"""Loading a user's class that a config names as `file.py:Class` or `module:Class`."""

import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ecgdl._own_code.origins import is_library, users_files
from ecgdl._own_code.watching import watching_files
from ecgdl._support.hashing import file_digest
from ecgdl._support.precision import Precision, current_precision, using_precision
from ecgdl._support.quiet import quiet_libraries
from ecgdl._support.randomness import seeded
from ecgdl.errors import InputError, unknown

_PRECISION_SETTERS = re.compile(rb"set_dtype_policy|set_global_policy|set_floatx")
_precisions: dict[str, Precision] = {}  # by the name of the module that set it
# For each file that was run, by its module's name: the hashes of the files that it read, and the modules it loaded.
_inputs: dict[str, Mapping[str, str]] = {}
_helpers: dict[str, list[str]] = {}


def load_class(reference: str, folder: Path) -> type:
    """Import the class. A file, or a module that is not installed, is looked for in `folder`."""
    return load_named(reference, folder, "class", lambda value: isinstance(value, type))


def load_named(reference: str, folder: Path, what: str, is_wanted: Callable[[Any], bool]) -> Any:
    """As `load_class`, for any value of a module that `is_wanted`. Messages call it a `what`."""
    source, _, name = (part.strip() for part in reference.rpartition(":"))
    path = (folder / Path(source).expanduser()).resolve()
    is_file = source.endswith(".py")
    if is_file and not path.is_file():
        raise InputError(f"There is no file {path} for '{reference}'. Paths are relative to the config.")
    home = str(path.parent if is_file else folder.resolve())
    if home not in sys.path:
        sys.path.append(home)
    try:
        # With a seed, a model that the file makes has the same first weights, and so the same hash, in every run.
        with quiet_libraries(), seeded(0), using_precision(None):
            loaded_before = set(sys.modules)
            module = _run_file(path) if is_file else importlib.import_module(source)
            precision = current_precision()
    except Exception as error:
        place = place_in_user_code(error) or source
        raise InputError(f"Cannot load '{reference}'. {place}: {type(error).__name__}: {error}") from error
    if precision:
        _keep_precision(module, precision, set(sys.modules) - loaded_before)
    if not is_wanted(getattr(module, name, None)):
        choices = [key for key, value in vars(module).items() if is_wanted(value)]
        raise InputError(f"{source}: {unknown(what, name, choices)}")
    return getattr(module, name)


def precision_set_by(cls: type) -> Precision | None:
    """The precision that is set at the top of the file of a class or its parent, if a config named that file."""
    return next((_precisions[base.__module__] for base in cls.__mro__ if base.__module__ in _precisions), None)


def _keep_precision(module: ModuleType, precision: Precision, imported: set[str]) -> None:
    if _PRECISION_SETTERS.search(Path(module.__file__ or "").read_bytes()):
        _precisions[module.__name__] = precision
        return
    # The module that set it runs once, so of two files that import it, the second would silently get float32.
    for name in users_files(imported):
        del sys.modules[name]
    raise InputError(
        f"A module that {module.__file__} imports sets Keras's dtype policy to {precision.policy}. ecgdl cannot "
        "tell which networks that is meant for. Set it at the top of the network's own file, or in `features`."
    )


def place_in_user_code(error: BaseException) -> str | None:
    """The file and line at which an error left the user's own code, if it passed through any."""
    place = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__")
        if module != "__main__" and not is_library(module):
            # Code that has travelled to a worker has lost its file's name, but its module has not.
            place = f"{frame.f_globals.get('__file__') or frame.f_code.co_filename}, line {line}"
    return place


def _run_file(path: Path) -> ModuleType:
    # Compiled from the text every time: Python's bytecode cache can miss an edit made within a second.
    code = path.read_bytes()
    name = f"ecgdl_user_{hashlib.sha256(bytes(path) + code).hexdigest()[:12]}"
    if name in sys.modules and _inputs_changed(name):
        _forget(name)
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        loaded_before = set(sys.modules)
        try:
            with watching_files() as use:
                exec(compile(code, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        record = use.record()
        _inputs[name] = record["read"] if record else {}
        _helpers[name] = list(users_files(set(sys.modules) - loaded_before))
    return sys.modules[name]


def _inputs_changed(name: str) -> bool:
    """Whether a file that a module read while it was loaded, such as weights, is no longer what it was."""
    return any(file_digest(Path(file)) != digest for file, digest in _inputs.get(name, {}).items())


def _forget(name: str) -> None:
    for module in (name, *_helpers[name]):
        sys.modules.pop(module, None)
