"""Faster ways to compute standard Keras layers on a CPU. Weights, results and saved files stay the same."""

from functools import partial
from typing import Any

import keras
import numpy as np
from keras import ops

from ecgdl.models.network import Tensor
import os
from ecgdl.models.runtime.convolution import *

_WIDE = int(os.environ.get("WIDE", 48))
OPT = os.environ.get("OPT", "")


def use_matmul_kernels(model: Any, dtype) -> None:
    for layer in model._flatten_layers():
        if type(layer) is keras.layers.Conv1D:
            layer.call = partial(_conv_layer, layer, dtype)
        elif type(layer) is keras.layers.MaxPooling1D:
            layer.call = partial(
                max_pool, size=layer.pool_size[0], stride=layer.strides[0], same=layer.padding == "same"
            )
        elif type(layer) is keras.layers.Dropout:
            layer.call = partial(dropout, layer)


def dropout(layer, x, training=False):
    if not training:
        return x

    def mix(h):
        h = (h ^ (h >> 16)) * np.uint32(0x7FEB352D)
        h = (h ^ (h >> 15)) * np.uint32(0x846CA68B)
        return h ^ (h >> 16)

    s = layer.seed_generator.next()
    key = mix(mix(s[0]) + s[1])
    h = mix(
        ops.reshape(ops.arange(int(np.prod(x.shape)), dtype="uint32"), x.shape) * np.uint32(0x9E3779B1) + key
    )
    return ops.where(h >= np.uint32(layer.rate * 2**32), x * (1 / (1 - layer.rate)), 0)


def _conv_layer(layer, dtype, x):
    y = convolve(x, layer.kernel.value, layer.strides[0], layer.padding == "same")
    return layer.activation(y + layer.bias if layer.use_bias else y)


def max_pool(x: Tensor, size: int, stride: int, same: bool) -> Tensor:
    outputs, left = geometry(x.shape[1], size, stride, same)
    pieces = -(-size // stride)
    x = ops.reshape(
        padded(x, left, (outputs + pieces - 1) * stride, -np.inf),
        (-1, outputs + pieces - 1, stride, x.shape[2]),
    )
    best, *others = [x[:, i // stride : i // stride + outputs, i % stride] for i in range(size)]
    for other in others:
        best = ops.where(best >= other, best, other)
    return best
