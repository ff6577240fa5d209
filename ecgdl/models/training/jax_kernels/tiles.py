"""Cutting a flipped signal into tiles: stretches of one width at even steps, which may overlap."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor


class Cover(NamedTuple):
    """For each time of a signal: a tile that holds it, its offset in that tile, and whether there is such a tile."""

    tile: np.ndarray
    offset: np.ndarray
    exists: np.ndarray


class Tiling(NamedTuple):
    """Where the tiles lie in a signal. All numbers are samples but `tiles`, which counts them.

    Attributes:
        length: Of the signal.
        start: Of the first tile. It is negative if that tile begins in the padding.
    """

    length: int
    start: int
    width: int
    step: int
    tiles: int

    def times(self) -> np.ndarray:
        """The time of each sample of each tile, shaped (width, tiles)."""
        return self.start + np.arange(self.width)[:, None] + self.step * np.arange(self.tiles)

    def within_signal(self) -> np.ndarray:
        """Which of the `times` are not in the padding."""
        times = self.times()
        return (times >= 0) & (times < self.length)

    def covers(self) -> Iterator[Cover]:
        """Which tiles hold each time of the signal: first the last tile that does, then the one before, and so on."""
        last_tile, offset_in_last = np.divmod(np.arange(self.length) - self.start, self.step)
        for back in range(-(-self.width // self.step)):
            tile, offset = last_tile - back, offset_in_last + back * self.step
            exists = (tile >= 0) & (tile < self.tiles) & (offset < self.width)
            if exists.any():
                yield Cover(tile, offset, exists)


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def cut(x: Tensor, tiling: Tiling) -> Tensor:
    """From (channels, length, batch) to (channels, width, tiles, batch). Samples beyond the ends are zero."""
    return rows(x, tiling.times(), tiling.within_signal())


def _overlap_add(tiling: Tiling, _: None, gradient: Tensor) -> tuple[Tensor]:
    """The gradient of `cut`: the sum of the tiles at each time. JAX's own is a scatter, which is far slower."""
    channels, _, _, batch = gradient.shape
    tiles = gradient.reshape(channels, -1, batch)
    return (sum(rows(tiles, cover.offset * tiling.tiles + cover.tile, cover.exists) for cover in tiling.covers()),)


cut.defvjp(lambda x, tiling: (cut(x, tiling), None), _overlap_add)


def stretch(x: Tensor, start: int, length: int) -> Tensor:
    """`x[:, start : start + length]`, with zeros beyond the ends. A slice or a padding has a slower gradient."""
    if not -length < start < x.shape[1]:
        return jnp.zeros((len(x), length, x.shape[2]), x.dtype)
    return cut(x, Tiling(x.shape[1], start, width=1, step=1, tiles=length)).reshape(len(x), length, -1)


def rows(x: Tensor, indices: np.ndarray, exists: np.ndarray, fill: float = 0) -> Tensor:
    """`x[:, indices]`, with `fill` where a row does not exist."""
    if exists.all() and np.array_equal(indices.ravel(), np.arange(x.shape[1])):
        return x.reshape(len(x), *indices.shape, -1)
    taken = x.at[:, np.where(exists, indices, 0)].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return taken if exists.all() else jnp.where(exists[..., None], taken, fill)
