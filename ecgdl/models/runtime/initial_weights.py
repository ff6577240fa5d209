"""Drawing a network's first weights with NumPy.

JAX compiles a random generator for every shape of weight, about a second each. These draw from the same
distributions at once, and give a seed the same weights on every back end.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import keras
import numpy as np

_TRUNCATED_DEVIATION = 0.87962566103423978  # of a unit normal cut at -2 and 2


@contextmanager
def seeded_initializers(seed: int) -> Iterator[None]:
    """Within the block, all that a new model draws follows from `seed`."""
    keras.utils.set_random_seed(seed)
    replacements = {
        keras.initializers.VarianceScaling: _variance_scaling,
        keras.initializers.Orthogonal: _orthogonal,
        keras.initializers.Zeros: lambda _, shape: np.zeros(shape),
        keras.initializers.Ones: lambda _, shape: np.ones(shape),
    }
    with ExitStack() as stack:
        for cls, draw in replacements.items():
            stack.enter_context(patch.object(cls, "__call__", _replacing(cls.__call__, draw)))
        yield


def _replacing(original: Any, draw: Any) -> Any:
    def call(self: Any, shape: Sequence[int], dtype: str | None = None, **options: Any) -> Any:
        ordinary = isinstance(getattr(self, "seed", 0), int) and getattr(self, "input_axes", None) is None
        if options or not ordinary or dtype not in (None, "float32"):
            return original(self, shape, dtype, **options)
        return keras.ops.convert_to_tensor(draw(self, tuple(shape)).astype(np.float32))

    return call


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
