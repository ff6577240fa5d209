"""Running jobs in worker processes on this machine."""

import os
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

from ecgdl._cache.programs import jax_variables, vouch_for_programs
from ecgdl._support.machine import Machine, this_machine
from ecgdl.errors import EcgdlError
from ecgdl.runs.executors.spares import close_spares, take_spare
from ecgdl.runs.executors.worker import Worker, can_fork_for
from ecgdl.runs.job import Executor, Job, Progress

_WORKER_GB = 2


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
        self._kept_programs: dict[str, str] | None = None

    def machine(self) -> Machine:
        return self._machine or this_machine()

    def has_room(self, job: Job, running: Sequence[Job]) -> bool:
        machine = self.machine()
        if job.gpu and sum(other.gpu for other in running) >= len(machine.gpus):
            return False
        if self._jobs is not None:
            return len(running) < self._jobs
        threads = job.threads + sum(other.threads for other in running)
        return threads <= machine.cores and (len(running) + 1) * _WORKER_GB <= machine.memory_gb

    def run(self, job: Job, progress: Progress) -> Any:
        worker = self._take(job)
        try:
            return worker.run(job, progress)
        finally:
            with self._lock:
                self._busy.remove(worker)
                if worker.alive and (worker.forks or not job.last):
                    self._idle.append(worker)
                else:
                    worker.close()
            if self._kept_programs:
                vouch_for_programs()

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

    def _compilation(self, job: Job) -> dict[str, str]:
        """Variables that let JAX keep its programs for other folds and later runs. Its key covers every constant."""
        variables = {}
        if own_folder := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
            variables["JAX_COMPILATION_CACHE_DIR"] = own_folder
        elif job.environment.get("KERAS_BACKEND") == "jax":
            if self._kept_programs is None:  # those that it has kept are checked once
                self._kept_programs = jax_variables()
            variables |= self._kept_programs
        if not job.last:
            return variables

        # Each fold has a new process, so even the quickest programs are worth a file, if only for this run.
        if not variables:
            self._programs = self._programs or tempfile.TemporaryDirectory(prefix="ecgdl-", ignore_cleanup_errors=True)
            variables["JAX_COMPILATION_CACHE_DIR"] = self._programs.name
        return variables | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}

    def _take(self, job: Job) -> Worker:
        with self._lock:
            if self._closed:
                raise EcgdlError("The run was stopped.")
            environment = dict(job.environment)
            if job.gpu and self.machine().gpus:
                taken = [worker.environment.get("CUDA_VISIBLE_DEVICES") for worker in self._busy]
                environment["CUDA_VISIBLE_DEVICES"] = min(self.machine().gpus, key=taken.count)
            of_compiler = self._compilation(job)
            environment |= of_compiler
            forks = can_fork_for(job)
            alike = (idle for idle in self._idle if idle.environment == environment and idle.forks == forks)
            worker = next((idle for idle in alike if idle.alive), None)
            if worker:
                self._idle.remove(worker)
            else:
                # Idle workers of another kind would only hold memory, or the GPU.
                self.close_idle()
                worker = take_spare(job.environment, of_compiler) if forks else None
            if worker is None:
                close_spares()
                worker = Worker(environment, forks)
            self._busy.append(worker)
            return worker
