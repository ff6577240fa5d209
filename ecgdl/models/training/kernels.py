"""Faster ways to compute standard Keras layers on a CPU.

They replace the `call` of a model's layers and nothing else, so a user's network gains from them too, and a saved
model is an ordinary one.
"""

import math
from functools import partial
from typing import Any

import keras
import numpy as np
from keras import ops

from ecgdl.models.base import Tensor
from ecgdl.models.training.convolution import LONG_KERNEL, convolve, geometry, padded


def use_matmul_kernels(model: Any, long_only: bool = False) -> None:
    """Change the layers that have a faster form, those inside other layers too.

    Args:
        long_only: Change convolutions with long kernels, and nothing else.
    """
    for layer in model._flatten_layers():
        kind, channels_last = type(layer), getattr(layer, "data_format", None) == "channels_last"
        if layer.compute_dtype != "float32" or (long_only and not _is_long(layer)):
            continue
        if kind is keras.layers.Conv1D and channels_last:
            if layer.groups == 1 and layer.dilation_rate == (1,) and layer.padding != "causal":
                layer.call = partial(_convolution, layer)
        elif kind is keras.layers.MaxPooling1D and channels_last:
            layer.call = partial(_max_pooling, layer)
        elif kind is keras.layers.Dropout and layer.noise_shape is None and 0 < layer.rate < 1:
            layer.call = partial(_dropout, layer)


def _is_long(layer: Any) -> bool:
    return type(layer) is keras.layers.Conv1D and layer.kernel_size[0] >= LONG_KERNEL


def _convolution(layer: Any, inputs: Tensor) -> Tensor:
    if inputs.shape[1] is None:
        return type(layer).call(layer, inputs)
    y = convolve(inputs, ops.convert_to_tensor(layer.kernel), layer.strides[0], layer.padding == "same")
    return layer.activation(ops.add(y, layer.bias) if layer.use_bias else y)


def _max_pooling(layer: Any, inputs: Tensor) -> Tensor:
    """As comparisons, whose gradient is far cheaper than the back ends' scatter."""
    (size,), (stride,), (_, length, channels) = layer.pool_size, layer.strides, inputs.shape
    if length is None or size > 8:
        return type(layer).call(layer, inputs)
    outputs, left = geometry(length, size, stride, layer.padding == "same")
    rows = outputs + (size - 1) // stride
    x = ops.reshape(padded(inputs, left, rows * stride, -np.inf), (-1, rows, stride, channels))
    best, *others = (x[:, tap // stride : tap // stride + outputs, tap % stride] for tap in range(size))
    for other in others:
        best = ops.where(best < other, other, best)
    return best


def _dropout(layer: Any, inputs: Tensor, training: bool = False) -> Tensor:
    """With an integer hash of each position. The back ends' generators take seconds to compile."""
    if not training or None in inputs.shape:
        return type(layer).call(layer, inputs, training)
    seed = ops.cast(layer.seed_generator.next(), "uint32")
    position = ops.reshape(ops.cast(ops.arange(math.prod(inputs.shape)), "uint32"), inputs.shape)
    draw = _mix(position * np.uint32(0x9E3779B1) + _mix(_mix(seed[0]) + seed[1]))
    return ops.where(draw >= np.uint32(layer.rate * 2**32), inputs * (1 / (1 - layer.rate)), 0.0)


def _mix(bits: Tensor) -> Tensor:
    """The finaliser of MurmurHash3: each bit of the input flips each bit of the output half the time."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits = ops.bitwise_xor(bits, ops.right_shift(bits, np.uint32(shift))) * np.uint32(factor)
    return bits
