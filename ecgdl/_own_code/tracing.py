"""A hash of the user's own code in a part of an experiment, so that an edit never meets a stale result."""

import ast
import dis
import functools
import importlib.util
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ecgdl._own_code.keras_objects import blueprint_of, has_state
from ecgdl._own_code.origins import file_of, holds_arrays, is_installed, is_library, is_platform, top_level
from ecgdl._own_code.values import attributes, digest, plain
from ecgdl._support.hashing import file_digest

_CLASS_BOOKKEEPING = re.compile(r"_abc_impl|__(?!init__|call__|post_init__)\w+__")


@dataclass(frozen=True)
class Reach:
    """What a part names besides the code that is hashed.

    Attributes:
        modules: The top-level modules that it, and what it holds and calls, come from.
        files: The weights and arrays that it names, and the user's compiled modules. Python need not see these opened.
    """

    modules: frozenset[str] = frozenset()
    files: frozenset[str] = frozenset()

    @classmethod
    def of(cls, *parts: Any) -> "Reach":
        """That of some parts together."""
        reach = cls()
        for part in parts:
            reach |= UserCode(part, values=False, thorough=True).reach
        return reach

    def __or__(self, other: "Reach") -> "Reach":
        return Reach(self.modules | other.modules, self.files | other.files)


class UserCode:
    """The code outside ecgdl and its libraries that an object would run.

    This follows its class to the functions, constants and modules that it uses. It reads compiled code, so it sees
    what really runs, in a notebook too, and a new comment or an unrelated edit in the same file changes nothing.

    Args:
        values: Whether attributes, and global values other than constants, count too.
        thorough: Also follow special methods, the insides of libraries' models, and the present values of modules
            that a function imports. It is for classifiers. What other parts do shows in their output.
        also: Objects of ecgdl's that go with it, and may hold more of the user's code.

    Attributes:
        digest: A hash of it all, or None for an object with no such code.
        modules: The names of the modules that hold it.
        libraries: The top-level packages that it names.
        late_modules: The user's modules that a function imports, and that this process has loaded already.
    """

    def __init__(self, part: Any, values: bool = True, thorough: bool = False, also: Sequence[Any] = ()) -> None:
        self.modules: set[str] = set()
        self.libraries: set[str] = set()
        self.late_modules: dict[str, ModuleType] = {}
        self._values, self._thorough = values, thorough
        self._seen: dict[int, Any] = {}
        self._files: set[Path] = set()
        self._found: list[Any] = []
        self._homes: set[str] = set()
        self._named: set[str] = set()
        # The part's own package counts even when it is installed like a library.
        self._package = top_level(type(part).__module__)
        self._visit(type(part))
        state = attributes(part, private=bool(self._found))
        state |= {f"also {index}": attributes(other, private=False) for index, other in enumerate(also)}
        self._visit(state)
        for value in state.values() if self._found else ():
            self._note_file_name(value)
        self.digest = digest([self._found, state if values else None], exact=thorough) if self._found else None

    @property
    def reach(self) -> Reach:
        files = filter(None, map(file_of, self._homes))
        compiled = [file for file in files if file.endswith(tuple(EXTENSION_SUFFIXES)) and not is_installed(file)]
        modules = {*map(top_level, self._homes | self.modules), *self.libraries}
        return Reach(frozenset(modules), frozenset([*self._named, *compiled]))

    def _note_home(self, value: Any) -> None:
        cls = value if isinstance(value, type) else type(value)
        homes: list[Any] = [base.__module__ for base in cls.__mro__]
        if isinstance(value, ModuleType):
            homes.append(value.__name__)
        elif callable(value):
            homes.append(getattr(value, "__module__", None))
        self._homes.update(home for home in homes if isinstance(home, str))

    def _note_file_name(self, value: Any) -> None:
        name = str(value) if isinstance(value, str | Path) else ""
        if Path(name).suffix and name.isprintable() and holds_arrays(name):
            self._named.add(name)

    def _is_users(self, module_name: str | None) -> bool:
        package = top_level(module_name or "")
        return (package == self._package and package != "ecgdl") or not is_library(module_name)

    def _visit(self, value: Any) -> None:
        if value is None or isinstance(value, str | int | float | np.ndarray) or id(value) in self._seen:
            return
        self._seen[id(value)] = value  # held, so that its id is not given to another object
        self._note_home(value)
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
        elif blueprint := blueprint_of(value):
            self.libraries.add("keras")
            self._visit([type(value), blueprint.arguments, blueprint.state])
        elif not isinstance(value, ModuleType):
            if callable(value) or hasattr(type(value), "__get__"):
                for inner in ("__func__", "__wrapped__", "fget", "func", "args", "keywords"):
                    self._visit(getattr(value, inner, None))
            # A pipeline of scikit-learn's, or a PyTorch module, can hold the user's functions and classes.
            is_container = self._thorough and any(hasattr(type(value), name) for name in ("get_params", "state_dict"))
            # So can an object of any other package.
            home = type(value).__module__
            if is_container or self._is_users(home) or not is_platform(top_level(home)):
                self._visit([type(value), getattr(value, "__dict__", None)])

    def _note(self, name: str, value: Any) -> None:
        is_descriptor = hasattr(type(value), "__get__")
        is_code = callable(value) or is_descriptor
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        self.libraries.add(top_level(str(home)))
        self._note_file_name(value)
        is_constant = isinstance(value, str | int | float | tuple | functools.partial)
        if is_constant or (self._values and not is_code):
            self._found.append([name, plain(value, self._thorough)])
        elif is_code:
            self._found.append([name, getattr(value, "__qualname__", None)])
            is_callable_object = not (is_descriptor or hasattr(value, "__qualname__"))
            if self._values and is_callable_object:
                self._found.append(plain(value, self._thorough))
            elif self._thorough and isinstance(value, MethodType | BuiltinMethodType) and _is_instance(value.__self__):
                self._note("self", value.__self__)  # as in `embed = encoder.predict`
        self._visit(value)

    def _visit_class(self, cls: type) -> None:
        for base in cls.__mro__:
            if self._is_users(base.__module__):
                self.modules.add(base.__module__)
                self._found.append([base.__qualname__, base.__bases__])
                for name, value in sorted(vars(base).items()):
                    is_method = self._thorough and isinstance(value, FunctionType)
                    if is_method or not _CLASS_BOOKKEEPING.fullmatch(name):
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
            if self._thorough:
                self._visit_module(cell.cell_contents, function.__code__.co_names)
        self._visit_code(function.__code__, function.__globals__)

    def _visit_code(self, code: CodeType, scope: Mapping[str, Any]) -> None:
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            argument = step.argval
            if isinstance(argument, CodeType):
                self._visit_code(argument, scope)
                continue
            self._found.append([step.opname, type(argument).__name__, plain(argument)])
            self._note_file_name(argument)
            if step.opname == "IMPORT_NAME":
                level, members = steps[index - 2].argval, steps[index - 1].argval
                self._visit_import(argument, level, members or (), scope.get("__package__"), code.co_names)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and argument in scope:
                self._note(argument, scope[argument])
                # As in getattr(module, name), a module that is passed on whole could give anything.
                whole = steps[index + 1].opname not in ("LOAD_ATTR", "LOAD_METHOD")
                self._visit_module(scope[argument], None if whole else code.co_names)

    def _visit_module(self, module: Any, names: Sequence[str] | None, within: tuple[Any, ...] = ()) -> None:
        if not isinstance(module, ModuleType) or module in within:
            return
        if not self._is_users(module.__name__):
            # An installed package may hold a pre-trained model.
            for name in names or ():
                if has_state(value := vars(module).get(name)):
                    self._note(name, value)
            return
        self.modules.add(module.__name__)
        for name, value in sorted(vars(module).items()):
            if not name.startswith("__") and (names is None or name in names):
                self._note(name, value)
                self._visit_module(value, names, (*within, module))

    def _visit_import(
        self, name: str, level: int, members: Sequence[str], package: str | None, used: Sequence[str] | None = None
    ) -> None:
        """An import inside a function. The module may not be loaded yet, so its text, and its imports, stand for it."""
        with suppress(ImportError):  # a relative import outside a package, which a script may try first
            name = importlib.util.resolve_name("." * level + name, package)
        parts = name.split(".") if name else []
        self.libraries.update(parts[:1])
        for path in [parts, *([*parts, member] for member in members)]:
            for depth in range(1, len(path) + 1):
                self._visit_loaded(".".join(path[:depth]), used)
            for file, home in self._files_of(path):
                if file not in self._files:
                    self._files.add(file)
                    self._found.append(file_digest(file))
                    for imported in _imports_in(file):
                        self._visit_import(*imported, home)

    def _visit_loaded(self, name: str, used: Sequence[str] | None) -> None:
        """A module that is loaded may no longer be what its text says: a script may have given its model weights."""
        module = sys.modules.get(name)
        if self._thorough and module is not None and name != "__main__" and self._is_users(name):
            self.late_modules[name] = module
            self._visit_module(module, used)

    def _files_of(self, parts: Sequence[str]) -> Iterator[tuple[Path, str]]:
        """The user's files that importing a dotted name runs, each with its package."""
        search = None
        for depth, part in enumerate(parts):
            loaded = getattr(sys.modules.get(part), "__spec__", None) if not depth else None
            spec = loaded or PathFinder.find_spec(part, search)
            if spec is None or parts[0] == "ecgdl":
                return
            search = list(spec.submodule_search_locations or ())
            if spec.has_location and spec.origin:
                if is_installed(spec.origin) and parts[0] != self._package:
                    return
                package = parts[: depth + 1] if search else parts[:depth]
                yield Path(spec.origin), ".".join(package)


def _is_instance(owner: Any) -> bool:
    return owner is not None and not isinstance(owner, type | ModuleType)


def _imports_in(file: Path) -> Iterator[tuple[str, int, list[str]]]:
    """The module, the number of leading dots and the members of each import in a file."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, 0, []) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or "", node.level, [alias.name for alias in node.names]
