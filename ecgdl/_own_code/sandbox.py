"""Running a user's classifier so that nothing reaches it from an earlier fold, and nothing of it reaches a later one.

A fold gets a copy of the classifier, with copies of the classes, functions and Keras objects that it uses. In a
worker it also gets a process of its own. With `--jobs 0` it shares the user's process, so whatever else it could
change there is put back afterwards.
"""

import gc
import importlib.util
import io
import pickle
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from ecgdl._own_code.keras_objects import has_state
from ecgdl._own_code.values import is_library
from ecgdl._support.precision import Precision, using_precision
from ecgdl._support.randomness import seeded


@dataclass(frozen=True)
class IsolatedJob:
    """A pickled job, and the conditions under which it is unpickled and run.

    Attributes:
        payload: The job, and by name the modules that its functions are to find when they import them.
        seed: For the global generators of Python, NumPy, Keras, TensorFlow and PyTorch.
        precision: The number types that the user chose for Keras, or None.
        libraries: The packages that the user's code names.
        package: The package of the classifier's class, which is the user's even if it is installed.
    """

    payload: bytes
    seed: int
    precision: Precision | None
    libraries: Collection[str]
    package: str

    def __call__(self, progress: Callable[[float, str], None]) -> Any:
        # Loaded first, so that their generators can be seeded.
        for library in ("tensorflow", "keras", "torch"):
            if library in self.libraries and importlib.util.find_spec(library):
                importlib.import_module(library)
        with ExitStack() as stack:
            stack.enter_context(_keeping_variables())
            stack.enter_context(_forgetting_imports(self.package))
            stack.enter_context(using_precision(self.precision))
            stack.enter_context(seeded(self.seed))
            unpickler = _CopyingUnpickler(self.payload)
            job, modules = unpickler.load()
            stack.enter_context(_standing_in(modules))
            stack.enter_context(_under_their_names(unpickler.classes))
            return job(progress)


class _CopyingUnpickler(pickle.Unpickler):
    """Makes new classes. cloudpickle would find the user's originals in this process, and write into those."""

    def __init__(self, payload: bytes) -> None:
        super().__init__(io.BytesIO(payload))
        self.classes: list[type] = []

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_make_skeleton_class":
            return found

        def new_class(metaclass: Any, name: str, bases: Any, members: Any, tracking_id: Any, extra: Any) -> type:
            self.classes.append(found(metaclass, name, bases, members, None, extra))
            return self.classes[-1]

        return new_class


@contextmanager
def _standing_in(copies: Mapping[str, ModuleType]) -> Iterator[None]:
    """Let imports find the copies of some modules."""
    originals = {name: sys.modules[name] for name in copies if name in sys.modules}
    sys.modules.update(copies)
    try:
        yield
    finally:
        for name in copies:
            sys.modules.pop(name, None)
        sys.modules.update(originals)


@contextmanager
def _under_their_names(copies: Sequence[type]) -> Iterator[None]:
    """Put copied classes where their originals were, in the modules that are loaded. `pickle` looks for them there."""
    with ExitStack() as stack:
        for cls in copies:
            home = sys.modules.get(cls.__module__)
            if original := getattr(home, cls.__name__, None):
                setattr(home, cls.__name__, cls)
                stack.callback(setattr, home, cls.__name__, original)
        yield


@contextmanager
def _forgetting_imports(package: str) -> Iterator[None]:
    """Unload what the block imports, if it is the user's or holds a model, so that each fold runs it anew."""
    before = set(sys.modules)
    try:
        yield
    finally:
        new = {name: module for name, module in list(sys.modules.items()) if name not in before and module}
        holders = {_top(name) for name, module in new.items() if _holds_a_model(name, module)}
        own_packages = {package, *holders} - {"ecgdl"}
        for name in [name for name in new if _top(name) in own_packages or _is_users_file(name, new[name])]:
            del sys.modules[name]
            parent, _, child = name.rpartition(".")
            getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)


def _top(module_name: str) -> str:
    return module_name.partition(".")[0]


def _is_users_file(name: str, module: ModuleType) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_library(name)


def _holds_a_model(name: str, module: ModuleType) -> bool:
    return _top(name) != "keras" and any(map(has_state, list(getattr(module, "__dict__", {}).values())))


@contextmanager
def _keeping_variables() -> Iterator[None]:
    """Put back every Keras variable of this process. An installed package's model is shared, not copied."""
    variable_type = getattr(sys.modules.get("keras"), "Variable", None)
    variables = [item for item in gc.get_objects() if type(item) is variable_type] if variable_type else []
    kept = []
    for variable in variables:
        try:
            kept.append((variable, variable.numpy()))
        except (AttributeError, RuntimeError, TypeError, ValueError):  # left without a value by a stopped training
            continue
    try:
        yield
    finally:
        for variable, value in kept:
            variable.assign(value)
