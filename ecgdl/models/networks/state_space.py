"""The long convolution of S4D, from Keras's own layers and operations, so that a saved network needs no code of ours.

Each channel is a linear system with a few complex modes, which runs forwards and backwards in time. Its kernel is as
long as the signal. So the signal is cut into chunks: a short piece of the kernel acts within each, and the modes'
states carry the rest from chunk to chunk. That is exact, and takes four matrix products.

A complex tensor is a pair of real ones here, since ONNX has no complex numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ecgdl.models.base import Tensor

MODES = 4  # with their conjugates, a state of 8
_STEP_RANGE = (0.001, 0.1)


class Complex(NamedTuple):
    real: Tensor
    imag: Tensor

    def times(self, other: "Complex") -> "Complex":
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)


class Systems(NamedTuple):
    """The system of each channel. Its tensors are shaped (channels, directions, modes, 1), or have 1 for an axis.

    Attributes:
        a: The pole of each mode.
        step: The time from one sample to the next.
        c: How much of each mode is in the output: forwards, and backwards.
        d: How much of the input is. It is shaped (channels, 1, 1).
    """

    a: Complex
    step: Tensor
    c: Complex
    d: Tensor

    def powers(self, lags: np.ndarray) -> Complex:
        """What is left of a state after (directions, lags) samples, shaped (channels, directions, modes, lags)."""
        from keras import ops

        time = self.step * lags[:, None].astype(np.float32)
        size, angle = ops.exp(self.a.real * time), self.a.imag * time
        return Complex(size * ops.cos(angle), size * ops.sin(angle))

    def responses(self, lags: np.ndarray) -> Complex:
        """Each mode's term of the kernel, 2 C (exp(dA) - 1) / A exp(dAl), of which the kernel has the real part."""
        one_step, size_squared = self.powers(np.ones((1, 1))), self.a.real * self.a.real + self.a.imag * self.a.imag
        two_over_a = Complex(self.a.real * 2 / size_squared, self.a.imag * -2 / size_squared)
        held = Complex(one_step.real - 1, one_step.imag).times(two_over_a)
        return self.c.times(held).times(self.powers(lags))


def new_systems(x: Tensor, name: str) -> Systems:
    """Trainable systems for the channels of a Keras tensor shaped (batch, samples, channels)."""
    from keras import initializers, layers, ops

    from ecgdl.models.training.optimizers import UNDECAYED

    channels = x.shape[-1]
    one = ops.ones_like(ops.reshape(x[:1, :1, :1], (1, 1)))

    def weight(label: str, shape: tuple[int, ...], initializer: Any) -> Tensor:
        """A dense layer that is given a 1 answers with its weights."""
        size = channels * math.prod(shape)
        holder = layers.Dense(
            size, use_bias=False, kernel_initializer=initializer, name=f"{name}_{label}", dtype="float32"
        )
        return ops.reshape(holder(one), (channels, *shape))

    # The poles start at -1/2 + i pi n, and their weights are the distance from there.
    a_real = ops.exp(weight(f"a_{UNDECAYED}", (1, MODES, 1), "zeros")) * -0.5
    a_imag = weight(f"b_{UNDECAYED}", (1, MODES, 1), "zeros") + np.pi * np.arange(MODES, dtype=np.float32)[:, None]
    log_step = weight(f"step_{UNDECAYED}", (1, 1, 1), initializers.RandomUniform(*map(math.log, _STEP_RANGE)))
    c = [weight(f"c_{part}", (2, MODES, 1), initializers.RandomNormal(stddev=0.5**0.5)) for part in Complex._fields]
    d = weight("d", (1, 1), initializers.RandomNormal(stddev=1.0))
    return Systems(Complex(a_real, a_imag), ops.exp(log_step), Complex(*c), d)


def long_convolution(u: Tensor, systems: Systems) -> Tensor:
    """y[t] = sum K[l] u[t - l] + sum K'[l] u[t + 1 + l] + D u[t], of a signal shaped (channels, samples, batch)."""
    from keras import ops

    channels, samples = u.shape[:2]
    size = min(math.ceil(2 * math.sqrt(samples)), samples)  # it balances the work within chunks and between them
    chunks = math.ceil(samples / size)
    padded = ops.pad(ops.cast(u, "float32"), ((0, 0), (0, chunks * size - samples), (0, 0)))
    by_chunk = ops.transpose(ops.reshape(padded, (channels, chunks, size, -1)), (0, 2, 1, 3))
    columns = ops.reshape(by_chunk, (channels, size, -1))

    # A state has a row for each direction, mode and part of a complex number.
    states = ops.reshape(ops.matmul(_into_states(systems, size), columns), (channels, 2 * MODES, 2 * chunks, -1))
    arriving = ops.reshape(ops.matmul(_between_chunks(systems, size, chunks), states), (channels, 4 * MODES, -1))
    y = ops.matmul(_within_chunk(systems, size), columns) + ops.matmul(_out_of_states(systems, size), arriving)

    in_order = ops.transpose(ops.reshape(y, (channels, size, chunks, -1)), (0, 2, 1, 3))
    return ops.reshape(in_order, (channels, chunks * size, -1))[:, :samples]


def _within_chunk(systems: Systems, size: int) -> Tensor:
    """The (channels, size, size) weights of each sample of a chunk for each output of the same chunk."""
    from keras import ops

    place = np.arange(size)
    both_kernels = ops.reshape(ops.sum(systems.responses(place[None]).real, axis=2), (-1, 2 * size))
    lag = place[:, None] - place
    tap = np.where(lag >= 0, lag, size - lag - 1).astype(np.int32)
    return ops.take(both_kernels, tap, axis=1) + systems.d * np.eye(size, dtype=np.float32)


def _into_states(systems: Systems, size: int) -> Tensor:
    """The (channels, state, size) weights of a chunk's samples for the state at its last sample, or its first."""
    from keras import ops

    place = np.arange(size)
    left = systems.powers(np.stack([size - 1 - place, place]))
    return ops.reshape(ops.concatenate([left.real, left.imag], axis=-1), (-1, 4 * MODES, size))


def _between_chunks(systems: Systems, size: int, chunks: int) -> Tensor:
    """For each channel, direction and mode: the weights of every chunk's state for the one that reaches each chunk."""
    from keras import ops

    later_by = np.arange(chunks)[:, None] - np.arange(chunks)
    chunks_between = np.stack([later_by, -later_by]).reshape(2, -1) - 1
    reaches = (chunks_between >= 0)[:, None].astype(np.float32)
    left = systems.powers(size * chunks_between.clip(0))
    real, imag = (ops.reshape(part * reaches, (-1, 2 * MODES, chunks, chunks)) for part in left)
    # The real matrix of a complex product.
    return ops.concatenate([ops.concatenate([real, -imag], axis=3), ops.concatenate([imag, real], axis=3)], axis=2)


def _out_of_states(systems: Systems, size: int) -> Tensor:
    """The (channels, size, state) weights of the state that reaches a chunk for each of its outputs."""
    from keras import ops

    place = np.arange(size)
    response = systems.responses(np.stack([place + 1, size - 1 - place]))
    by_state = ops.reshape(ops.concatenate([response.real, -response.imag], axis=-1), (-1, 4 * MODES, size))
    return ops.transpose(by_state, (0, 2, 1))
