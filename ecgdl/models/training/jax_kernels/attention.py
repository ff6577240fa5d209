"""Dot-product attention between flipped signals."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored


def attend(query: Tensor, key: Tensor, value: Tensor, heads: int, dropout: Callable[[Tensor], Tensor]) -> Tensor:
    """The signals are shaped (heads * channels of a head, length, batch), and so is the result.

    Args:
        dropout: Of the shares of attention, which are shaped (batch, heads, queries, keys).
    """
    query, key, value = (stored(x.reshape(heads, -1, *x.shape[1:]).transpose(3, 0, 1, 2)) for x in (query, key, value))
    scores = jnp.einsum("bhcq,bhck->bhqk", query * query.shape[2] ** -0.5, key)
    y = jnp.einsum("bhck,bhqk->bhcq", value, dropout(_softmax(scores)))
    return stored(y).transpose(1, 2, 3, 0).reshape(-1, y.shape[3], len(y))


@jax.custom_vjp
def _softmax(scores: Tensor) -> Tensor:
    """XLA is slow when it fuses a sum along a short last axis with the steps before it, so those are stored."""
    scores = stored(scores)
    powers = stored(jnp.exp(scores - stored(scores.max(-1))[..., None]))
    return powers * stored(1 / powers.sum(-1))[..., None]


def _through_softmax(shares: Tensor, gradient: Tensor) -> tuple[Tensor]:
    mean_gradient = stored(stored(shares * gradient).sum(-1))
    return (shares * (gradient - mean_gradient[..., None]),)


_softmax.defvjp(lambda scores: (_softmax(scores),) * 2, _through_softmax)
