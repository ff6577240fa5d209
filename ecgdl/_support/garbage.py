"""Sparing Python's garbage collector the objects of large libraries."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_objects() -> Iterator[None]:
    """For a block of imports. What they make is there to stay, so it is never searched for garbage.

    With Keras loaded, each search takes a quarter of a second, and in a fork it would copy the memory that it reads.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
