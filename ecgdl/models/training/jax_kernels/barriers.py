"""Telling XLA, JAX's compiler, where to store a result and not to merge its computation into the next."""

import jax

from ecgdl.models.base import Tensor


def stored(x: Tensor) -> Tensor:
    """`x` itself, computed once and kept in memory. So is its gradient. It changes speed and nothing else."""
    return jax.lax.optimization_barrier(x)
