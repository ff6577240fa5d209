"""Choosing how to compute a convolution. Only its sizes decide, so the choice is the same on every machine."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ecgdl.models.training.geometry import geometry
from ecgdl.models.training.jax_kernels import bases
from ecgdl.models.training.jax_kernels.tiles import Tiling

# Costs are counted in multiplications. These are rounded from timings on an AVX2 processor.
_COPY = 7  # of moving one value
_OPERAND = 5  # of reading or writing one value in a matrix product
_WEIGHT = 120  # of making one value of the rearranged kernel, and taking its gradient

_TILE_OUTPUTS = (1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32, 48, 64, 96)


class Sizes(NamedTuple):
    """Of a convolution. `length` and `size`, the kernel's, are in samples. `same` is Keras's padding of that name."""

    length: int
    channels: int
    filters: int
    size: int
    stride: int
    same: bool
    batch: int

    @property
    def outputs(self) -> int:
        return geometry(self.length, self.size, self.stride, self.same)[0]

    @property
    def taps(self) -> int:
        """The kernel's size in strides."""
        return -(-self.size // self.stride)

    def tiling(self, outputs: int, whole_strides: bool = False) -> tuple[Tiling, int]:
        """Tiles that each give so many outputs, and how many samples were cut off the front of each.

        Positions that hold only padding in every tile are cut off, at both ends.
        """
        all_outputs, left = geometry(self.length, self.size, self.stride, self.same)
        step, count = outputs * self.stride, -(-all_outputs // outputs)
        first = max(left - step * (count - 1), 0)
        stop = min(step - self.stride + self.size, left + self.length)
        if whole_strides:
            first -= first % self.stride
            stop += -stop % self.stride
        return Tiling(self.length, first - left, stop - first, step, count), first


class Method(NamedTuple):
    """A way to compute a convolution.

    Attributes:
        name: "banded", "polynomial" or "fourier".
        outputs: Of one tile.
    """

    name: str
    outputs: int

    def basis(self, sizes: Sizes) -> bases.Basis:
        tiling, skipped = sizes.tiling(self.outputs, whole_strides=True)
        samples = np.arange(skipped // sizes.stride, (skipped + tiling.width) // sizes.stride)
        make = bases.polynomial if self.name == "polynomial" else bases.fourier
        return make(sizes.taps, self.outputs, samples)


@cache
def cheapest_method(sizes: Sizes) -> Method:
    return min(methods(sizes), key=lambda method: cost(sizes, method))


def methods(sizes: Sizes) -> Iterator[Method]:
    """Those that can compute a convolution."""
    # Tiles of equal size leave the fewest spare outputs in the last one.
    counts = {-(-sizes.outputs // outputs) for outputs in _TILE_OUTPUTS}
    for outputs in sorted({-(-sizes.outputs // count) for count in counts}):
        yield Method("banded", outputs)
        if sizes.taps > 1 and outputs > 1:
            yield Method("fourier", outputs)
            if outputs + sizes.taps - 1 <= bases.MOST_POLYNOMIAL_POINTS:
                yield Method("polynomial", outputs)


def cost(sizes: Sizes, method: Method) -> float:
    """Of a training step, in multiplications. Products with the kernel come three times in it, and the rest twice."""
    tiling, _ = sizes.tiling(method.outputs, whole_strides=method.name != "banded")
    columns = tiling.tiles * sizes.batch
    tile_values, output_values = tiling.width * sizes.channels, method.outputs * sizes.filters
    if method.name == "banded":
        copied = tile_values + (output_values if method.outputs > 1 else 0)
        column = 3 * _product(output_values, tile_values) + 2 * _COPY * copied
        return columns * column + _WEIGHT * output_values * tile_values

    basis = method.basis(sizes)
    points, parts = basis.kernel.shape[:2]
    channels = sizes.stride * sizes.channels
    transforms = channels * _product(*basis.forward.shape) + sizes.filters * _product(*basis.back.shape)
    products = points * _product(parts * sizes.filters, parts * channels)
    column = 3 * products + 2 * transforms + 2 * _COPY * (tile_values + output_values)
    return columns * column + _WEIGHT * points * parts**2 * channels * sizes.filters


def _product(rows: int, inner: int) -> int:
    """The cost of one column of a product with a (rows, inner) matrix."""
    return rows * inner + _OPERAND * (rows + inner)
