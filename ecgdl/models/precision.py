"""The number types that Keras computes in. Keras keeps them for a whole process; ecgdl, for one classifier."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ecgdl.errors import InputError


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


def check_weight_types(name: str, model: Any) -> None:
    """Refuse a `keras.Model` whose weights could not be trained in the type that they ask for."""
    import keras

    types = {variable.dtype for variable in model.trainable_variables}
    if narrow := sorted(types & {"float16", "bfloat16"}):
        raise InputError(
            f"{name} keeps its weights in {narrow[0]}, in which small updates round to nothing. "
            f"Use the dtype policy 'mixed_{narrow[0]}', or float32."
        )
    if "float64" in types and keras.backend.backend() == "jax":
        raise InputError(
            f"{name} asks for float64, which JAX would round to float32. "
            "Use float32, or engine: {backend: tensorflow}."
        )


def needs_loss_scaling(model: Any) -> bool:
    """Whether a layer computes in float16, in which small gradients vanish unless the loss is scaled up."""
    return any(layer.compute_dtype == "float16" for layer in model._flatten_layers())
