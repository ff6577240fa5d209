"""A child process that runs jobs.

A Keras back end, its threads and its device are fixed when it is imported, so each needs a process with its own
environment. The process also keeps the back end's log noise off the terminal, turns a crash into one failed fold,
and ends as soon as its parent does. Parent and child exchange pickles over their own pipes only.
"""

import contextlib
import io
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Mapping
from typing import IO, Any

from ecgdl._own_code.origins import is_installed
from ecgdl._support.paths import PACKAGE
from ecgdl.errors import EcgdlWarning, warn
from ecgdl.runs.job import Job, JobFailed, Progress, describe

_LOG_TAIL_BYTES = 4000
_EXIT_WAIT_S = 5
# Linux and macOS end such a process with SIGKILL. Windows has STATUS_NO_MEMORY and STATUS_COMMITMENT_LIMIT.
_OUT_OF_MEMORY_STATUSES = (-9, 0xC0000017, 0xC000012D)


class Worker:
    """The parent's end of one process."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self.environment = dict(environment)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the process
        # The child must run the same ecgdl, also where that is a checkout.
        home = str(PACKAGE.absolute().parent)
        first = [] if is_installed(home) else [home]
        start = f"import sys; sys.path[:0] = {first!r}; from {__name__} import serve; serve()"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            # The hash seed decides the order of a set of strings.
            env={**os.environ, "PYTHONHASHSEED": "0", **environment},
            **_own_process_group(),
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Job, progress: Progress) -> Any:
        """Run a job and return its result."""
        assert self._process.stdin and self._process.stdout
        try:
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


def _own_process_group() -> dict[str, Any]:
    """The arguments of `Popen` that leave Ctrl-C to the parent, which decides what stops."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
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
    """The child's main loop."""
    requests, replies = _take_pipes()
    jobs: queue.Queue[Job] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    if os.environ.get("KERAS_BACKEND") in ("jax", "torch"):
        # Keras imports TensorFlow if it can, which costs seconds and hundreds of MB.
        sys.modules["tensorflow"] = None  # type: ignore[assignment]

    def forward(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, EcgdlWarning):
            _send(replies, ("warning", str(message)))

    warnings.showwarning = forward
    while True:
        job = jobs.get()
        sys.path += [path for path in job.import_paths if path not in sys.path]
        try:
            function = pickle.loads(job.function)  # noqa: S301
            reply = ("done", function(lambda share, text: _send(replies, ("progress", share, text))))
        except Exception as error:
            reply = ("failed", describe(error))
        _send(replies, reply)
        job = function = reply = None  # type: ignore[assignment]


def _listen(requests: IO[bytes], jobs: "queue.Queue[Job]") -> None:
    try:
        while True:
            jobs.put(pickle.load(requests))  # noqa: S301
    finally:
        # The pipe closes when the parent dies, even by SIGKILL.
        os._exit(0)
