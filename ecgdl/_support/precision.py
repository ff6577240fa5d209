"""The number types that Keras computes in. Keras keeps them for a whole process; ecgdl, for one classifier."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Precision(NamedTuple):
    """Keras's global settings: its dtype policy, such as "mixed_float16", and its default float type."""

    policy: str = "float32"
    floatx: str = "float32"


def current_precision() -> Precision | None:
    """What is set in this process, or None if that is float32 throughout."""
    keras: Any = sys.modules.get("keras")
    if not hasattr(keras, "config"):
        return None
    precision = Precision(keras.config.dtype_policy().name, keras.config.floatx())
    return None if precision == Precision() else precision


@contextmanager
def using_precision(precision: Precision | None) -> Iterator[None]:
    """Run a block under `precision`, or with None under float32. Whatever the block sets ends with it."""
    before = current_precision()
    _set(precision)
    try:
        yield
    finally:
        _set(before)


def _set(precision: Precision | None) -> None:
    if precision != current_precision():
        import keras

        policy, floatx = precision or Precision()
        keras.config.set_floatx(floatx)
        keras.config.set_dtype_policy(policy)
