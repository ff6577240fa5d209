"""What XLA, JAX's compiler, is told so that these kernels are fast on a CPU: its settings, and what to store."""

import jax

from ecgdl.models.base import Tensor

_UNWANTED_PASSES = (
    "cse_barrier_expander",  # would ignore `stored`
    "tree_reduction_rewriter",  # splits a long sum in two, and makes it ten times slower
    "cpu-parallel-task-assigner",  # cores gain far more from sharing a batch than from sharing each operation
)
COMPILER_OPTIONS: dict[str, str | int] = {
    "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES),
    "xla_cpu_prefer_vector_width": 512,  # in bits; a processor without such vectors uses its widest
    # In seconds. Cores that share a batch wait for each other, even while a laptop sleeps.
    "xla_cpu_collective_call_warn_stuck_seconds": 10**8,
    "xla_cpu_collective_call_terminate_timeout_seconds": 10**8,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # reads a result while it is still in the cache
}


def stored(x: Tensor) -> Tensor:
    """`x` itself, computed once and kept in memory. So is its gradient. It changes speed and nothing else."""
    return jax.lax.optimization_barrier(x)


def summed(x: Tensor) -> Tensor:
    """The sum along the outermost axis. XLA is up to ten times slower if it fuses that with other steps."""
    return stored(stored(x).sum(0))
