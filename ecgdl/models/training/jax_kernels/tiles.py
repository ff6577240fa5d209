"""Cutting a flipped signal into tiles: stretches of one width at even steps, which may overlap."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor


class Tiling(NamedTuple):
    """Where the tiles lie in a signal. All numbers are samples but `count`.

    Attributes:
        length: Of the signal.
        start: Of the first tile. It is negative if that tile begins in the padding.
    """

    length: int
    start: int
    width: int
    step: int
    count: int

    def times(self) -> np.ndarray:
        """The time of each sample of each tile, shaped (width, count)."""
        return self.start + np.arange(self.width)[:, None] + self.step * np.arange(self.count)

    def within_signal(self) -> np.ndarray:
        """Which of the `times` are not in the padding."""
        times = self.times()
        return (times >= 0) & (times < self.length)


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def cut(x: Tensor, tiling: Tiling, fill: float = 0.0) -> Tensor:
    """From (channels, length, batch) to (channels, width, count, batch). Samples beyond the ends are `fill`."""
    return _rows(x, tiling.times(), tiling.within_signal(), fill)


def overlap_add(tiles: Tensor, tiling: Tiling) -> Tensor:
    """From (channels, width, count, batch) to (channels, length, batch): the sum of the tiles at each time."""
    channels, _, _, batch = tiles.shape
    rows = tiles.reshape(channels, -1, batch)
    last_tile, offset_in_last = np.divmod(np.arange(tiling.length) - tiling.start, tiling.step)
    total = 0
    for back in range(-(-tiling.width // tiling.step)):
        tile, offset = last_tile - back, offset_in_last + back * tiling.step
        exists = (tile >= 0) & (tile < tiling.count) & (offset < tiling.width)
        if exists.any():
            total += _rows(rows, offset * tiling.count + tile, exists, 0.0)
    return total


# JAX's own gradient of a gather is a scatter, which is many times slower.
cut.defvjp(
    lambda x, tiling, fill: (cut(x, tiling, fill), None),
    lambda tiling, fill, _, gradient: (overlap_add(gradient, tiling),),
)


def _rows(x: Tensor, indices: np.ndarray, exists: np.ndarray, fill: float) -> Tensor:
    """`x[:, indices]`, with `fill` where a row does not exist."""
    if exists.all() and np.array_equal(indices.ravel(), np.arange(x.shape[1])):
        return x.reshape(len(x), *indices.shape, -1)
    taken = x.at[:, np.where(exists, indices, 0)].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return taken if exists.all() else jnp.where(exists[..., None], taken, fill)
