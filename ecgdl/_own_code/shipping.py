"""Sending a job to the process that runs it, with copies of the user's classes, functions and Keras objects.

They travel by value, so that the worker runs what was hashed, and nothing reaches a fold from an earlier one.
"""

import functools
import importlib.util
import io
import os
import pickle
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import cloudpickle

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._own_code.keras_objects import blueprint_of
from ecgdl._own_code.origins import is_installed, top_level
from ecgdl._own_code.shared_process import forgetting_imports, keeping_variables
from ecgdl._support.precision import Precision, using_precision
from ecgdl._support.randomness import seeded
from ecgdl.errors import EcgdlError, warn

_CACHED_FUNCTION = type(functools.cache(print))
_registry_lock = threading.Lock()


def pickled(function: Any, own: OwnClassifier | None = None, seed: int = 0) -> bytes:
    """The pickle of a function that takes a `Progress`.

    Args:
        own: The user's classifier in it, if there is one. The process that runs it should end with it.
        seed: For whatever the user's code draws without naming a seed.
    """
    if own is None:
        return _dumps(function)
    with travelling(own.code.modules):
        # A module that holds something like a lock cannot travel. The fold then imports it from its file.
        late_modules = {name: module for name, module in own.code.late_modules.items() if _can_travel(name, module)}
        try:
            payload = _dumps((function, late_modules))
        except Exception as error:
            raise EcgdlError(
                f"The classifier cannot be sent to a worker ({error}). Let its constructor store settings only."
            ) from error
    package = top_level(type(own.classifier).__module__)
    return _dumps(_Isolated(payload, seed, own.precision, own.code.libraries, package))


def import_paths() -> list[str]:
    """Where another process finds the user's modules."""
    return [os.path.abspath(path) for path in sys.path if not is_installed(path)]


@contextmanager
def travelling(module_names: Collection[str]) -> Iterator[None]:
    """Within the block, cloudpickle copies what these modules define, where it would only name it."""
    modules = [sys.modules[name] for name in module_names if name in sys.modules and name != "__main__"]
    with _registry_lock:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _can_travel(name: str, module: ModuleType) -> bool:
    try:
        _dumps(module)
    except Exception as error:
        warn(f"The module {name} cannot be copied ({error}), so each fold imports it anew, without later changes.")
        return False
    return True


def _dumps(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED_FUNCTION and _travels_by_value(value.__module__):
            # It would travel by name, and in this process it would keep what an earlier fold put in its cache.
            return _with_new_cache, (value.__wrapped__, value.cache_parameters())
        blueprint = blueprint_of(value)
        if blueprint is None:
            return super().reducer_override(value)
        return blueprint.make, blueprint.arguments, blueprint.state, None, None, blueprint.fill


def _with_new_cache(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _travels_by_value(module_name: str) -> bool:
    return module_name == "__main__" or module_name in cloudpickle.cloudpickle.list_registry_pickle_by_value()


@dataclass(frozen=True)
class _Isolated:
    """A pickled function, and the conditions under which it is unpickled and run.

    Attributes:
        payload: The function, and by name the modules that it is to find when it imports them.
        seed: For the global generators of Python, NumPy, Keras, TensorFlow and PyTorch.
        precision: The number types that the user chose for Keras, or None.
        libraries: The packages that the user's code names.
        package: The package of the classifier's class, which is the user's even if it is installed.
        users_process: The id of the process that planned it.
    """

    payload: bytes
    seed: int
    precision: Precision | None
    libraries: Collection[str]
    package: str
    users_process: int = field(default_factory=os.getpid)

    def __call__(self, progress: Callable[[float, str], None]) -> Any:
        # Loaded first, so that their generators can be seeded.
        for library in ("tensorflow", "keras", "torch"):
            if library in self.libraries and importlib.util.find_spec(library):
                importlib.import_module(library)
        with ExitStack() as stack:
            if os.getpid() == self.users_process:
                stack.enter_context(keeping_variables())
                stack.enter_context(forgetting_imports(self.package))
            stack.enter_context(using_precision(self.precision))
            stack.enter_context(seeded(self.seed))
            unpickler = _CopyingUnpickler(self.payload)
            function, modules = unpickler.load()
            stack.enter_context(_standing_in(modules))
            stack.enter_context(_under_their_names(unpickler.classes))
            return function(progress)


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
