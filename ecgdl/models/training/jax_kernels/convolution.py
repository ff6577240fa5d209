"""Convolution of a flipped signal, as matrix products. It equals `keras.ops.conv` up to rounding."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.methods import Basis, Method, Sizes, cheapest_method
from ecgdl.models.training.jax_kernels.products import product
from ecgdl.models.training.jax_kernels.tiles import cut, stretch

_MOST_TAPS_AS_CHANNELS = 3  # of a dilated kernel: up to here, a shifted copy of the signal for each tap is fastest


def convolve(x: Tensor, kernel: Tensor, outputs: int, left: int, stride: int = 1, dilation: int = 1) -> Tensor:
    """From (channels, length, batch) to (filters, outputs, batch). A dilated convolution can have no stride.

    Args:
        kernel: Shaped (size, channels of a group, filters).
        left: The samples of padding before the signal.
    """
    channels, length, batch = x.shape
    reach = dilation * (len(kernel) - 1) + 1
    if dilation == 1:
        return _in_groups(x, kernel, stride, outputs, left)

    if len(kernel) <= _MOST_TAPS_AS_CHANNELS:
        shifted = jnp.stack([stretch(x, start - left, outputs) for start in range(0, reach, dilation)], axis=1)
        one_tap = kernel.transpose(1, 0, 2).reshape(1, -1, kernel.shape[2])
        return convolve(shifted.reshape(-1, outputs, batch), one_tap, outputs, left=0)

    # Samples that lie `dilation` apart are a signal of their own. Such signals count as more of the batch.
    left_rows, left_samples = divmod(left, dilation)
    rows = -(-(left_samples + length) // dilation)
    folded = stretch(x, -left_samples, rows * dilation).reshape(channels, rows, dilation * batch)
    y = _in_groups(folded, kernel, 1, -(-outputs // dilation), left_rows)
    return stretch(y.reshape(len(y), -1, batch), 0, outputs)


def convolve_transposed(x: Tensor, kernel: Tensor, outputs: int, left: int, stride: int) -> Tensor:
    """As `convolve`, of a signal whose samples are first set `stride` apart, with zeros between them."""
    size, channels, filters = kernel.shape
    start = size - 1 - left
    # Each place within a stride gets filters of its own, which leaves an ordinary convolution.
    by_place = jnp.pad(kernel[::-1], ((0, -size % stride), (0, 0), (0, 0))).reshape(-1, stride, channels, filters)
    taps, strides = len(by_place), max(-(-(start + outputs) // stride), 1)
    ordinary = by_place[::-1].transpose(0, 2, 3, 1).reshape(taps, channels, filters * stride)
    y = _in_groups(x, ordinary, 1, strides, left=taps - 1).reshape(filters, stride, strides, -1)
    return stretch(y.transpose(0, 2, 1, 3).reshape(filters, strides * stride, -1), start, outputs)


def _in_groups(x: Tensor, kernel: Tensor, stride: int, outputs: int, left: int) -> Tensor:
    """A convolution of each group of channels, with its share of the filters."""
    size, channels, filters = kernel.shape
    groups, (length, batch) = len(x) // channels, x.shape[1:]
    sizes = Sizes(length, channels, filters // groups, size, stride, outputs, left, batch)
    of_one_group = partial(convolve_by, sizes=sizes, method=cheapest_method(sizes))
    if groups == 1:
        return of_one_group(x, kernel)
    kernels = kernel.reshape(size, channels, groups, -1).transpose(2, 0, 1, 3)
    y = jax.vmap(of_one_group)(x.reshape(groups, channels, length, batch), kernels)
    return y.reshape(filters, outputs, batch)


@partial(jax.jit, static_argnames=("sizes", "method"))  # so that layers of one shape are traced once
def convolve_by(x: Tensor, kernel: Tensor, sizes: Sizes, method: Method) -> Tensor:
    compute = _banded if method.name == "banded" else _transformed
    y = compute(x, kernel, sizes, method).reshape(sizes.filters, -1, sizes.batch)
    return stretch(y, 0, sizes.outputs)  # the last tile may have spare outputs


def _banded(x: Tensor, kernel: Tensor, sizes: Sizes, method: Method) -> Tensor:
    """One product with a matrix that has a shifted copy of the kernel for each output of a tile.

    Returns:
        The outputs, shaped (filters, tiles, outputs of a tile, batch).
    """
    tiling, skipped = sizes.tiling(method.outputs)
    tap = skipped + np.arange(tiling.width) - sizes.stride * np.arange(method.outputs)[:, None]
    if method.outputs == 1:
        band = kernel[skipped : skipped + tiling.width].transpose(2, 0, 1)
    else:
        has_tap = (tap[..., None] == np.arange(sizes.size)).astype(np.float32)
        band = jnp.einsum("owk,kcf->fowc", has_tap, kernel)
    tiles = _as_rows(cut(x, tiling).transpose(1, 0, 2, 3), sizes)
    y = product(band.reshape(sizes.filters * method.outputs, -1), tiles.reshape(tiling.width * sizes.channels, -1))
    y = y if method.outputs == 1 else _as_rows(y, sizes)
    return y.reshape(sizes.filters, method.outputs, tiling.tiles, sizes.batch).transpose(0, 2, 1, 3)


def _transformed(x: Tensor, kernel: Tensor, sizes: Sizes, method: Method) -> Tensor:
    """Transform the tiles and the kernel, multiply them point by point, and transform back. Returns as `_banded`."""
    basis = method.basis(sizes)
    tiling, _ = sizes.tiling(method.outputs, whole_strides=True)
    points, parts = basis.kernel.shape[:2]

    # The samples of one stride count as further channels, which leaves a convolution without stride.
    channels = sizes.stride * sizes.channels
    spare_taps = -sizes.size % sizes.stride
    kernel = jnp.pad(kernel, ((0, spare_taps), (0, 0), (0, 0))).reshape(-1, channels, sizes.filters)
    tiles = _as_rows(cut(x, tiling).transpose(1, 0, 2, 3), sizes).reshape(tiling.width // sizes.stride, -1)

    tile_values = product(basis.forward, tiles).reshape(points, parts * channels, -1)
    products = product(_kernel_values(kernel, basis), tile_values)
    y = product(basis.back, products.reshape(points * parts, -1))
    y = _as_rows(y, sizes)
    return y.reshape(method.outputs, sizes.filters, tiling.tiles, sizes.batch).transpose(1, 2, 0, 3)


def _as_rows(tiles: Tensor, sizes: Sizes) -> Tensor:
    """Only to or from a matrix with the batch along its rows does XLA copy tiles by whole vectors."""
    return stored(tiles.reshape(-1, sizes.batch))


def _kernel_values(kernel: Tensor, basis: Basis) -> Tensor:
    """From (taps, channels, filters) to a matrix for each point: (points, parts * filters, parts * channels)."""
    taps, channels, filters = kernel.shape
    points, parts = basis.kernel.shape[:2]
    # The kernel is transposed while it is small, so that the larger result only has whole rows to move.
    by_tap = stored(kernel.transpose(0, 2, 1)).reshape(taps, -1)
    values = product(basis.kernel.reshape(-1, taps), by_tap).reshape(points, parts, parts, filters, channels)
    return values.transpose(0, 1, 3, 2, 4).reshape(points, parts * filters, parts * channels)
