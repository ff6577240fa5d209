"""The Keras layers that have a faster form than their operations have one by one.

Only the `call` of a layer is replaced, so a saved model is an ordinary one. Each fast form returns None for an input
or a setting that it does not cover, and Keras then computes the layer.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import keras
from keras import activations, layers

from ecgdl._support.keras_internals import all_layers, has_mask, inner_layers, replace_call
from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels import normalisation
from ecgdl.models.training.jax_kernels.attention import attend
from ecgdl.models.training.jax_kernels.dropout import drop
from ecgdl.models.training.jax_kernels.layout import flip
from ecgdl.models.training.jax_kernels.recurrence import gru_cell, lstm_cell, recur
from ecgdl.models.training.jax_kernels.sharing import in_shares

_GATE_ACTIVATIONS = (activations.sigmoid, activations.hard_sigmoid, activations.tanh, activations.relu)


def use_fast_layers(model: Any) -> None:
    """Change the layers that have a fast form, those inside other layers too. They are fast once `rewritten`."""
    for layer in all_layers(model):
        if type(layer) in _FAST_FORMS and layer.compute_dtype == "float32":
            replace_call(layer, partial(_fast_or_plain, layer))


def _fast_or_plain(layer: Any, *arguments: Any, **options: Any) -> Tensor:
    has_masked_input = any(map(has_mask, jax.tree.leaves((arguments, options))))
    is_masked = has_masked_input or options.get("mask") is not None
    fast = None if is_masked else _FAST_FORMS[type(layer)](layer, *arguments, **options)
    return type(layer).call(layer, *arguments, **options) if fast is None else fast


def _attention(
    layer: Any,
    query: Tensor,
    value: Tensor,
    key: Tensor = None,
    *more: Any,
    training: bool | None = None,
    use_causal_mask: bool = False,
    **options: Any,
) -> Tensor | None:
    asks_for_more = any(option is not None and option is not False for option in (*more, *options.values()))
    config, key = layer.get_config(), value if key is None else key
    are_alike = all(x.ndim == 3 and len(x) == len(query) for x in (query, key, value))
    if asks_for_more or config["use_gate"] or config["sliding_window"] or layer.attention_axes != (1,) or not are_alike:
        return None
    (dropout,) = (inner for inner in inner_layers(layer) if isinstance(inner, layers.Dropout))
    projected = layer.query_dense(query), layer.key_dense(key), layer.value_dense(value)
    rate = dropout.rate if training else 0
    seed = dropout.seed_generator.next() if rate else jnp.zeros(2, "uint32")
    return layer.output_dense(attend(*projected, use_causal_mask, rate, seed))


def _recurrent(
    layer: Any, sequences: Tensor, initial_state: Any = None, mask: None = None, training: bool = False
) -> Tensor | None:
    cell, is_lstm = layer.cell, type(layer) is layers.LSTM
    has_usual_gates = cell.activation in _GATE_ACTIVATIONS and cell.recurrent_activation in _GATE_ACTIVATIONS
    has_outer_state = initial_state is not None or layer.stateful or layer.return_state
    if has_outer_state or not has_usual_gates or cell.implementation == 1 or not (is_lstm or cell.reset_after):
        return None
    x = flip(jnp.flip(sequences, 1) if layer.go_backwards else sequences)
    if training and 0 < cell.dropout < 1:
        x = drop(x, cell.dropout, cell.seed_generator.next(), draws=(len(x), 1, len(sequences)))

    kernel, bias = _lstm_weights(cell) if is_lstm else _gru_weights(cell)
    run = partial(recur, cell=partial(lstm_cell if is_lstm else gru_cell, cell), state_parts=2 if is_lstm else 1)
    outputs = in_shares(run, x, kernel.T, bias[:, None])
    return flip(outputs) if layer.return_sequences else outputs[:, -1].T


def _lstm_weights(cell: Any) -> tuple[Tensor, Tensor]:
    """The (channels + units, 4 * units) kernel of the cell's four sums, and their bias."""
    kernel = keras.ops.concatenate([cell.kernel, cell.recurrent_kernel])
    return kernel, keras.ops.convert_to_tensor(cell.bias) if cell.use_bias else jnp.zeros(4 * cell.units)


def _gru_weights(cell: Any) -> tuple[Tensor, Tensor]:
    """As `_lstm_weights`. The third sum is of the input alone, and the fourth of the last output."""

    def with_zeros(weights: Any, place: int) -> Tensor:
        three = jnp.split(keras.ops.convert_to_tensor(weights), 3, axis=-1)
        return jnp.concatenate([*three[:place], jnp.zeros_like(three[0]), *three[place:]], axis=-1)

    kernel = jnp.concatenate([with_zeros(cell.kernel, 3), with_zeros(cell.recurrent_kernel, 2)])
    input_bias, recurrent_bias = (
        keras.ops.convert_to_tensor(cell.bias) if cell.use_bias else jnp.zeros((2, 3 * cell.units))
    )
    return kernel, with_zeros(input_bias, 3) + with_zeros(recurrent_bias, 2)


def _batch_norm(layer: Any, inputs: Tensor, training: bool | None = None, mask: None = None) -> Tensor | None:
    if inputs.ndim != 3 or layer.axis not in (2, -1) or layer.synchronized or layer.renorm:
        return None
    x = flip(inputs)
    scale, offset = _scale_and_offset(layer, len(x))
    if not (training and layer.trainable):
        mean, variance = _by_channel(layer.moving_mean), _by_channel(layer.moving_variance)
        return flip(normalisation.normalise(x, mean, variance, scale, offset, layer.epsilon))

    mean, variance = normalisation.moments(x)
    for moving, current in ((layer.moving_mean, mean), (layer.moving_variance, variance)):
        moving.assign(moving * layer.momentum + current.ravel() * (1 - layer.momentum))
    return flip(normalisation.normalise_by_batch(x, mean, variance, scale, offset, layer.epsilon))


def _layer_norm(layer: Any, inputs: Tensor) -> Tensor | None:
    if inputs.ndim != 3 or list(layer.axis) not in ([2], [-1]) or layer.rms_scaling:
        return None
    x = flip(inputs)
    scale, offset = _scale_and_offset(layer, len(x))
    return flip(normalisation.standardise_channels(x, layer.epsilon) * scale + offset)


def _scale_and_offset(layer: Any, channels: int) -> tuple[Tensor, Tensor]:
    ones = jnp.ones((channels, 1, 1))
    return _by_channel(layer.gamma) if layer.scale else ones, _by_channel(layer.beta) if layer.center else 0 * ones


def _by_channel(weight: Any) -> Tensor:
    return keras.ops.convert_to_tensor(weight)[:, None, None]


def _dropout(layer: Any, inputs: Tensor, training: bool = False) -> Tensor | None:
    asked = (None, 1, None) if type(layer) is layers.SpatialDropout1D else layer.noise_shape or inputs.shape
    if not 0 < layer.rate < 1 or not training or len(asked) != inputs.ndim:
        return None
    draws = tuple(size if wanted is None else wanted for wanted, size in zip(asked, inputs.shape, strict=True))
    seed = layer.seed_generator.next()
    if inputs.ndim == 3:
        return flip(drop(flip(inputs), layer.rate, seed, draws[::-1]))
    return drop(inputs, layer.rate, seed, draws)


_FAST_FORMS: dict[type, Callable[..., Tensor | None]] = {
    layers.MultiHeadAttention: _attention,
    layers.LSTM: _recurrent,
    layers.GRU: _recurrent,
    layers.BatchNormalization: _batch_norm,
    layers.LayerNormalization: _layer_norm,
    layers.Dropout: _dropout,
    layers.SpatialDropout1D: _dropout,
}
