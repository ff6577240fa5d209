"""Telling XLA, JAX's compiler, where to store a result and not to merge its computation into the next."""

from functools import cache

import jax
import numpy as np

from ecgdl.models.base import Tensor

_KEEP_BARRIERS = {"xla_disable_hlo_passes": "cse_barrier_expander"}


def stored(x: Tensor) -> Tensor:
    """`x` itself, computed once and kept in memory. So is its gradient. It changes speed and nothing else."""
    return jax.lax.optimization_barrier(x)


@cache
def compiler_options() -> dict[str, str]:
    """What makes XLA heed `stored` on a CPU. Empty for a release of XLA that cannot."""
    try:
        jax.jit(lambda x: stored(x + 1) * 2, compiler_options=_KEEP_BARRIERS)(np.zeros(2, np.float32))
    except RuntimeError:
        return {}
    return _KEEP_BARRIERS
