"""Which Keras layers get a fast form.

Only the `call` of a layer is replaced, so a user's network gains too, and a saved model is an ordinary one. Each
fast form returns None for an input or a setting that it does not cover, and Keras then computes the layer.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import keras
from keras import activations, layers

from ecgdl._support.keras_internals import all_layers, arithmetic_operators, has_mask, inner_layers, replace_call
from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels import normalisation, pooling
from ecgdl.models.training.jax_kernels.attention import attend
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.convolution import convolve, convolve_transposed
from ecgdl.models.training.jax_kernels.dropout import drop
from ecgdl.models.training.jax_kernels.gelu import gelu
from ecgdl.models.training.jax_kernels.layout import draws_flipped, flip, is_flipped, unflip

_VALUE_BY_VALUE = {
    getattr(activations, name)
    for name in ("linear", "relu", "relu6", "leaky_relu", "elu", "selu", "gelu", "silu", "mish", "sigmoid", "tanh")
}
_UNUSUAL_ATTENTION = ("use_gate", "sliding_window", "output_shape", "activity_regularizer")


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
    y = _convolved(layer, inputs, keras.ops.convert_to_tensor(layer.kernel))
    is_plain = layer.groups == 1 and layer.dilation_rate == (1,) and layer.padding != "causal"
    return None if y is None else _with_bias_and_activation(layer, y, draws_flipped=is_plain)


def _depthwise_convolution(layer: Any, inputs: Tensor) -> Tensor | None:
    y = _convolved(layer, inputs, _group_for_each_channel(layer.kernel))
    return None if y is None else _with_bias_and_activation(layer, y)


def _separable_convolution(layer: Any, inputs: Tensor) -> Tensor | None:
    y = _convolved(layer, inputs, _group_for_each_channel(layer.depthwise_kernel))
    pointwise = keras.ops.convert_to_tensor(layer.pointwise_kernel)
    return None if y is None else _with_bias_and_activation(layer, convolve(y, pointwise))


def _transposed_convolution(layer: Any, inputs: Tensor) -> Tensor | None:
    if layer.dilation_rate != (1,) or layer.output_padding is not None:
        return None
    kernel = keras.ops.convert_to_tensor(layer.kernel)
    y = convolve_transposed(flip(inputs), kernel, layer.strides[0], layer.padding == "same")
    return _with_bias_and_activation(layer, y)


def _dense(layer: Any, inputs: Tensor, training: bool | None = None) -> Tensor | None:
    if not is_flipped(inputs):
        return None
    return _with_bias_and_activation(layer, convolve(flip(inputs), keras.ops.convert_to_tensor(layer.kernel)[None]))


def _convolved(layer: Any, inputs: Tensor, kernel: Tensor) -> Tensor | None:
    (stride,), (dilation,) = layer.strides, layer.dilation_rate
    return None if stride > 1 and dilation > 1 else convolve(flip(inputs), kernel, stride, layer.padding, dilation)


def _group_for_each_channel(depthwise_kernel: Any) -> Tensor:
    return keras.ops.reshape(depthwise_kernel, (depthwise_kernel.shape[0], 1, -1))


def _with_bias_and_activation(layer: Any, y: Tensor, draws_flipped: bool = False) -> Tensor:
    """A layer's output, from its flipped product."""
    if layer.use_bias:
        y += _by_channel(layer.bias)
    if not _is_value_by_value(layer.activation):
        return layer.activation(unflip(y, draws_flipped))
    return unflip(_fastest(layer.activation)(y), draws_flipped)


def _attention(
    layer: Any,
    query: Tensor,
    value: Tensor,
    key: Tensor = None,
    *more: Any,
    training: bool | None = None,
    **options: Any,
) -> Tensor | None:
    asks_for_more = any(option is not None and option is not False for option in (*more, *options.values()))
    config, key = layer.get_config(), value if key is None else key
    if asks_for_more or any(map(config.get, _UNUSUAL_ATTENTION)) or layer.attention_axes != (1,):
        return None
    projections = (layer.query_dense, layer.key_dense, layer.value_dense, layer.output_dense)
    are_alike = all(x.ndim == 3 and len(x) == len(query) for x in (query, key, value))
    if not is_flipped(query) or not are_alike or any(dense.quantization_mode for dense in projections):
        return None
    (dropout,) = (inner for inner in inner_layers(layer) if isinstance(inner, layers.Dropout))
    queries, keys, values = map(_projected, projections[:3], map(flip, (query, key, value)))
    y = attend(queries, keys, values, layer.num_heads, partial(dropout, training=training))
    return unflip(_projected(layer.output_dense, y))


def _projected(dense: Any, x: Tensor) -> Tensor:
    """What one of attention's `EinsumDense` layers makes of a flipped signal. The heads count as channels."""
    y = convolve(x, keras.ops.reshape(dense.kernel, (1, len(x), -1)))
    return y if dense.bias is None else y + keras.ops.reshape(dense.bias, (-1, 1, 1))


def _batch_norm(layer: Any, inputs: Tensor, training: bool | None = None, mask: None = None) -> Tensor | None:
    if not is_flipped(inputs) or layer.axis not in (2, -1) or layer.synchronized or layer.renorm:
        return None
    x = flip(inputs)
    scale, offset = _scale_and_offset(layer, len(x))
    if not (training and layer.trainable):
        mean, variance = _by_channel(layer.moving_mean), _by_channel(layer.moving_variance)
        return unflip(normalisation.normalise(x, mean, variance, scale, offset, layer.epsilon), draws_flipped(inputs))

    mean, variance = normalisation.moments(x)
    for moving, current in ((layer.moving_mean, mean), (layer.moving_variance, variance)):
        moving.assign(moving * layer.momentum + current.ravel() * (1 - layer.momentum))
    return unflip(
        normalisation.normalise_by_batch(x, mean, variance, scale, offset, layer.epsilon), draws_flipped(inputs)
    )


def _layer_norm(layer: Any, inputs: Tensor) -> Tensor | None:
    if not is_flipped(inputs) or list(layer.axis) not in ([2], [-1]) or layer.rms_scaling:
        return None
    x = flip(inputs)
    scale, offset = _scale_and_offset(layer, len(x))
    return unflip(normalisation.standardise_channels(x, layer.epsilon) * scale + offset)


def _scale_and_offset(layer: Any, channels: int) -> tuple[Tensor, Tensor]:
    ones = jnp.ones((channels, 1, 1))
    return _by_channel(layer.gamma) if layer.scale else ones, _by_channel(layer.beta) if layer.center else 0 * ones


def _pooling(pool: Callable[..., Tensor], layer: Any, inputs: Tensor) -> Tensor | None:
    (size,), (stride,) = layer.pool_size, layer.strides
    if size > pooling.LARGEST_POOL:
        return None
    return unflip(pool(flip(inputs), size, stride, layer.padding == "same"), draws_flipped=True)


def _global_pooling(reduce: Callable[..., Tensor], layer: Any, inputs: Tensor, mask: None = None) -> Tensor | None:
    return stored(reduce(flip(inputs), axis=1, keepdims=layer.keepdims)).T if is_flipped(inputs) else None


def _dropout(layer: Any, inputs: Tensor, training: bool = False) -> Tensor | None:
    if layer.noise_shape is not None or not 0 < layer.rate < 1 or not training:
        return None
    seed = layer.seed_generator.next()
    if not is_flipped(inputs):
        return drop(inputs, layer.rate, seed)
    y = drop(flip(inputs), layer.rate, seed, axes_reversed=not draws_flipped(inputs))
    return unflip(y, draws_flipped(inputs))


def _spatial_dropout(layer: Any, inputs: Tensor, training: bool = False) -> Tensor | None:
    if not is_flipped(inputs) or not training or layer.rate == 0:
        return None
    batch, _, channels = inputs.shape
    factors = type(layer).call(layer, jnp.ones((batch, 1, channels)), training=True)
    return unflip(stored(flip(inputs) * flip(factors)))


def _value_by_value(step: Any, *arguments: Any, **options: Any) -> Tensor | None:
    """A step that treats all axes alike can work on flipped signals as it is."""
    tensors = jax.tree.leaves((arguments, options))
    if not _can_flip_together(tensors):
        return None
    is_one_shape = len({jnp.shape(tensor) for tensor in tensors}) == 1
    arguments, options = jax.tree.map(partial(_flipped_operand, step), (arguments, options))
    y = type(step).call(step, *arguments, **options)
    # Or XLA would compute a chain of residual blocks from its start again for every block.
    is_activation = len(tensors) == 1
    return unflip(stored(y) if is_activation else y, is_one_shape and draws_flipped(*tensors))


def _can_flip_together(operands: list[Any]) -> bool:
    """A factor for each sample that comes in Keras's order, such as a mask, is left to Keras."""
    signals = {operand.shape[:2] for operand in operands if is_flipped(operand)}
    shapes = {jnp.shape(operand) for operand in operands}
    has_factor_for_each_sample = len(shapes) > 1 and any(
        not is_flipped(operand) and jnp.shape(operand)[:-1] in signals for operand in operands
    )
    return bool(signals) and max(map(len, shapes)) == 3 and not has_factor_for_each_sample


def _flipped_operand(step: Any, operand: Any) -> Any:
    """It may have fewer than three axes, as a gate or a factor has. A merging layer takes its first for the batch."""
    axes = len(jnp.shape(operand))
    if axes == 0:
        return operand
    first_missing = 1 if isinstance(step, layers.Layer) else 0
    missing = range(first_missing, first_missing + 3 - axes)
    x = keras.ops.convert_to_tensor(operand)
    return flip(jnp.expand_dims(x, tuple(missing)) if missing else x)


def _activation(layer: Any, inputs: Tensor) -> Tensor | None:
    if not _is_value_by_value(layer.activation):
        return None
    activation = _fastest(layer.activation)
    return unflip(stored(activation(flip(inputs))), draws_flipped(inputs)) if is_flipped(inputs) else activation(inputs)


def _concatenation(layer: Any, inputs: list[Tensor]) -> Tensor | None:
    if layer.axis not in (2, -1) or not any(map(is_flipped, inputs)):
        return None
    return unflip(jnp.concatenate([flip(x) for x in inputs]), draws_flipped(*inputs))


def _along_time(layer: Any, inputs: Tensor) -> Tensor | None:
    """Flipping leaves time as the middle axis, so a layer that moves samples along it can work as it is."""
    return unflip(type(layer).call(layer, flip(inputs)), draws_flipped(inputs)) if is_flipped(inputs) else None


def _fastest(activation: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    return gelu if activation is activations.gelu else activation


def _is_value_by_value(activation: Any) -> bool:
    return any(activation is known for known in _VALUE_BY_VALUE)


def _by_channel(weight: Any) -> Tensor:
    return keras.ops.convert_to_tensor(weight)[:, None, None]


_FAST_FORMS: dict[type, Callable[..., Tensor | None]] = {
    layers.Conv1D: _convolution,
    layers.DepthwiseConv1D: _depthwise_convolution,
    layers.SeparableConv1D: _separable_convolution,
    layers.Conv1DTranspose: _transposed_convolution,
    layers.Dense: _dense,
    layers.MultiHeadAttention: _attention,
    layers.BatchNormalization: _batch_norm,
    layers.LayerNormalization: _layer_norm,
    layers.MaxPooling1D: partial(_pooling, pooling.max_pool),
    layers.AveragePooling1D: partial(_pooling, pooling.mean_pool),
    layers.GlobalMaxPooling1D: partial(_global_pooling, jnp.max),
    layers.GlobalAveragePooling1D: partial(_global_pooling, jnp.mean),
    layers.Dropout: _dropout,
    layers.SpatialDropout1D: _spatial_dropout,
    layers.Activation: _activation,
    layers.Concatenate: _concatenation,
    **dict.fromkeys((layers.UpSampling1D, layers.Cropping1D, layers.ZeroPadding1D), _along_time),
    **dict.fromkeys((layers.ReLU, layers.LeakyReLU, layers.Add, layers.Multiply), _value_by_value),
    **dict.fromkeys(arithmetic_operators(), _value_by_value),
}
