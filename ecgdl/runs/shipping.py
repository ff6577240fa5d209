"""Packing a job for another process, with the user's own classes inside."""

import os
import sys
import threading
from collections.abc import Collection
from typing import Any

import cloudpickle

from ecgdl.identity import is_installed
from ecgdl.models import Engine
from ecgdl.runs.worker import JobFailed, Parcel

_registry_lock = threading.Lock()


def pack(job: Any, engine: Engine, user_modules: Collection[str]) -> Parcel:
    """The code of `user_modules` travels by value: the worker runs what was hashed, and needs no copy of the file."""
    modules = [sys.modules[name] for name in user_modules if name in sys.modules and name != "__main__"]
    with _registry_lock:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            payload = cloudpickle.dumps(job)
        except Exception as error:
            raise JobFailed(
                f"The classifier cannot be sent to a worker ({error}). Let its constructor store settings only."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    paths = [os.path.abspath(path) for path in sys.path if user_modules and not is_installed(path)]
    return Parcel(payload, engine.environment(), engine.threads or 1, engine.device == "gpu", paths)
