"""Dot-product attention between signals."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.dropout import drop, separate_seeds
from ecgdl.models.training.jax_kernels.products import product
from ecgdl.models.training.jax_kernels.sharing import in_shares

_KEYS = 1  # the axis of one segment's scores, which are shaped (heads, keys, queries)
_MOST_SCORES = 2**20  # that stay in the processor's cache


def attend(query: Tensor, key: Tensor, value: Tensor, causal: bool, dropout: float, seed: Tensor) -> Tensor:
    """The signals are shaped (batch, length, heads, channels of a head), and so is the result.

    Args:
        causal: Whether a query attends to no later key.
        dropout: The share of the attention weights that are dropped.
        seed: Of that dropout: two integers.
    """
    key = stored(key.transpose(0, 2, 1, 3))
    query, value = (stored(x.transpose(0, 2, 3, 1)) for x in (query * query.shape[3] ** -0.5, value))
    seeds = separate_seeds(seed, len(query))
    of_one_segment = partial(_attend_within_segment, causal=causal, dropout=dropout)
    y = in_shares(partial(_over_segments, of_one_segment), (query, key, value, seeds), batch_axis=0)
    return stored(y.transpose(1, 2, 3, 0)).transpose(3, 2, 0, 1)


def _over_segments(of_one_segment: Callable[..., Tensor], batch: tuple[Tensor, ...]) -> Tensor:
    """Long segments are taken a few at a time. Their scores are not kept, but computed again for the gradient."""
    (segments, heads, _, queries), keys = batch[0].shape, batch[1].shape[2]
    most_at_once = max(_MOST_SCORES // (heads * keys * queries), 1)
    if segments <= most_at_once:
        return jax.vmap(of_one_segment)(batch)
    at_once = max(count for count in range(1, most_at_once + 1) if segments % count == 0)
    return jax.lax.map(jax.checkpoint(of_one_segment, prevent_cse=False), batch, batch_size=at_once)


def _attend_within_segment(segment: tuple[Tensor, ...], causal: bool, dropout: float) -> Tensor:
    query, key, value, seed = segment
    scores = product(key, query)
    if causal:
        scores += np.tril(np.full(scores.shape[1:], -np.inf, np.float32), k=-1)
    shares = _softmax(scores)
    return product(value, drop(shares, dropout, seed, shares.shape) if dropout else shares)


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
