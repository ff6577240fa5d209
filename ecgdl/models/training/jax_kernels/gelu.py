"""The exact GELU. JAX's own takes `erfc`, which costs several times as much as `erf`."""

import math

import jax
import jax.numpy as jnp

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored


@jax.custom_vjp
def gelu(x: Tensor) -> Tensor:
    return x * _normal_below(x)


def _normal_below(x: Tensor) -> Tensor:
    return 0.5 + 0.5 * jax.lax.erf(x * math.sqrt(0.5))


def _backward(x: Tensor, gradient: Tensor) -> tuple[Tensor]:
    x = stored(x)  # or XLA keeps the parts that the forward pass has too, which is slower than computing them again
    density = jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
    return (gradient * (_normal_below(x) + x * density),)


gelu.defvjp(lambda x: (gelu(x), x), _backward)
