"""The ways to compute a convolution, and the choice among them. Only sizes decide, so every machine chooses alike.

A tile of `outputs + taps - 1` samples gives `outputs` values. Two of the ways change its basis, which turns the
convolution into products point by point, and needs far fewer than `outputs * taps` multiplications.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ecgdl.models.training.jax_kernels.tiles import Tiling

# With more points than these and infinity, float32 loses too many digits.
_POINTS = (0, 1, -1, 2, -2, 1 / 2, -1 / 2)
_MOST_POLYNOMIAL_POINTS = len(_POINTS) + 1

# Costs are counted in multiplications. These are rounded from timings on an AVX2 processor.
_COPY = 7  # of moving one value
_OPERAND = 5  # of reading or writing one value in a matrix product
_WEIGHT = 120  # of making one value of the rearranged kernel, and taking its gradient

_TILE_OUTPUTS = (1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32, 48, 64, 96)


class Basis(NamedTuple):
    """A change of basis. The value at each point has one part if it is real, and two if it is complex.

    Attributes:
        forward: From samples to values, shaped (points * parts, samples).
        kernel: From taps to the matrix that multiplies the parts at each point, shaped (points, parts, parts, taps).
        back: From the products to outputs, shaped (outputs, points * parts).
    """

    forward: np.ndarray
    kernel: np.ndarray
    back: np.ndarray


def polynomial(taps: int, outputs: int, samples: np.ndarray) -> Basis:
    """The method of Toom, Cook and Winograd, for short kernels: the values of polynomials at a few real points.

    Args:
        samples: The positions in the tile of the samples that are given. The others are zero.
    """
    points = outputs + taps - 1

    def powers(terms: int) -> np.ndarray:
        at_infinity = np.eye(terms)[-1]
        return np.vstack([np.vander(_POINTS[: points - 1], terms, increasing=True), at_infinity])

    forward = np.linalg.inv(powers(points)).T[:, samples]
    return _in_float32(forward, powers(taps)[:, None, None], powers(outputs).T)


def fourier_period(taps: int, outputs: int, first: int, stop: int) -> int:
    """The shortest odd period in which no output meets a wrong sample, if all outside `first:stop` are zero."""
    period = max(stop, outputs + taps - 1 - first)
    return period + 1 - period % 2


def fourier(taps: int, outputs: int, samples: np.ndarray) -> Basis:
    """For long kernels: spectra. The period is odd, so that zero is the only frequency without a mirror image."""
    period = fourier_period(taps, outputs, samples[0], samples[-1] + 1)
    angles = 2 * np.pi * np.arange(period // 2 + 1)[:, None] / period

    def waves(times: np.ndarray) -> np.ndarray:
        return np.stack([np.cos(angles * times), np.sin(angles * times)], axis=1)

    cos, sin = waves(np.arange(taps)).transpose(1, 0, 2)
    rotation = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1, 3)
    weight = np.where(angles > 0, 2 / period, 1 / period)[:, None]
    back = (waves(np.arange(outputs)) * weight).reshape(-1, outputs).T
    return _in_float32(waves(samples).reshape(-1, len(samples)), rotation, back)


def _in_float32(*matrices: np.ndarray) -> Basis:
    return Basis(*(matrix.astype(np.float32) for matrix in matrices))


class Sizes(NamedTuple):
    """Of a convolution. `length`, the kernel's `size` and the `left` padding are in samples."""

    length: int
    channels: int
    filters: int
    size: int
    stride: int
    outputs: int
    left: int
    batch: int

    @property
    def taps(self) -> int:
        """The kernel's size in strides."""
        return -(-self.size // self.stride)

    def tiling(self, outputs: int, whole_strides: bool = False) -> tuple[Tiling, int]:
        """Tiles that each give so many outputs, and how many samples were cut off the front of each.

        Positions that hold only padding in every tile are cut off, at both ends.
        """
        step, count = outputs * self.stride, -(-self.outputs // outputs)
        first = max(self.left - step * (count - 1), 0)
        stop = min(step - self.stride + self.size, self.left + self.length)
        if whole_strides:
            first -= first % self.stride
            stop += -stop % self.stride
        return Tiling(self.length, first - self.left, stop - first, step, count), first


class Method(NamedTuple):
    """A way to compute a convolution.

    Attributes:
        name: "banded", "polynomial" or "fourier".
        outputs: Of one tile.
    """

    name: str
    outputs: int

    def basis(self, sizes: Sizes) -> Basis:
        tiling, skipped = sizes.tiling(self.outputs, whole_strides=True)
        samples = np.arange(skipped // sizes.stride, (skipped + tiling.width) // sizes.stride)
        make = polynomial if self.name == "polynomial" else fourier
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
            if outputs + sizes.taps - 1 <= _MOST_POLYNOMIAL_POINTS:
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
