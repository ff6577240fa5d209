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
from ecgdl.errors import warn
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.job import Executor, Job, JobFailed, Progress, describe


class InlineExecutor(Executor):
    """Runs folds in the calling process, where a debugger and `print` work. The process's threads stay as they are."""

    def __init__(self) -> None:
        self._others = LocalExecutor(jobs=1)

    def machine(self) -> Machine:
        """This one. If Keras is loaded, its back end is the one to choose where the choice is open."""
        return replace(this_machine(), preferred_backend=_loaded_backend())

    def has_room(self, job: Job, running: Sequence[Job]) -> bool:
        return False

    def run(self, job: Job, progress: Progress) -> Any:
        backend, loaded = job.environment.get("KERAS_BACKEND"), _loaded_backend()
        if backend and loaded and backend != loaded:
            warn(f"This process has loaded Keras with {loaded}, so folds on {backend} run in a worker.")
            return self._others.run(job, progress)
        try:
            # The precision that this process has set is for the user's own classifiers, whose jobs set it again.
            with _environment(job.environment), using_precision(None):
                return pickle.loads(job.function)(progress)  # noqa: S301
        except Exception as error:
            raise JobFailed(describe(error)) from error

    def close(self) -> None:
        self._others.close()


def _loaded_backend() -> str | None:
    keras = sys.modules.get("keras")
    return keras.backend.backend() if keras else None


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
