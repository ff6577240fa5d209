"""Workers that are started on a guess, so that they import Keras while a study is still being read and planned."""

import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ecgdl.models import Engine
from ecgdl.runs.executors.worker import CAN_FORK, FIRST_JOB_WAIT_S, Worker

# The beginnings of the variables that Python and the libraries read as they load. `Worker.adopt` passes on the others.
_READ_AT_START = ("PYTHON", "LD_", "GLIBC_", "MALLOC_", "NPY_", "KERAS_", "JAX_")

_lock = threading.Lock()
_spares: list[Worker] = []
_started_with: dict[str, str] = {}


@contextmanager
def spare_workers(count: int) -> Iterator[None]:
    """Keep so many ready, within the block, for a user's network on JAX and the processor."""
    environment = Engine(backend="jax").environment()
    with _lock:
        _started_with.clear()
        _started_with.update(_read_at_start({**os.environ, **environment}))
        _spares.extend(Worker(environment, forks=True) for _ in range(count if CAN_FORK else 0))
    try:
        yield
    finally:
        close_spares()


def take_spare(of_engine: Mapping[str, str], of_compiler: Mapping[str, str]) -> Worker | None:
    """A worker that forks, with the variables of an engine and of JAX's cache. None if no spare can become one."""
    with _lock:
        # The user's file has run since they were started, and may have set a variable.
        if not _spares or _read_at_start({**os.environ, **of_engine}) != _started_with:
            return None
        if not _spares[0].alive or time.monotonic() - _spares[0].started > FIRST_JOB_WAIT_S / 2:
            return None
        worker = _spares.pop(0)
    worker.adopt({**of_engine, **of_compiler})
    return worker


def close_spares() -> None:
    with _lock:
        while _spares:
            _spares.pop().close()


def _read_at_start(variables: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in variables.items() if name.startswith(_READ_AT_START)}
