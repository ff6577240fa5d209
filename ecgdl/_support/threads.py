"""Spreading independent pieces of array work over the cores. NumPy, SciPy and ONNX Runtime release Python's lock."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")

# Each thread needs working memory, and further ones mostly wait for the lock.
_MOST_THREADS = 4


def in_threads(work: Callable[[_Piece], _Result], pieces: Iterable[_Piece]) -> list[_Result]:
    """The result of `work` for each piece, in order. No piece may depend on another."""
    pieces = list(pieces)
    threads = min(usable_threads(), len(pieces) - 1)
    # BLAS, which multiplies NumPy's matrices, has threads of its own. On small matrices they wait for one another,
    # and where another program holds a core, that takes many times as long as the work.
    with _blas().limit(limits=1):
        if threads < 2:
            return [work(piece) for piece in pieces]
        first = work(pieces[0])  # alone, because it may import libraries and fill caches
        with ThreadPoolExecutor(threads) as pool:
            # After an error or Ctrl-C, `map` cancels the pieces that have not started.
            return [first, *pool.map(work, pieces[1:])]


def one_ahead(pieces: Iterator[_Piece]) -> Iterator[_Piece]:
    """The same pieces, of which none may be None. A thread makes the next one while the caller has the last."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = thread.submit(next, pieces, None)
            yield piece


@cache
def _blas() -> ThreadpoolController:
    """Found once, since the search takes longer than filtering a short record."""
    return ThreadpoolController().select(user_api="blas")


def usable_threads() -> int:
    """The cores of this process, or fewer if OMP_NUM_THREADS says so, as it does in a fold's worker."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    if allowed.isdecimal() and int(allowed):
        cores = min(cores, int(allowed))
    return min(cores, _MOST_THREADS)
