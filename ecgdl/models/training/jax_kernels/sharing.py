"""Sharing each batch among several cores.

JAX takes each core for a device of its own, and XLA divides the whole step among them. What depends on the whole
batch, as batch norm does, still sees all of it, so the result is that of one core up to rounding.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax

from ecgdl.models.base import Tensor

_AXIS = "batch"
# With less in each share, the cores spend more time waiting for each other than they save.
_LEAST_SEGMENTS = 8
_LEAST_OPERATIONS = 20_000_000


class Cores:
    """The cores that share the batches of one network.

    Args:
        batch_size: Of training. The number of cores is a power of two that divides it.
        operations: The network's multiply-adds for one segment, if they are known.
    """

    def __init__(self, batch_size: int, operations: int | None) -> None:
        least_segments = max(_LEAST_SEGMENTS, _LEAST_OPERATIONS / operations) if operations else _LEAST_SEGMENTS
        most_cores = min(jax.device_count(), batch_size / least_segments)
        self.count = 1
        while 2 * self.count <= most_cores and batch_size % (2 * self.count) == 0:
            self.count *= 2
        devices = jax.devices()[: self.count]
        self._mesh = jax.make_mesh((self.count,), (_AXIS,), (jax.sharding.AxisType.Auto,), devices=devices)

    def in_use(self) -> AbstractContextManager[Any]:
        """The block in which to call the other methods, and the compiled steps."""
        return jax.set_mesh(self._mesh) if self.count > 1 else nullcontext()

    def copied(self, arrays: Any) -> Any:
        """With the whole of each array on every core."""
        return jax.device_put(arrays, jax.P()) if self.count > 1 else arrays

    def dealt(self, batch: Any) -> Any:
        """With a share of the segments on each core."""
        if self.count == 1 or len(jax.tree.leaves(batch)[0]) % self.count:
            return self.copied(batch)
        return jax.device_put(batch, jax.P(_AXIS))


def in_shares(kernel: Callable[..., Tensor], signal: Tensor, *weights: Tensor, batch_axis: int = 2) -> Tensor:
    """`kernel(signal, *weights)`, with each core on its own segments. They are along the same axis in the result.

    `signal` may be a tuple of several. XLA cannot by itself divide a Fourier transform, a loop over segments, or a
    kernel that joins the batch with another axis.
    """
    cores = jax.sharding.get_abstract_mesh()
    if cores.empty or jax.tree.leaves(signal)[0].shape[batch_axis] % cores.size:
        return kernel(signal, *weights)
    by_segment, whole = jax.P(*[None] * batch_axis, _AXIS), [jax.P()] * len(weights)
    return jax.shard_map(kernel, in_specs=(by_segment, *whole), out_specs=by_segment, check_vma=False)(signal, *weights)
