"""Where jobs run: in worker processes on this machine, or in this process."""

import os
import pickle
import sys
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from ecgdl import checks
from ecgdl.errors import EcgdlError, InputError
from ecgdl.machine import Machine, this_machine
from ecgdl.models import Engine
from ecgdl.models.precision import using_precision
from ecgdl.runs.worker import JobFailed, Parcel, Progress, Worker, describe

_WORKER_GB = 2


class Executor(ABC):
    """Runs parcels. `run` blocks, and is called from a thread for each running parcel."""

    def machine(self) -> Machine:
        """The machine that will do the work."""
        return this_machine()

    def resolved(self, engine: Engine) -> Engine:
        """An engine with its open choices made, or an `InputError` if it cannot run here."""
        return engine.resolved(self.machine())

    @abstractmethod
    def has_room(self, parcel: Parcel, running: Sequence[Parcel]) -> bool:
        """Whether a parcel can start beside one or more running ones."""

    @abstractmethod
    def run(self, parcel: Parcel, progress: Progress) -> Any:
        """The job's result. Raises `JobFailed` if the job is at fault, and `EcgdlError` if the executor is."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever still runs."""


def choose_executor(jobs: int | None = None, cluster: str | None = None) -> Executor:
    """The executor for `--jobs` and `--cluster`. It starts nothing until it is given a parcel."""
    if jobs is not None:
        checks.whole_number("jobs", jobs, least=0, most=4096)
    if cluster is not None:
        from ecgdl.runs.cluster import ClusterExecutor

        return ClusterExecutor(cluster, jobs)
    return InlineExecutor() if jobs == 0 else LocalExecutor(jobs)


class LocalExecutor(Executor):
    """Worker processes that are kept from fold to fold, so that a built-in network is compiled once in each.

    Args:
        jobs: How many folds run at once. By default, as many as the cores and the memory allow.
        machine: By default, this one.
    """

    def __init__(self, jobs: int | None = None, machine: Machine | None = None) -> None:
        self._jobs, self._machine = jobs, machine
        self._lock = threading.RLock()
        self._idle: list[Worker] = []
        self._busy: list[Worker] = []
        self._closed = False
        self._programs: tempfile.TemporaryDirectory[str] | None = None

    def machine(self) -> Machine:
        return self._machine or this_machine()

    def has_room(self, parcel: Parcel, running: Sequence[Parcel]) -> bool:
        machine = self.machine()
        if parcel.gpu and sum(other.gpu for other in running) >= len(machine.gpus):
            return False
        if self._jobs is not None:
            return len(running) < self._jobs
        threads = parcel.threads + sum(other.threads for other in running)
        return threads <= machine.cores and (len(running) + 1) * _WORKER_GB <= machine.memory_gb

    def run(self, parcel: Parcel, progress: Progress) -> Any:
        worker = self._take(parcel)
        try:
            return worker.run(parcel, progress)
        finally:
            with self._lock:
                self._busy.remove(worker)
                if worker.alive and not parcel.last:
                    self._idle.append(worker)
                else:
                    worker.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            self.close_idle()
            if self._programs:
                self._programs.cleanup()

    def close_idle(self) -> None:
        """End the workers that run nothing now."""
        with self._lock:
            while self._idle:
                self._idle.pop().close()

    def _shared_compilation(self) -> dict[str, str]:
        """Variables that let processes of one fold each share what JAX compiles. Its key covers every constant."""
        self._programs = self._programs or tempfile.TemporaryDirectory(prefix="ecgdl-", ignore_cleanup_errors=True)
        return {
            "JAX_COMPILATION_CACHE_DIR": os.environ.get("JAX_COMPILATION_CACHE_DIR", self._programs.name),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }

    def _take(self, parcel: Parcel) -> Worker:
        with self._lock:
            if self._closed:
                raise EcgdlError("The run was stopped.")
            environment = dict(parcel.environment)
            if parcel.gpu and self.machine().gpus:
                taken = [worker.environment.get("CUDA_VISIBLE_DEVICES") for worker in self._busy]
                environment["CUDA_VISIBLE_DEVICES"] = min(self.machine().gpus, key=taken.count)
            if parcel.last:
                environment |= self._shared_compilation()
            worker = next((idle for idle in self._idle if idle.alive and idle.environment == environment), None)
            if worker:
                self._idle.remove(worker)
            else:
                # Idle workers of another kind would only hold memory, or the GPU.
                self.close_idle()
                worker = Worker(environment)
            self._busy.append(worker)
            return worker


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
            with patch.dict(os.environ, parcel.environment), using_precision(None):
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
