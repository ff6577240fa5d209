"""A network's first weights: drawing them with NumPy, and checking their number types.

JAX compiles a random generator for every shape of weight, about a second each. These draw from the same
distributions at once, and give a seed the same weights on every back end.

Inside a `keras.StatelessScope`, Keras makes variables without values, and runs their initialisers when the scope ends.
That leaves a moment to give them quicker ones.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ecgdl._support.keras_internals import ValueNeeded, set_waiting_initializer, waiting_initializer, without_values
from ecgdl.errors import InputError

_TRUNCATED_DEVIATION = 0.87962566103423978  # of a unit normal cut at -2 and 2
# Keras refuses a variable made from an array with a ValueError, which it may pass on as one of the other two.
_NEEDS_VALUES = (ValueNeeded, ValueError, TypeError, RuntimeError)


def build_seeded(build: Callable[[], Any], seed: int) -> Any:
    """The `keras.Model` that `build` makes. All that it draws follows from `seed`."""
    import keras

    if keras.backend.backend() != "torch":  # a PyTorch module draws its own
        keras.utils.set_random_seed(seed)
        with suppress(*_NEEDS_VALUES), without_values():
            model = build()
            _use_quick_initializers(model.variables)
            return model
    # It loads or computes weights as it goes, so it is built as Keras would. A mistake in it shows now too.
    keras.utils.set_random_seed(seed)
    return build()


def build_quickly(optimizer: Any, variables: Sequence[Any]) -> None:
    """`optimizer.build(variables)`, with its first values made by NumPy too."""
    import keras

    kind = type(getattr(optimizer, "inner_optimizer", optimizer))
    if kind not in (keras.optimizers.Adam, keras.optimizers.AdamW) or keras.backend.backend() == "torch":
        optimizer.build(variables)  # another may assign to its variables as it makes them
        return
    with keras.StatelessScope():
        optimizer.build(variables)
        _use_quick_initializers(optimizer.variables)


def _use_quick_initializers(variables: Iterable[Any]) -> None:
    """Have NumPy fill those of the variables that are waiting for one of the usual initialisers."""
    import keras

    draws = {
        keras.initializers.VarianceScaling.__call__: _variance_scaling,
        keras.initializers.Orthogonal.__call__: _orthogonal,
        keras.initializers.Zeros.__call__: lambda _, shape: np.zeros(shape),
        keras.initializers.Ones.__call__: lambda _, shape: np.ones(shape),
    }
    for variable in variables:
        initializer = waiting_initializer(variable)
        draw = draws.get(type(initializer).__call__)
        has_plain_seed = isinstance(getattr(initializer, "seed", 0), int)
        if draw and has_plain_seed and getattr(initializer, "input_axes", None) is None and variable.dtype == "float32":
            set_waiting_initializer(variable, partial(_drawn, draw, initializer))


def _drawn(draw: Callable[..., np.ndarray], initializer: Any, shape: tuple[int, ...], dtype: str) -> Any:
    import keras

    values = draw(initializer, tuple(shape)).astype(dtype)
    if keras.backend.backend() != "jax":
        return keras.ops.convert_to_tensor(values)
    import jax

    return jax.device_put(values)  # converting them would compile a program for each shape


def _variance_scaling(initializer: Any, shape: tuple[int, ...]) -> np.ndarray:
    random = np.random.default_rng(initializer.seed)
    field = math.prod(shape[:-2])
    fan_in, fan_out = (shape[-2] * field, shape[-1] * field) if len(shape) > 1 else (math.prod(shape),) * 2
    fan = {"fan_in": fan_in, "fan_out": fan_out}.get(initializer.mode, (fan_in + fan_out) / 2)
    deviation = math.sqrt(initializer.scale / max(fan, 1))
    if initializer.distribution == "uniform":
        return random.uniform(-1, 1, shape) * math.sqrt(3) * deviation
    values = random.standard_normal(shape)
    if initializer.distribution == "untruncated_normal":
        return values * deviation
    while (beyond := np.abs(values) > 2).any():
        values[beyond] = random.standard_normal(beyond.sum())
    return values * deviation / _TRUNCATED_DEVIATION


def _orthogonal(initializer: Any, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = math.prod(shape[:-1]), shape[-1]
    normal = np.random.default_rng(initializer.seed).standard_normal((max(rows, columns), min(rows, columns)))
    q, r = np.linalg.qr(normal)
    q *= np.sign(np.diag(r))
    return initializer.gain * (q.T if rows < columns else q).reshape(shape)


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
