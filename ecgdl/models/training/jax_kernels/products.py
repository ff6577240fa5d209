"""Matrix products whose gradients are as fast as they are."""

import jax
import jax.numpy as jnp

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored


@jax.custom_vjp
def product(small: Tensor, wide: Tensor) -> Tensor:
    """`small @ wide`, with gradients in the forms for which XLA has its fastest routines."""
    return small @ wide


def _product_gradients(factors: tuple[Tensor, Tensor], gradient: Tensor) -> tuple[Tensor, Tensor]:
    small, wide = factors
    # Or XLA folds the transposition into the product, and takes a slower routine.
    transposed = stored(jnp.swapaxes(small, -1, -2))
    return row_by_row(gradient, wide), transposed @ gradient


def row_by_row(first: Tensor, second: Tensor) -> Tensor:
    """The product of `first` with the transpose of `second`."""
    # XLA copies the second factor of a product, so that should be the smaller one.
    if first.size < second.size:
        return jnp.swapaxes(stored(row_by_row(second, first)), -1, -2)
    return jnp.einsum("...mn,...kn->...mk", first, second)


product.defvjp(lambda small, wide: (small @ wide, (small, wide)), _product_gradients)
