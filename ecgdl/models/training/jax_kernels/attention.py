"""Dot-product attention between signals."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.products import product

_KEYS = 2  # the axis of the scores


def attend(query: Tensor, key: Tensor, value: Tensor, dropout: Callable[[Tensor], Tensor], causal: bool) -> Tensor:
    """The signals are shaped (batch, length, heads, channels of a head), and so is the result.

    Args:
        dropout: Of the shares of attention, which are shaped (batch, heads, keys, queries).
        causal: Whether a query attends to no later key.
    """
    key = stored(key.transpose(0, 2, 1, 3))
    query, value = (stored(x.transpose(0, 2, 3, 1)) for x in (query * query.shape[3] ** -0.5, value))
    scores = product(key, query)
    if causal:
        scores += np.tril(np.full(scores.shape[2:], -np.inf, np.float32), k=-1)
    y = product(value, dropout(_softmax(scores)))
    return stored(y.transpose(1, 2, 3, 0)).transpose(3, 2, 0, 1)


@jax.custom_vjp
def _softmax(scores: Tensor) -> Tensor:
    """Over the keys. XLA is slow when it fuses those sums with the steps before them, so those are stored."""
    scores = stored(scores)
    powers = stored(jnp.exp(scores - stored(scores.max(_KEYS, keepdims=True))))
    return powers * stored(1 / powers.sum(_KEYS, keepdims=True))


def _through_softmax(shares: Tensor, gradient: Tensor) -> tuple[Tensor]:
    mean_gradient = stored((stored(shares) * gradient).sum(_KEYS, keepdims=True))
    return (shares * (gradient - mean_gradient),)


_softmax.defvjp(lambda scores: (_softmax(scores),) * 2, _through_softmax)
