"""Hashes of settings, files and users' code, so that a change never meets a stale result."""

import dis
import functools
import hashlib
import importlib.util
import json
import math
import re
import sys
import sysconfig
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_CLASS_BOOKKEEPING = re.compile(r"_abc_impl|__(?!init__|call__|post_init__)\w+__")
_MAX_DEPTH = 12


def digest(value: Any) -> str:
    """The SHA-256 of a value's plain form."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's content, or "unreadable"."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"


def array_digest(array: np.ndarray) -> str:
    """The SHA-256 of an array's type, shape and values."""
    if array.dtype.kind in "OT":
        return digest(array.tolist())
    hashed = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    hashed.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return hashed.hexdigest()


def settings_of(part: Any) -> dict[str, Any]:
    """The name and public attributes of a part of an experiment, as JSON values."""
    return plain(_attributes(part, private=False))


def plain(value: Any, depth: int = 0) -> Any:
    """A value as JSON can hold it. Equal settings give equal forms: 360.0 is 360, and a tuple is a list."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return str(value) if not math.isfinite(value) else int(value) if value.is_integer() else value
    if isinstance(value, np.ndarray):
        return array_digest(value)
    if isinstance(value, FunctionType | MethodType | type | ModuleType):
        return getattr(value, "__qualname__", value.__name__)
    if depth > _MAX_DEPTH:
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return sorted((plain(item, depth + 1) for item in value), key=str)
    if isinstance(value, Path):
        return str(value)
    return plain(_state(value), depth + 1)


def _attributes(part: Any, private: bool) -> dict[str, Any]:
    found = {field.name: getattr(part, field.name) for field in fields(part)} if is_dataclass(part) else {}
    found |= getattr(part, "__dict__", {})
    name = getattr(part, "name", None)
    kept = {key: item for key, item in found.items() if private or not key.startswith("_")}
    return {"name": name if isinstance(name, str) else type(part).__name__, **kept}


def _state(value: Any) -> Any:
    """What defines an object of a kind that `plain` has no rule for."""
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if type(value).__module__.partition(".")[0] == "ecgdl":
        return _attributes(value, private=False)
    if hasattr(value, "get_config"):  # a Keras object, whose generated name differs from run to run
        return [type(value), {key: item for key, item in value.get_config().items() if key != "name"}]
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if hasattr(value, "to_numpy"):  # a table, whose repr leaves rows out
        return [list(getattr(value, "columns", ())), np.asarray(value.index), value.to_numpy()]
    if getattr(value, "__dict__", None) or is_dataclass(value):
        return _attributes(value, private=not is_library(type(value).__module__))
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def is_library(module_name: str | None) -> bool:
    """Whether a module is part of ecgdl, of Python or of an installed library, and so not the user's."""
    if (module_name or "ecgdl").partition(".")[0] in ("ecgdl", *sys.stdlib_module_names):
        return True
    return is_installed(getattr(sys.modules.get(module_name or ""), "__file__", None) or "")


def is_installed(path: str) -> bool:
    """Whether a file belongs to Python or to an installed library."""
    return path.startswith(_STANDARD_LIBRARY) or bool({"site-packages", "dist-packages"} & set(Path(path).parts))


class UserCode:
    """The code outside ecgdl and its libraries that an object would run.

    This follows its class to the functions, constants and modules that it uses. It reads compiled code, so it sees
    what really runs, in a notebook too, and a new comment or an unrelated edit in the same file changes nothing.

    Args:
        values: Whether attributes, and global values other than constants, count too.

    Attributes:
        digest: A hash of it all, or None for an object with no such code.
        modules: The names of the modules that hold it.
        libraries: The top-level packages that it names.
    """

    def __init__(self, part: Any, values: bool = True) -> None:
        self.modules: set[str] = set()
        self.libraries: set[str] = set()
        self._values = values
        self._seen: dict[int, Any] = {}
        self._found: list[Any] = []
        # The part's own package counts even when it is installed like a library.
        self._package = type(part).__module__.partition(".")[0]
        self._visit(type(part))
        state = _attributes(part, private=bool(self._found))
        self._visit(state)
        self.digest = digest([self._found, state if values else None]) if self._found else None

    def _is_users(self, module_name: str | None) -> bool:
        package = (module_name or "").partition(".")[0]
        return (package == self._package and package != "ecgdl") or not is_library(module_name)

    def _visit(self, value: Any) -> None:
        if value is None or isinstance(value, str | int | float | np.ndarray) or id(value) in self._seen:
            return
        self._seen[id(value)] = value  # held, so that its id is not given to another object
        if isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, Mapping | list | tuple):
            for item in value.values() if isinstance(value, Mapping) else value:
                self._visit(item)
        elif isinstance(value, Path):
            if self._values and self._found and value.is_file():
                self._found.append(file_digest(value))
        elif not isinstance(value, ModuleType):
            for inner in ("__func__", "__wrapped__", "fget", "func", "args", "keywords"):
                if callable(value) or hasattr(type(value), "__get__"):
                    self._visit(getattr(value, inner, None))
            if self._is_users(type(value).__module__):
                self._visit([type(value), getattr(value, "__dict__", None)])

    def _note(self, name: str, value: Any) -> None:
        code = callable(value) or hasattr(type(value), "__get__")
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        self.libraries.add(str(home).partition(".")[0])
        constant = isinstance(value, str | int | float | tuple)
        if constant or isinstance(value, functools.partial) or (self._values and not code):
            self._found.append([name, plain(value)])
        elif code:
            self._found.append([name, getattr(value, "__qualname__", None)])
            if self._values and not hasattr(value, "__qualname__") and not hasattr(type(value), "__get__"):
                self._found.append(plain(value))
        self._visit(value)

    def _visit_class(self, cls: type) -> None:
        for base in cls.__mro__:
            if self._is_users(base.__module__):
                self.modules.add(base.__module__)
                self._found.append([base.__qualname__, base.__bases__])
                for name, value in sorted(vars(base).items()):
                    if not _CLASS_BOOKKEEPING.fullmatch(name):
                        self._note(name, value)

    def _visit_function(self, function: FunctionType) -> None:
        self._visit(getattr(function, "__wrapped__", None))
        module = function.__globals__.get("__name__", "__main__")
        if not self._is_users(module):
            return
        self.modules.add(module)
        self._note("defaults", (function.__defaults__, function.__kwdefaults__))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            self._note(name, cell.cell_contents)
        self._visit_code(function.__code__, function.__globals__)

    def _visit_code(self, code: CodeType, scope: Mapping[str, Any]) -> None:
        for instruction in dis.get_instructions(code):
            argument = instruction.argval
            if isinstance(argument, CodeType):
                self._visit_code(argument, scope)
                continue
            self._found.append([instruction.opname, type(argument).__name__, plain(argument)])
            if instruction.opname == "IMPORT_NAME":
                self._visit_import(argument)
            elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and argument in scope:
                self._note(argument, scope[argument])
                self._visit_module(scope[argument], code.co_names)

    def _visit_module(self, module: Any, names: tuple[str, ...]) -> None:
        if isinstance(module, ModuleType) and self._is_users(module.__name__):
            self.modules.add(module.__name__)
            for name in names:
                if name in vars(module):
                    self._note(name, vars(module)[name])
                    self._visit_module(vars(module)[name], tuple(other for other in names if other != name))

    def _visit_import(self, name: str) -> None:
        """An import inside a function: the module may not be loaded yet, so its files stand for it."""
        self.libraries.add(name.partition(".")[0])
        try:
            spec = importlib.util.find_spec(name.partition(".")[0])
        except (ImportError, ValueError):
            return
        if spec and spec.has_location and spec.origin and spec.name != "ecgdl" and not is_installed(spec.origin):
            origin = Path(spec.origin)
            files = sorted(origin.parent.rglob("*.py")) if spec.submodule_search_locations else [origin]
            self._found.append([file_digest(path) for path in files])
