"""Spreading work that holds Python's lock over the cores, in copies of this process."""

import os
import pickle
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain
from typing import Generic, TypeVar

from ecgdl._support.threads import usable_threads

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


@contextmanager
def in_forks(
    work: Callable[[_Piece], _Result], pieces: Sequence[_Piece], least_share: int
) -> Iterator[Iterator[tuple[_Piece, _Result]]]:
    """Each piece with its result, in no set order. `work` must have no other effect, and start no threads of a library.

    Args:
        least_share: The fewest pieces that are worth a process.
    """
    # Another thread may hold a lock, which nothing would release in a copy.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    processes = max(min(usable_threads(), len(pieces) // least_share), 1) if can_fork else 1
    own, *others = (pieces[first::processes] for first in range(processes))
    with ExitStack() as stack:
        forks = [stack.enter_context(closing(_Fork(work, share))) for share in others]
        yield chain(((piece, work(piece)) for piece in own), *(fork.results() for fork in forks))


class _Fork(Generic[_Piece, _Result]):
    """A copy of this process that works through some pieces. It hands their results back in an unnamed file."""

    def __init__(self, work: Callable[[_Piece], _Result], pieces: Sequence[_Piece]) -> None:
        self._work, self._pieces = work, pieces
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the process
        self._pid: int | None = None
        if sys.platform != "linux":
            raise NotImplementedError
        parent = os.getpid()
        # Python and JAX warn of libraries' idle threads. Without memory for a copy, this process does the work.
        with warnings.catch_warnings(action="ignore"), suppress(OSError):
            self._pid = os.fork()
        if self._pid == 0:
            try:
                for piece in pieces:
                    if os.getppid() != parent:
                        break
                    pickle.dump(work(piece), self._file)
                    self._file.flush()
            finally:
                os._exit(0)

    def results(self) -> Iterator[tuple[_Piece, _Result]]:
        """What the copy left undone is done here, where an error can be raised."""
        self._wait()
        self._file.seek(0)
        done = 0
        with suppress(EOFError, pickle.UnpicklingError):
            for piece in self._pieces:
                yield piece, pickle.load(self._file)  # noqa: S301
                done += 1
        for piece in self._pieces[done:]:
            yield piece, self._work(piece)

    def close(self) -> None:
        if sys.platform == "linux" and self._pid:
            os.kill(self._pid, signal.SIGKILL)
        self._wait()
        self._file.close()

    def _wait(self) -> None:
        if self._pid:
            with suppress(ChildProcessError):  # a program that ignores SIGCHLD has no status to collect
                os.waitpid(self._pid, 0)
            self._pid = None
