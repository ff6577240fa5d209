"""Dropout with an integer hash of each position. JAX's own generator takes seconds to compile."""

import math

import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored


def drop(x: Tensor, rate: float, seed: Tensor, draws: tuple[int, ...]) -> Tensor:
    """Set a share `rate` of the values to zero, and scale up the rest. `seed` is two integers.

    Args:
        draws: The shape of `x`, or with 1 for each axis along which one draw holds.
    """
    seed = seed.astype("uint32")
    position = jnp.arange(math.prod(draws), dtype="uint32").reshape(draws)
    draw = _mix(position * np.uint32(0x9E3779B1) + _mix(_mix(seed[0]) + seed[1]))
    is_kept = draw >= np.uint32(rate * 2**32)
    if draws == x.shape:
        return jnp.where(is_kept, x * (1 / (1 - rate)), 0.0)
    return x * stored(is_kept * np.float32(1 / (1 - rate)))


def separate_seeds(seed: Tensor, count: int) -> Tensor:
    """So many seeds from one, shaped (count, 2)."""
    first, second = seed.astype("uint32")
    return jnp.stack([_mix(first) + jnp.arange(count, dtype="uint32"), jnp.full(count, second)], axis=1)


def _mix(bits: Tensor) -> Tensor:
    """The finaliser of MurmurHash3: each bit of the input flips each bit of the output half the time."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits = (bits ^ (bits >> np.uint32(shift))) * np.uint32(factor)
    return bits
