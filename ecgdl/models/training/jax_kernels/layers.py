"""Which Keras layers get a fast form.

Only the `call` of a layer is replaced, so a user's network gains too, and a saved model is an ordinary one. Each
fast form returns None for an input or a setting that it does not cover, and Keras then computes the layer.

Every layer still returns Keras's order of axes, so any layer can follow any other. But the flipped original is
remembered, and the next fast layer starts from that. The compiler then drops the transposition that nothing reads.
"""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import keras
from keras import activations, layers

from ecgdl._support.keras_internals import all_layers, arithmetic_operators, has_mask, replace_call
from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels import normalisation, pooling
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.convolution import convolve
from ecgdl.models.training.jax_kernels.dropout import drop

_VALUE_BY_VALUE = {
    getattr(activations, name)
    for name in ("linear", "relu", "relu6", "leaky_relu", "elu", "selu", "gelu", "silu", "mish", "sigmoid", "tanh")
}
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


def use_fast_layers(model: Any) -> None:
    """Change the layers that have a fast form, those inside other layers too."""
    for layer in all_layers(model):
        channels_last = getattr(layer, "data_format", "channels_last") == "channels_last"
        if layer.compute_dtype != "float32" or not channels_last:
            continue
        # Operators such as the + of a residual block are steps of a functional model, but not layers.
        steps = layer.operations if isinstance(layer, keras.Function) else []
        for step in [layer, *(step for step in steps if not isinstance(step, layers.Layer))]:
            if type(step) in _FAST_FORMS:
                replace_call(step, partial(_fast_or_plain, step))


def _fast_or_plain(step: Any, *arguments: Any, **options: Any) -> Tensor:
    has_masked_input = any(map(has_mask, jax.tree.leaves((arguments, options))))
    is_masked = has_masked_input or options.get("mask") is not None
    fast = None if is_masked else _FAST_FORMS[type(step)](step, *arguments, **options)
    return type(step).call(step, *arguments, **options) if fast is None else fast


def _convolution(layer: Any, inputs: Tensor) -> Tensor | None:
    if layer.groups > 1 or layer.dilation_rate != (1,) or layer.padding == "causal":
        return None
    kernel = keras.ops.convert_to_tensor(layer.kernel)
    y = convolve(flip(inputs), kernel, layer.strides[0], layer.padding == "same")
    if layer.use_bias:
        y += _by_channel(layer.bias)
    return unflip(layer.activation(y)) if _is_value_by_value(layer.activation) else layer.activation(unflip(y))


def _batch_norm(layer: Any, inputs: Tensor, training: bool | None = None, mask: None = None) -> Tensor | None:
    if not is_flipped(inputs) or layer.axis not in (2, -1) or layer.synchronized or layer.renorm:
        return None
    x = flip(inputs)
    ones = jnp.ones((len(x), 1, 1))
    scale = _by_channel(layer.gamma) if layer.scale else ones
    offset = _by_channel(layer.beta) if layer.center else 0 * ones
    if not (training and layer.trainable):
        mean, variance = _by_channel(layer.moving_mean), _by_channel(layer.moving_variance)
        return unflip(normalisation.normalise(x, mean, variance, scale, offset, layer.epsilon))

    mean, variance = normalisation.moments(x)
    for moving, current in ((layer.moving_mean, mean), (layer.moving_variance, variance)):
        moving.assign(moving * layer.momentum + current.ravel() * (1 - layer.momentum))
    return unflip(normalisation.normalise_by_batch(x, mean, variance, scale, offset, layer.epsilon))


def _pooling(pool: Callable[..., Tensor], layer: Any, inputs: Tensor) -> Tensor | None:
    (size,), (stride,) = layer.pool_size, layer.strides
    if size > pooling.LARGEST_POOL:
        return None
    return unflip(pool(flip(inputs), size, stride, layer.padding == "same"))


def _global_pooling(reduce: Callable[..., Tensor], layer: Any, inputs: Tensor, mask: None = None) -> Tensor | None:
    return stored(reduce(flip(inputs), axis=1)).T if is_flipped(inputs) and not layer.keepdims else None


def _dropout(layer: Any, inputs: Tensor, training: bool = False) -> Tensor | None:
    if layer.noise_shape is not None or not 0 < layer.rate < 1 or not training:
        return None
    seed = layer.seed_generator.next()
    return unflip(drop(flip(inputs), layer.rate, seed)) if is_flipped(inputs) else drop(inputs, layer.rate, seed)


def _value_by_value(step: Any, *arguments: Any, **options: Any) -> Tensor | None:
    """A step that treats all axes alike can work on flipped signals as it is."""
    tensors = jax.tree.leaves((arguments, options))
    if not any(map(is_flipped, tensors)) or len({jnp.shape(tensor) for tensor in tensors}) > 1:
        return None
    arguments, options = jax.tree.map(flip, (arguments, options))
    y = type(step).call(step, *arguments, **options)
    # Or XLA would compute a chain of residual blocks from its start again for every block.
    is_activation = len(tensors) == 1
    return unflip(stored(y) if is_activation else y)


def _activation(layer: Any, inputs: Tensor) -> Tensor | None:
    return _value_by_value(layer, inputs) if _is_value_by_value(layer.activation) else None


def _concatenation(layer: Any, inputs: list[Tensor]) -> Tensor | None:
    if layer.axis not in (2, -1) or not any(map(is_flipped, inputs)):
        return None
    return unflip(jnp.concatenate([flip(x) for x in inputs]))


def _along_time(layer: Any, inputs: Tensor) -> Tensor | None:
    """Flipping leaves time as the middle axis, so a layer that moves samples along it can work as it is."""
    return unflip(type(layer).call(layer, flip(inputs))) if is_flipped(inputs) else None


def _is_value_by_value(activation: Any) -> bool:
    return any(activation is known for known in _VALUE_BY_VALUE)


def _by_channel(weight: Any) -> Tensor:
    return keras.ops.convert_to_tensor(weight)[:, None, None]


_FAST_FORMS: dict[type, Callable[..., Tensor | None]] = {
    layers.Conv1D: _convolution,
    layers.BatchNormalization: _batch_norm,
    layers.MaxPooling1D: partial(_pooling, pooling.max_pool),
    layers.AveragePooling1D: partial(_pooling, pooling.mean_pool),
    layers.GlobalMaxPooling1D: partial(_global_pooling, jnp.max),
    layers.GlobalAveragePooling1D: partial(_global_pooling, jnp.mean),
    layers.Dropout: _dropout,
    layers.Activation: _activation,
    layers.Concatenate: _concatenation,
    **dict.fromkeys((layers.UpSampling1D, layers.Cropping1D, layers.ZeroPadding1D), _along_time),
    **dict.fromkeys((layers.ReLU, layers.LeakyReLU, layers.Add, layers.Multiply), _value_by_value),
    **dict.fromkeys(arithmetic_operators(), _value_by_value),
}
