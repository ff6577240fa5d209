"""Passing a flipped signal from layer to layer.

Every layer still returns Keras's order of axes, so any layer can follow any other. But the flipped original is
remembered, and the next fast layer starts from that. The compiler then drops the transposition that nothing reads.
"""

import weakref

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.barriers import stored

_originals: dict[int, Tensor] = {}  # by the id of the tensor in Keras's order, for as long as that lives


def is_flipped(x: Tensor) -> bool:
    """Whether `x` comes from a fast layer, so that flipping it costs nothing."""
    return id(x) in _originals


def flip(x: Tensor) -> Tensor:
    """From (batch, length, channels) to (channels, length, batch)."""
    return _originals[id(x)] if is_flipped(x) else stored(x.transpose(2, 1, 0))


def unflip(flipped: Tensor) -> Tensor:
    """From (channels, length, batch) to (batch, length, channels)."""
    x = stored(flipped).transpose(2, 1, 0)
    _originals[id(x)] = flipped
    weakref.finalize(x, _originals.pop, id(x))
    return x
