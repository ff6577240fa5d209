"""What XLA, JAX's compiler, is told so that these kernels are fast on a CPU: its settings, and what to store."""

from functools import cache

import jax
import numpy as np

from ecgdl.models.base import Tensor

WANTED: dict[str, str | int] = {
    "xla_disable_hlo_passes": "cse_barrier_expander",  # or XLA ignores `stored`
    "xla_cpu_prefer_vector_width": 512,  # in bits; a processor without such vectors uses its widest
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # reads a result while it is still in the cache
}


@cache
def compiler_options() -> dict[str, str | int]:
    """Those of the wanted settings that the installed release of XLA has."""
    return {name: value for name, value in WANTED.items() if _is_known(name, value)}


def _is_known(name: str, value: str | int) -> bool:
    try:
        jax.jit(lambda x: x + 1, compiler_options={name: value})(np.zeros(2, np.float32))
    except RuntimeError:
        return False
    return True


def stored(x: Tensor) -> Tensor:
    """`x` itself, computed once and kept in memory. So is its gradient. It changes speed and nothing else."""
    return jax.lax.optimization_barrier(x)
