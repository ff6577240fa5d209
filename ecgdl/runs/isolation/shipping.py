"""Packing a job for another process, with the user's own classes inside."""

import functools
import io
import os
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import cloudpickle

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._own_code.keras_objects import blueprint_of
from ecgdl._own_code.sandbox import IsolatedJob
from ecgdl._own_code.values import is_installed
from ecgdl.errors import warn
from ecgdl.models import Engine
from ecgdl.runs.executors.worker import JobFailed, Parcel

_CACHED_FUNCTION = type(functools.cache(print))
_registry_lock = threading.Lock()


def pack(job: Any, engine: Engine, own: OwnClassifier | None = None, seed: int = 0) -> Parcel:
    """Pack a function that takes a `Progress`.

    Args:
        own: The user's classifier in it, if there is one. Its code and its Keras objects travel by value: the worker
            runs what was hashed, and needs no copy of the file.
        seed: For whatever the user's code draws without naming a seed.
    """
    process = (engine.environment(), engine.threads or 1, engine.device == "gpu")
    if own is None:
        return Parcel(_pickled(job), *process)
    package = type(own.classifier).__module__.partition(".")[0]
    isolated = IsolatedJob(_by_value(job, own), seed, own.precision, own.code.libraries, package)
    import_paths = [os.path.abspath(path) for path in sys.path if not is_installed(path)]
    return Parcel(_pickled(isolated), *process, import_paths, last=True)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED_FUNCTION and value.__module__ in (
            "__main__",
            *cloudpickle.cloudpickle.list_registry_pickle_by_value(),
        ):
            # It would travel by name, and in this process it would keep what an earlier fold put in its cache.
            return _with_new_cache, (value.__wrapped__, value.cache_parameters())
        blueprint = blueprint_of(value)
        if blueprint is None:
            return super().reducer_override(value)
        return blueprint.make, blueprint.arguments, blueprint.state, None, None, blueprint.fill


def _with_new_cache(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _by_value(job: Any, own: OwnClassifier) -> bytes:
    with travelling(own.code.modules):
        # A module that holds something like a lock cannot travel. The fold then imports it from its file.
        late_modules = {name: module for name, module in own.code.late_modules.items() if _can_travel(name, module)}
        try:
            return _pickled((job, late_modules))
        except Exception as error:
            raise JobFailed(
                f"The classifier cannot be sent to a worker ({error}). Let its constructor store settings only."
            ) from error


def _can_travel(name: str, module: ModuleType) -> bool:
    try:
        _pickled(module)
    except Exception as error:
        warn(f"The module {name} cannot be copied ({error}), so each fold imports it anew, without later changes.")
        return False
    return True


def _pickled(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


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
