"""Running folds on Dask distributed."""

import threading
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from typing import Any

from ecgdl._own_code.packages import package_checksum
from ecgdl._support.libraries import NUMERICAL, installed_versions
from ecgdl._support.machine import Machine, this_machine
from ecgdl._support.version import __version__
from ecgdl.errors import EcgdlError, InputError, require, warn
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.job import Executor, Job, JobFailed, Progress

_CONNECT_S = 4

# On a Dask worker: its child processes, which outlive a task so that compiled networks are reused.
_children: dict[str, LocalExecutor] = {}
_children_lock = threading.Lock()


class ClusterExecutor(Executor):
    """Sends each fold to a Dask worker, which runs it in the same kind of child process as a local run does.

    Results come back to this process, which alone writes them, so a fold that Dask repeats is stored once.

    Args:
        address: The scheduler's, such as "tcp://127.0.0.1:8786".
        jobs: The most folds at once. By default, one for each thread of the cluster.
    """

    def __init__(self, address: str, jobs: int | None = None) -> None:
        self._distributed = require("distributed", "dask", "--cluster")
        self._address, self._jobs = address, jobs
        self._run = uuid.uuid4().hex
        self._client: Any = None
        self._machine: Machine | None = None

    def machine(self) -> Machine:
        if self._machine is None:
            self._connect()
            if not self._client.nthreads():
                warn(f"The scheduler at {self._address} has no worker yet. Waiting for one.")
            try:
                self._machine = self._call(this_machine)
            except ImportError as error:
                raise EcgdlError(f"The Dask workers cannot import ecgdl ({error}). Install it there.") from error
        return self._machine

    def has_room(self, job: Job, running: Sequence[Job]) -> bool:
        # If the scheduler is lost, there is none: the running folds report that.
        if self._client.status != "running":
            return False
        try:
            return len(running) < (self._jobs or sum(self._client.nthreads().values()))
        except (OSError, RuntimeError):
            return False

    def run(self, job: Job, progress: Progress) -> Any:
        progress(0, "on the cluster")
        return self._call(_run_on_worker, job, self._run, __version__, _software(job))

    def close(self) -> None:
        if self._client is None:
            return
        try:
            if self._client.status == "running":
                self._client.run(_release, self._run, on_error="ignore", callback_timeout=_CONNECT_S)
        except (OSError, RuntimeError):  # nothing is left to release on a cluster that is gone
            pass
        self._client.close(timeout=_CONNECT_S)
        self._client = None

    def _connect(self) -> None:
        try:
            self._client = self._distributed.Client(self._address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({error}). Start one with `dask scheduler`, and "
                "give the address that it prints."
            ) from error

    def _call(self, function: Any, *arguments: Any) -> Any:
        try:
            return self._client.submit(function, *arguments, pure=False).result()
        except self._distributed.KilledWorker as error:
            raise JobFailed(f"Several Dask workers died while running this fold.\n\n{error}") from error
        except (CancelledError, OSError, RuntimeError) as error:
            raise EcgdlError(
                f"Lost the Dask scheduler at {self._address} ({error}). Finished folds are kept: run again."
            ) from error


def _software(job: Job) -> dict[str, str]:
    """What this machine has of the libraries and packages that compute a job. A build, as in 2.13+cpu, may differ."""
    versions = {name: version.partition("+")[0] for name, version in installed_versions(NUMERICAL).items()}
    checksums = {name: package_checksum(name) for name in job.packages}
    return versions | {name: f"with the checksum {checksum[:8]}" for name, checksum in checksums.items() if checksum}


def _run_on_worker(job: Job, run: str, version: str, software: Mapping[str, str]) -> Any:
    if version != __version__:
        raise EcgdlError(f"A Dask worker has ecgdl {__version__}, and this run has {version}. Install the same.")
    # The manifest names this run's versions, and the next run compares its own packages with those of the folds.
    for name, here in _software(job).items():
        if software.get(name, here) != here:
            raise EcgdlError(
                f"A Dask worker has {name} {here}, and this run has {name} {software[name]}. Install the same."
            )
    with _children_lock:
        executor = _children.setdefault(run, LocalExecutor())
        # A run that was killed never releases its children.
        for other in _children.values():
            if other is not executor:
                other.close_idle()
    return executor.run(job, lambda share, text: None)


def _release(run: str) -> None:
    with _children_lock:
        executor = _children.pop(run, None)
    if executor:
        executor.close()
