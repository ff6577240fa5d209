"""Stand-ins for two activations of `jax.nn`. A trace names them, so that they can be applied in any order of axes."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax
import jax.numpy as jnp

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored

_jax_gelu, _jax_relu = jax.nn.gelu, jax.nn.relu


@jax.jit
def ecgdl_relu(x: Tensor) -> Tensor:
    return _jax_relu(x)


@jax.jit
def ecgdl_gelu(x: Tensor) -> Tensor:
    return _exact_gelu(x)


def _gelu(x: Tensor, approximate: bool = True) -> Tensor:
    is_covered = not approximate and jnp.result_type(x) == jnp.float32
    return ecgdl_gelu(x) if is_covered else _jax_gelu(x, approximate)


@jax.custom_vjp
def _exact_gelu(x: Tensor) -> Tensor:
    """JAX's own takes `erfc`, which costs several times as much as `erf`."""
    return x * _normal_below(x)


def _normal_below(x: Tensor) -> Tensor:
    return 0.5 + 0.5 * jax.lax.erf(x * math.sqrt(0.5))


def _backward(x: Tensor, gradient: Tensor) -> tuple[Tensor]:
    x = stored(x)  # or XLA keeps the parts that the forward pass has too, which is slower than computing them again
    density = jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
    return (gradient * (_normal_below(x) + x * density),)


_exact_gelu.defvjp(lambda x: (_exact_gelu(x), x), _backward)


@contextmanager
def standing_in() -> Iterator[None]:
    """Within the block, Keras and a user's code call the stand-ins."""
    vars(jax.nn).update(relu=ecgdl_relu, gelu=_gelu)
    try:
        yield
    finally:
        vars(jax.nn).update(relu=_jax_relu, gelu=_jax_gelu)


BY_TRACED_NAME: dict[str, Callable[[Tensor], Tensor]] = {"ecgdl_relu": ecgdl_relu, "ecgdl_gelu": ecgdl_gelu}
