"""Pooling of a flipped signal, from (channels, length, batch) to (channels, outputs, batch)."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.tiles import Tiling, cut, rows

LARGEST_POOL = 8  # each sample of a pool is one more operation to compile


def total(x: Tensor, pools: Tiling) -> Tensor:
    return sum(jnp.unstack(cut(x, pools), axis=1))


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def maximum(x: Tensor, pools: Tiling) -> Tensor:
    return _maximum_and_winner(x, pools)[0]


def _maximum_and_winner(x: Tensor, pools: Tiling) -> tuple[Tensor, Tensor]:
    """Each pool's greatest value, and its offset in the pool. Of equal values, the first wins."""
    best, *others = (
        rows(x, *at_offset, -np.inf) for at_offset in zip(pools.times(), pools.within_signal(), strict=True)
    )
    winner = jnp.zeros(best.shape, np.int8)
    for offset, other in enumerate(others, start=1):
        winner = jnp.where(other > best, np.int8(offset), winner)
        best = jnp.maximum(best, other)
    return stored(best), stored(winner)


def _gradient_to_winners(pools: Tiling, winner: Tensor, gradient: Tensor) -> tuple[Tensor]:
    """As comparisons, which are far cheaper than the scatter of JAX's own gradient."""
    total = 0
    for cover in pools.covers():
        has_won = rows(winner, cover.tile, cover.exists, -1) == cover.offset[:, None].astype(np.int8)
        total += jnp.where(has_won, rows(gradient, cover.tile, cover.exists), 0)
    return (total,)


maximum.defvjp(_maximum_and_winner, _gradient_to_winners)
