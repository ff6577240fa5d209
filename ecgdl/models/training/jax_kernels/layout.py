"""Tensors whose axes lie in memory in another order than the one that a network asks for.

An **order** lists a tensor's axes from the outermost in memory to the innermost. Keras's order of a signal is
(0, 1, 2), and the flipped one is (2, 1, 0).
"""

from collections.abc import Sequence

import jax
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.tiles import stretch

Order = tuple[int, ...]
FLIPPED: Order = (2, 1, 0)


def flip(x: Tensor) -> Tensor:
    """Between (batch, length, channels) and (channels, length, batch). In a rewritten function it costs nothing."""
    return x.transpose(FLIPPED)


class Laid:
    """A tensor, and how it lies in memory.

    Args:
        array: Its values. Axis `i` of the array is axis `order[i]` of the tensor.
        order: By default, the array is the tensor.
    """

    def __init__(self, array: Tensor, order: Sequence[int] | None = None) -> None:
        self.order: Order = tuple(range(np.ndim(array)) if order is None else order)
        self.shape: tuple[int, ...] = tuple(np.shape(array)[place] for place in self.places())
        self._arrays = {self.order: array}

    @property
    def array(self) -> Tensor:
        return self.in_order(self.order)

    @property
    def is_plain(self) -> bool:
        """Whether it lies as the network asks."""
        return self.order == tuple(sorted(self.order))

    def plain(self) -> Tensor:
        return self.in_order(sorted(self.order))

    def places(self, axes: Sequence[int] | None = None) -> tuple[int, ...]:
        """Where some axes of the tensor are in the array. By default, all."""
        return tuple(self.order.index(axis) for axis in (sorted(self.order) if axes is None else axes))

    def long_axes(self, order: Sequence[int]) -> list[int]:
        """Without the axes of size 1, whose place changes nothing in memory."""
        return [axis for axis in order if self.shape[axis] != 1]

    def in_order(self, order: Sequence[int]) -> Tensor:
        """The array that has the tensor in that order. Each is made once."""
        order = tuple(order)
        if order not in self._arrays:
            self._arrays[order] = self._made_in(order)
        return self._arrays[order]

    def _made_in(self, order: Order) -> Tensor:
        # Fused with other steps, a transposition that breaks up the innermost rows makes them all slow.
        keeps_rows = self.long_axes(order)[-1:] == self.long_axes(self.order)[-1:]
        if keeps_rows:
            return jax.lax.transpose(self.array, self.places(order))
        return stored(jax.lax.transpose(stored(self.array), self.places(order)))

    def transposed(self, permutation: Sequence[int]) -> "Laid":
        """As `jax.numpy.transpose`, with nothing moved."""

        def renamed(order: Order) -> Order:
            return tuple(permutation.index(axis) for axis in order)

        result = Laid(self.array, renamed(self.order))
        result._arrays = {renamed(order): array for order, array in self._arrays.items()}
        return result


class Repeated(Laid):
    """A tensor that repeats a smaller one. It is made in whichever order is needed, with no large transposition.

    Args:
        axes: For each axis of the smaller tensor, the axis of this one that it becomes.
    """

    def __init__(self, smaller: Laid, shape: Sequence[int], axes: Sequence[int]) -> None:
        self._smaller, self._axes, self._arrays = smaller, tuple(axes), {}
        self.shape = tuple(shape)
        if smaller.is_plain:
            self.order = tuple(range(len(shape)))
        else:
            new_axes = [axis for axis in range(len(shape)) if axis not in axes]
            self.order = (*new_axes, *(axes[axis] for axis in smaller.order))

    def _made_in(self, order: Order) -> Tensor:
        places = [place for place, axis in enumerate(order) if axis in self._axes]
        smaller = self._smaller.in_order([self._axes.index(order[place]) for place in places])
        return jax.lax.broadcast_in_dim(smaller, [self.shape[axis] for axis in order], places)


class Padded(Laid):
    """A signal with zeros before and after it in time, its middle axis in memory. A convolution needs no such copy."""

    def __init__(self, signal: Laid, before: int, after: int) -> None:
        self.signal, self.before, self._after, self._arrays = signal, before, after, {}
        self.order, self._time = signal.order, signal.order[1]
        shape = list(signal.shape)
        shape[self._time] += before + after
        self.shape = tuple(shape)

    def _made_in(self, order: Order) -> Tensor:
        x = self.signal.in_order(order)
        if order[1] == self._time:
            return stretch(x, -self.before, self.shape[self._time])
        return jax.numpy.pad(x, [(self.before, self._after) if axis == self._time else (0, 0) for axis in order])
