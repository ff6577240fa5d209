"""Running jobs in the calling process: `--jobs 0`."""

import os
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ecgdl._support.machine import Machine, this_machine
from ecgdl._support.precision import using_precision
from ecgdl.errors import InputError
from ecgdl.models import Engine
from ecgdl.runs.executors.base import Executor
from ecgdl.runs.executors.worker import JobFailed, Parcel, Progress, describe


class InlineExecutor(Executor):
    """Runs folds in the calling process, where a debugger and `print` work. The process's threads stay as they are."""

    def machine(self) -> Machine:
        keras = sys.modules.get("keras")
        return replace(this_machine(), backends=(keras.backend.backend(),)) if keras else this_machine()

    def has_room(self, parcel: Parcel, running: Sequence[Parcel]) -> bool:
        return False

    def run(self, parcel: Parcel, progress: Progress) -> Any:
        self._check_backend(parcel.environment.get("KERAS_BACKEND"))
        try:
            # The precision that this process has set is for the user's own classifiers, whose jobs set it again.
            with _environment(parcel.environment), using_precision(None):
                return pickle.loads(parcel.job)(progress)  # noqa: S301
        except Exception as error:
            raise JobFailed(describe(error)) from error

    def resolved(self, engine: Engine) -> Engine:
        if engine.backend in this_machine().backends:
            self._check_backend(engine.backend)
        return super().resolved(engine)

    def close(self) -> None:
        pass

    def _check_backend(self, backend: str | None) -> None:
        if backend not in (None, *self.machine().backends):
            raise InputError(
                f"This experiment runs on {backend}, and this process has loaded Keras with another back end. "
                f"Run with jobs of 1 or more, or set KERAS_BACKEND={backend}."
            )


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for a block. Whatever the block itself sets ends with it too."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
