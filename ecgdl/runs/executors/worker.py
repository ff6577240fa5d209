"""A child process that runs jobs.

A Keras back end, its threads and its device are fixed when it is imported, so each needs a process with its own
environment. The process also keeps the back end's log noise off the terminal, turns a crash into one failed fold,
and ends as soon as its parent does. Parent and child exchange pickles over their own pipes only.
"""

import contextlib
import importlib
import io
import os
import pickle
import queue
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

from threadpoolctl import threadpool_limits

from ecgdl._own_code.origins import is_installed
from ecgdl._support.garbage import lasting_objects
from ecgdl._support.paths import PACKAGE
from ecgdl.errors import EcgdlWarning, warn
from ecgdl.runs.job import Job, JobFailed, Progress, describe

CAN_FORK = sys.platform == "linux"  # Windows has no fork, and macOS's libraries do not survive one
FIRST_JOB_WAIT_S = 120  # then a worker that forks ends, since one that was started in vain only holds memory

_LOG_TAIL_BYTES = 4000
_EXIT_WAIT_S = 5
_ANSWERED_STATUS = 113  # not 0, with which a user's code may exit before there is an answer
# Linux and macOS end such a process with SIGKILL. Windows has STATUS_NO_MEMORY and STATUS_COMMITMENT_LIMIT.
_OUT_OF_MEMORY_STATUSES = (-9, 0xC0000017, 0xC000012D)
# What every fold of a network imports. None of it may compute as it loads.
_PRELOADED = ("keras", "ecgdl.runs.fold", "ecgdl.models.training.trainer", "pyarrow.parquet")


def can_fork_for(job: Job) -> bool:
    """Whether a job can run in a copy of a process that has imported Keras.

    A copy has none of the original's threads or devices. On a processor, JAX and PyTorch start neither until they
    first compute.
    """
    starts_late = job.environment.get("KERAS_BACKEND") in ("jax", "torch") and not job.gpu
    return job.starts_with_keras and starts_late and CAN_FORK


class _Adoption(NamedTuple):
    """What a worker that was started ahead takes on: the variables and the folder that a new one would have."""

    variables: Mapping[str, str]
    folder: str

    def apply(self) -> None:
        import jax

        os.chdir(self.folder)
        os.environ.update(self.variables)
        # These libraries have read their variables already.
        threadpool_limits(int(self.variables["OMP_NUM_THREADS"]))
        jax.config.update("jax_compilation_cache_dir", self.variables["JAX_COMPILATION_CACHE_DIR"])
        most_bytes = int(self.variables.get("JAX_COMPILATION_CACHE_MAX_SIZE", -1))
        jax.config.update("jax_compilation_cache_max_size", most_bytes)
        least_s = float(self.variables["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"])
        jax.config.update("jax_persistent_cache_min_compile_time_secs", least_s)


class Worker:
    """The parent's end of one process.

    Args:
        forks: Whether the process runs each job in a new copy of itself.
    """

    def __init__(self, environment: Mapping[str, str], forks: bool = False) -> None:
        self.environment, self.forks = dict(environment), forks
        self.started = time.monotonic()
        self._adoption: _Adoption | None = None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the process
        # The child must run the same ecgdl, also where that is a checkout.
        home = str(PACKAGE.absolute().parent)
        first = [] if is_installed(home) else [home]
        loop = "serve_in_forks" if forks else "serve"
        start = f"import sys; sys.path[:0] = {first!r}; from {__name__} import {loop}; {loop}()"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=_all_variables(environment),
            **_own_process_group(),
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def adopt(self, environment: Mapping[str, str]) -> None:
        """Give other variables to a worker that forks on JAX and has run nothing. They go with its first job."""
        self.environment = dict(environment)
        self._adoption = _Adoption(_all_variables(environment), os.getcwd())

    def run(self, job: Job, progress: Progress) -> Any:
        """Run a job and return its result."""
        assert self._process.stdin and self._process.stdout
        try:
            if self._adoption:
                _send(self._process.stdin, self._adoption)
                self._adoption = None
            _send(self._process.stdin, job)
            while True:
                kind, *content = pickle.load(self._process.stdout)  # noqa: S301
                if kind == "progress":
                    progress(*content)
                elif kind == "warning":
                    warn(*content)
                else:
                    break
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            raise JobFailed(self._obituary()) from error
        if kind == "failed":
            raise JobFailed(*content)
        return content[0]

    def kill(self) -> None:
        """End the process now. Safe to call from any thread."""
        if sys.platform == "linux" and self.forks and self.alive:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)  # its fork too
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        for file in (self._process.stdin, self._process.stdout, self._log):
            with contextlib.suppress(OSError):
                file.close()  # type: ignore[union-attr]

    def _obituary(self) -> str:
        # A process closes its pipes a moment before it ends. Killing it then would hide its own status.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
        self.kill()
        status = self._process.returncode
        hint = ""
        if status in _OUT_OF_MEMORY_STATUSES:
            hint = " It may have run out of memory: try fewer --jobs or a smaller batch_size."
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES, 0))
        return f"The worker process died with status {status}.{hint}\n\n{self._log.read().decode(errors='replace')}"


def _all_variables(environment: Mapping[str, str]) -> dict[str, str]:
    # The hash seed decides the order of a set of strings.
    return {**os.environ, "PYTHONHASHSEED": "0", **environment}


def _own_process_group() -> dict[str, Any]:
    """The arguments of `Popen` that leave Ctrl-C to the parent, which decides what stops."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _take_pipes() -> tuple[io.BufferedReader, IO[bytes]]:
    """Move the pipes from and to the parent off the standard streams, and return them in that order."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    # On Windows, loading a compiled library can hang while another thread waits on standard input.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)  # a stray print must not end up among the replies
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # The default on Windows cannot encode Keras's progress bar, so printing it would fail the job.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    return requests, replies


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """The main loop of a child that runs one job after another."""
    requests, replies = _take_pipes()
    jobs: queue.Queue[Job] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    _hide_unused_tensorflow()
    while True:
        _answer(jobs.get(), replies)


def serve_in_forks() -> None:
    """The main loop of a child that imports Keras once, and runs each job in a new copy of itself.

    It never unpickles a job's function, so no job can leave anything behind for the next.
    """
    if sys.platform != "linux":
        raise NotImplementedError
    requests, replies = _take_pipes()
    _hide_unused_tensorflow()
    with lasting_objects():
        for module in _PRELOADED:
            importlib.import_module(module)

    if not select.select([requests], [], [], FIRST_JOB_WAIT_S)[0]:
        return
    while requests.peek(1):
        job = pickle.load(requests)  # noqa: S301
        if isinstance(job, _Adoption):
            job.apply()
            continue
        fork = os.fork()
        if fork == 0:
            threading.Thread(target=_end_with_parent, args=(requests.fileno(),), daemon=True).start()
            _answer(job, replies)
            os._exit(_ANSWERED_STATUS)
        status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
        if status != _ANSWERED_STATUS:
            _end_with_status(status)


def _hide_unused_tensorflow() -> None:
    """Keras imports TensorFlow if it can, which costs seconds and hundreds of MB."""
    if os.environ.get("KERAS_BACKEND") in ("jax", "torch"):
        sys.modules["tensorflow"] = None  # type: ignore[assignment]


def _answer(job: Job, replies: IO[bytes]) -> None:
    """Run a job, and send its progress, its warnings and its result."""

    def forward(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, EcgdlWarning):
            _send(replies, ("warning", str(message)))

    warnings.showwarning = forward
    sys.path += [path for path in job.import_paths if path not in sys.path]
    try:
        function = pickle.loads(job.function)  # noqa: S301
        reply = ("done", function(lambda share, text: _send(replies, ("progress", share, text))))
    except Exception as error:
        reply = ("failed", describe(error))
    _send(replies, reply)


def _listen(requests: IO[bytes], jobs: "queue.Queue[Job]") -> None:
    try:
        while True:
            jobs.put(pickle.load(requests))  # noqa: S301
    finally:
        # The pipe closes when the parent dies, even by SIGKILL.
        os._exit(0)


def _end_with_parent(requests: int) -> None:
    """Wait for the pipe to close. Reading it would take away the next job."""
    if sys.platform != "linux":
        raise NotImplementedError
    pipe = select.poll()
    pipe.register(requests, select.POLLHUP)
    pipe.poll()
    os._exit(0)


def _end_with_status(status: int) -> None:
    """End as a fork did, so that the parent sees the cause. A negative status is a signal."""
    if status < 0:
        with contextlib.suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status)
