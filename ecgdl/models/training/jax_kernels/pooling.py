"""Pooling of a flipped signal, from (channels, length, batch) to (channels, outputs, batch)."""

import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.geometry import geometry
from ecgdl.models.training.jax_kernels.tiles import Tiling, cut

LARGEST_POOL = 8  # each sample of a pool is one more operation to compile


def max_pool(x: Tensor, size: int, stride: int, same: bool) -> Tensor:
    """As comparisons, whose gradient is far cheaper than JAX's scatter. Of equal values, the first wins."""
    tiles = cut(x, _pools(x, size, stride, same), -np.inf)
    best, *others = jnp.unstack(tiles, axis=1)
    for other in others:
        best = jnp.where(best < other, other, best)
    return best


def mean_pool(x: Tensor, size: int, stride: int, same: bool) -> Tensor:
    """The padding is not counted."""
    pools = _pools(x, size, stride, same)
    samples = pools.within_signal().sum(axis=0, dtype=np.float32)
    return sum(jnp.unstack(cut(x, pools), axis=1)) / samples[:, None]


def _pools(x: Tensor, size: int, stride: int, same: bool) -> Tiling:
    length = x.shape[1]
    outputs, left = geometry(length, size, stride, same)
    return Tiling(length, start=-left, width=size, step=stride, count=outputs)
