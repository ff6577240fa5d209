"""Dropout with an integer hash of each position. JAX's own generator takes seconds to compile."""

import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor


def drop(x: Tensor, rate: float, seed: Tensor, axes_reversed: bool = False) -> Tensor:
    """Set a share `rate` of the values to zero, and scale up the rest. `seed` is two integers.

    With `axes_reversed`, the values that go are those that `x.T` would lose.
    """
    seed = seed.astype("uint32")
    position = jnp.arange(x.size, dtype="uint32")
    position = position.reshape(x.shape[::-1]).T if axes_reversed else position.reshape(x.shape)
    draw = _mix(position * np.uint32(0x9E3779B1) + _mix(_mix(seed[0]) + seed[1]))
    return jnp.where(draw >= np.uint32(rate * 2**32), x * (1 / (1 - rate)), 0.0)


def _mix(bits: Tensor) -> Tensor:
    """The finaliser of MurmurHash3: each bit of the input flips each bit of the output half the time."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits = (bits ^ (bits >> np.uint32(shift))) * np.uint32(factor)
    return bits
