"""Long convolutions on TensorFlow, rearranged so that a CPU spends its time in wide matrix products.

TensorFlow's own kernels are quick for short convolutions, and it would run the copies of a rearrangement one by one.
Each function gives the same result as `keras.ops.conv`, up to rounding. `x` is (batch, length, channels) and
`kernel` is (size, channels, filters).
"""

from functools import partial
from typing import Any

import keras
import numpy as np
from keras import ops

from ecgdl._support.keras_internals import all_layers, replace_call
from ecgdl.models.base import Tensor

_LONG_KERNEL = 8  # from here on, multiplying spectra takes fewer operations than the definition
_WIDE = 48  # filters that fill the vector registers of a matrix product
_SHORT = 8  # outputs that are too few for TensorFlow's own convolution to pay off
_FOURIER_BLOCK = 64


def use_fast_layers(model: Any) -> None:
    """Replace the `call` of each long convolution, also inside other layers. A saved model is an ordinary one."""
    for layer in all_layers(model):
        if type(layer) is not keras.layers.Conv1D or layer.kernel_size[0] < _LONG_KERNEL:
            continue
        is_plain = layer.groups == 1 and layer.dilation_rate == (1,) and layer.padding != "causal"
        if is_plain and layer.data_format == "channels_last" and layer.compute_dtype == "float32":
            replace_call(layer, partial(_convolution, layer))


def _convolution(layer: Any, inputs: Tensor) -> Tensor:
    if inputs.shape[1] is None:
        return type(layer).call(layer, inputs)
    y = convolve(inputs, ops.convert_to_tensor(layer.kernel), layer.strides[0], layer.padding == "same")
    return layer.activation(ops.add(y, layer.bias) if layer.use_bias else y)


def padded(x: Tensor, left: int, total: int) -> Tensor:
    """`x` after `left` samples of padding, cut or padded at its end to `total` samples."""
    _, length, channels = x.shape
    kept = min(length, total - left)
    # As rows, since a short last axis is copied one value at a time.
    rows = ops.reshape(x, (-1, length * channels))[:, : kept * channels]
    rows = ops.pad(rows, ((0, 0), (left * channels, (total - left - kept) * channels)))
    return ops.reshape(rows, (-1, total, channels))


def convolve(x: Tensor, kernel: Tensor, stride: int, same: bool) -> Tensor:
    """Choose the form by the shapes alone, so that the choice is the same on every machine."""
    size, channels, filters = kernel.shape
    length = x.shape[1]
    outputs = -(-length // stride) if same else (length - size) // stride + 1
    left = max((outputs - 1) * stride + size - length, 0) // 2  # samples of padding
    if stride == 1 and channels >= 8:
        return fourier(x, kernel, left, outputs)
    group = min(_WIDE // filters, outputs)
    if outputs <= _SHORT:
        return shifted(x, kernel, stride, left, outputs)
    if group > 1 or stride > 1:
        return folded(x, kernel, stride, left, outputs, max(group, 1))
    return ops.conv(x, kernel, stride, "same" if same else "valid")


def shifted(x: Tensor, kernel: Tensor, stride: int, left: int, outputs: int) -> Tensor:
    """One product with the inputs of all taps side by side. Taps that would meet only padding are left out."""
    size, _, filters = kernel.shape
    reach = (outputs - 1) * stride + 1
    first, stop = max(left - reach + 1, 0), min(left + x.shape[1], size)
    x = padded(x, left, reach + size - 1)
    rows = ops.concatenate([x[:, tap : tap + reach : stride] for tap in range(first, stop)], axis=2)
    y = ops.matmul(ops.reshape(rows, (-1, rows.shape[2])), ops.reshape(kernel[first:stop], (-1, filters)))
    return ops.reshape(y, (-1, outputs, filters))


def folded(x: Tensor, kernel: Tensor, stride: int, left: int, outputs: int, group: int) -> Tensor:
    """Treat `group` neighbouring outputs as one position with that many times the filters, and no stride."""
    size, channels, filters = kernel.shape
    step, positions = group * stride, -(-outputs // group)
    taps = -(-((group - 1) * stride + size) // step)
    placed = np.zeros((taps * step, group, size), np.float32)
    for member in range(group):
        placed[member * stride + np.arange(size), member, np.arange(size)] = 1
    wide = ops.reshape(ops.einsum("sgk,kcf->scgf", placed, kernel), (taps, step * channels, group * filters))
    x = ops.reshape(padded(x, left, (positions + taps - 1) * step), (-1, positions + taps - 1, step * channels))
    return padded(ops.reshape(ops.conv(x, wide), (-1, positions * group, filters)), 0, outputs)


def fourier(x: Tensor, kernel: Tensor, left: int, outputs: int) -> Tensor:
    """Multiply spectra, with the transforms of short blocks as matrix products, and add up the overlaps."""
    size, channels, filters = kernel.shape
    length = x.shape[1]
    blocks = -(-length // max(_FOURIER_BLOCK, 2 * size))
    block = -(-length // blocks)
    if blocks == 1:
        # Zeros on one side serve both ends of a circular convolution.
        period, times = max(length + left, outputs + size - 1 - left), np.arange(outputs) - left
    else:
        period, times = block + size - 1, np.arange(1 - size, block)
    period += 1 - period % 2  # odd, so that no frequency is special but zero
    angles = 2 * np.pi * np.arange(period // 2 + 1)[:, None] / period

    def waves(at: np.ndarray) -> np.ndarray:
        return np.stack([np.cos(angles * at), np.sin(angles * at)], axis=1).astype(np.float32)

    frequencies = len(angles)
    scale = np.where(angles > 0, 2 / period, 1 / period).astype(np.float32)[:, None]
    x = ops.transpose(ops.reshape(padded(x, 0, blocks * block), (-1, block, channels)), (1, 0, 2))
    spectrum = ops.matmul(waves(np.arange(block)).reshape(-1, block), ops.reshape(x, (block, -1)))
    spectrum = ops.reshape(spectrum, (frequencies, -1, channels))
    # A complex product, with the real and imaginary parts on the axis of size 2.
    cos, sin = (
        ops.reshape(spectrum @ ops.tensordot(wave, kernel, 1), (frequencies, 2, -1))
        for wave in waves(np.arange(size)).transpose(1, 0, 2)
    )
    product = cos + ops.flip(sin, axis=1) * np.array([[1], [-1]], np.float32)
    inverse = (waves(times) * scale).reshape(-1, len(times)).T
    y = ops.matmul(inverse, ops.reshape(product, (2 * frequencies, -1)))
    y = ops.transpose(ops.reshape(y, (len(times), -1, filters)), (1, 0, 2))
    if blocks == 1:
        return y
    y = ops.reshape(y, (-1, blocks, len(times), filters))
    own = ops.pad(y[:, :, :block], ((0, 0), (0, 1), (0, 0), (0, 0)))
    spill = ops.pad(y[:, :, block:], ((0, 0), (1, 0), (0, block - size + 1), (0, 0)))
    return ops.reshape(own + spill, (-1, (blocks + 1) * block, filters))[:, size - 1 - left :][:, :outputs]
