"""Convolution of a flipped signal, as matrix products. It equals `keras.ops.conv` up to rounding."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.methods import Basis, Method, Sizes, cheapest_method
from ecgdl.models.training.jax_kernels.tiles import Tiling, cut


def convolve(x: Tensor, kernel: Tensor, stride: int, same: bool) -> Tensor:
    """From (channels, length, batch) to (filters, outputs, batch), with a (size, channels, filters) kernel."""
    size, channels, filters = kernel.shape
    sizes = Sizes(x.shape[1], channels, filters, size, stride, same, batch=x.shape[2])
    return convolve_by(x, kernel, sizes, cheapest_method(sizes))


@partial(jax.jit, static_argnums=(2, 3))  # so that layers of one shape are traced once
def convolve_by(x: Tensor, kernel: Tensor, sizes: Sizes, method: Method) -> Tensor:
    compute = _banded if method.name == "banded" else _transformed
    y = compute(x, kernel, sizes, method).reshape(sizes.filters, -1, sizes.batch)
    # The last tile may have spare outputs. A slice would do, but its gradient is slower than that of `cut`.
    wanted = Tiling(y.shape[1], start=0, width=1, step=1, tiles=sizes.outputs)
    return cut(y, wanted).reshape(sizes.filters, sizes.outputs, sizes.batch)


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
    tiles = cut(x, tiling).transpose(1, 0, 2, 3)
    y = _product(band.reshape(sizes.filters * method.outputs, -1), tiles.reshape(tiling.width * sizes.channels, -1))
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
    tiles = cut(x, tiling).transpose(1, 0, 2, 3).reshape(tiling.width // sizes.stride, -1)

    tile_values = _product(basis.forward, tiles).reshape(points, parts * channels, -1)
    products = _product(_kernel_values(kernel, basis), tile_values)
    y = _product(basis.back, products.reshape(points * parts, -1))
    return y.reshape(method.outputs, sizes.filters, tiling.tiles, sizes.batch).transpose(1, 2, 0, 3)


def _kernel_values(kernel: Tensor, basis: Basis) -> Tensor:
    """From (taps, channels, filters) to a matrix for each point: (points, parts * filters, parts * channels)."""
    taps, channels, filters = kernel.shape
    points, parts = basis.kernel.shape[:2]
    # The kernel is transposed while it is small, so that the larger result only has whole rows to move.
    by_tap = stored(kernel.transpose(0, 2, 1)).reshape(taps, -1)
    values = _product(basis.kernel.reshape(-1, taps), by_tap).reshape(points, parts, parts, filters, channels)
    return values.transpose(0, 1, 3, 2, 4).reshape(points, parts * filters, parts * channels)


@jax.custom_vjp
def _product(small: Tensor, wide: Tensor) -> Tensor:
    """`small @ wide`, with gradients in the forms for which XLA has its fastest routines."""
    return small @ wide


def _product_gradients(factors: tuple[Tensor, Tensor], gradient: Tensor) -> tuple[Tensor, Tensor]:
    small, wide = factors
    # Or XLA folds the transposition into the product, and takes a slower routine.
    transposed = stored(jnp.swapaxes(small, -1, -2))
    return _row_by_row(gradient, wide), transposed @ gradient


def _row_by_row(first: Tensor, second: Tensor) -> Tensor:
    """The product of `first` with the transpose of `second`."""
    # XLA copies the second factor of a product, so that should be the smaller one.
    if first.size < second.size:
        return jnp.swapaxes(stored(_row_by_row(second, first)), -1, -2)
    return jnp.einsum("...mn,...kn->...mk", first, second)


_product.defvjp(lambda small, wide: (small @ wide, (small, wide)), _product_gradients)
