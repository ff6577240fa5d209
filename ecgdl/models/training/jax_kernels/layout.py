"""Between Keras's order of axes and the flipped one.

Every layer returns Keras's order, so any layer can follow any other. But the flipped original is remembered, and the
next fast layer starts from that. The compiler then drops the transposition that nothing reads.
"""

import weakref
from typing import NamedTuple

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored


class _Original(NamedTuple):
    flipped: Tensor
    draws_flipped: bool


_originals: dict[int, _Original] = {}  # by the id of the tensor in Keras's order, for as long as that lives


def is_flipped(x: Tensor) -> bool:
    """Whether `x` comes from a fast layer, so that flipping it costs nothing."""
    return id(x) in _originals


def draws_flipped(*tensors: Tensor) -> bool:
    """Whether dropout counts the positions of any of these in the flipped order, and not in Keras's.

    The order decides which values a seed drops, so a layer must not change it by getting a fast form. A plain
    convolution or a pooling starts the flipped order, and some layers pass it on.
    """
    return any(is_flipped(x) and _originals[id(x)].draws_flipped for x in tensors)


def flip(x: Tensor) -> Tensor:
    """From (batch, length, channels) to (channels, length, batch)."""
    return _originals[id(x)].flipped if is_flipped(x) else stored(x.transpose(2, 1, 0))


def unflip(flipped: Tensor, draws_flipped: bool = False) -> Tensor:
    """From (channels, length, batch) to (batch, length, channels)."""
    x = stored(flipped).transpose(2, 1, 0)
    _originals[id(x)] = _Original(flipped, draws_flipped)
    weakref.finalize(x, _originals.pop, id(x))
    return x
