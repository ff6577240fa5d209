"""Batch norm and layer norm of a flipped signal, with gradients that pass over memory less often than JAX's own."""

from functools import partial

import jax

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored, summed

_TIME_AND_BATCH = (1, 2)


def moments(x: Tensor) -> tuple[Tensor, Tensor]:
    """Each channel's mean and variance, shaped (channels, 1, 1). No gradient flows through them."""
    x = jax.lax.stop_gradient(x)
    mean = x.mean(_TIME_AND_BATCH, keepdims=True)
    return mean, ((x - mean) ** 2).mean(_TIME_AND_BATCH, keepdims=True)


def normalise(x: Tensor, mean: Tensor, variance: Tensor, scale: Tensor, offset: Tensor, epsilon: float) -> Tensor:
    """All but `x` are shaped (channels, 1, 1)."""
    return (x - mean) * (scale * jax.lax.rsqrt(variance + epsilon)) + offset


# The same, where mean and variance are the `moments` of x. The gradient of x takes in its effect on those.
normalise_by_batch = jax.custom_vjp(normalise, nondiff_argnums=(5,))


def _forward(x: Tensor, mean: Tensor, variance: Tensor, scale: Tensor, offset: Tensor, epsilon: float) -> Tensor:
    return normalise(x, mean, variance, scale, offset, epsilon), (x, mean, variance, scale)


def _backward(epsilon: float, kept: tuple[Tensor, ...], gradient: Tensor) -> tuple[Tensor | None, ...]:
    x, mean, variance, scale = kept
    count = x.shape[1] * x.shape[2]
    inverse_deviation = jax.lax.rsqrt(variance + epsilon)
    centred = x - mean
    offset_gradient = gradient.sum(_TIME_AND_BATCH, keepdims=True)
    scale_gradient = (gradient * centred).sum(_TIME_AND_BATCH, keepdims=True) * inverse_deviation
    through_moments = offset_gradient / count + centred * (scale_gradient * inverse_deviation / count)
    return (gradient - through_moments) * (scale * inverse_deviation), None, None, scale_gradient, offset_gradient


normalise_by_batch.defvjp(_forward, _backward)


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def standardise_channels(x: Tensor, epsilon: float) -> Tensor:
    """Give the channels of each sample a mean of 0 and a variance of 1."""
    return _standardised(x, epsilon)[0]


def _standardised(x: Tensor, epsilon: float) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    centred = x - _channel_mean(x)
    inverse_deviation = stored(jax.lax.rsqrt(_channel_mean(centred**2) + epsilon))
    y = centred * inverse_deviation
    return y, (y, inverse_deviation)


def _through_standardising(_: float, kept: tuple[Tensor, Tensor], gradient: Tensor) -> tuple[Tensor]:
    y, inverse_deviation = kept
    return ((gradient - _channel_mean(gradient) - y * _channel_mean(gradient * y)) * inverse_deviation,)


def _channel_mean(x: Tensor) -> Tensor:
    return summed(x) / len(x)


standardise_channels.defvjp(_standardised, _through_standardising)
