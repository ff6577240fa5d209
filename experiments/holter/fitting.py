"""The training loop that both networks share."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import keras
import numpy as np

from ecgdl.models.training.jax_kernels.compiler import COMPILER_OPTIONS
from ecgdl.models.training.jax_kernels.rewriting import rewritten

_REPORT_EVERY = 500
_WARM_UP = 0.05  # of the steps

# From a function that applies the network, and a batch, to named losses. Their sum is minimised.
Losses = Callable[[Callable[[Any], Any], Any], dict[str, Any]]


def fit(model: keras.Model, losses: Losses, batches: Iterator[Any], steps: int, rate: float, decay: float) -> None:
    """Train by AdamW, with a rate that rises to `rate` and then falls by a cosine. The last weights are kept."""
    warm_up = round(_WARM_UP * steps)
    schedule = keras.optimizers.schedules.CosineDecay(0.0, steps - warm_up, warmup_target=rate, warmup_steps=warm_up)
    optimizer = keras.optimizers.AdamW(schedule, weight_decay=decay, global_clipnorm=1.0)
    optimizer.build(model.trainable_variables)

    def objective(weights: Any, statistics: Any, batch: Any) -> Any:
        def apply(inputs: Any) -> Any:
            nonlocal statistics
            outputs, statistics = rewritten(partial(model.stateless_call, weights, statistics, training=True))(inputs)
            return outputs

        named = losses(apply, batch)
        return sum(named.values()), (named, statistics)

    def step(state: Any, batch: Any) -> Any:
        weights, statistics, moments = state
        gradients, (named, statistics) = jax.grad(objective, has_aux=True)(weights, statistics, batch)
        weights, moments = optimizer.stateless_apply(moments, gradients, weights)
        return (weights, statistics, moments), named

    compiled = jax.jit(step, donate_argnums=0, compiler_options=COMPILER_OPTIONS)
    groups = (model.trainable_variables, model.non_trainable_variables, optimizer.variables)
    state = tuple([variable.value for variable in group] for group in groups)
    recent = []
    for done in range(1, steps + 1):
        state, named = compiled(state, next(batches))
        recent.append(jax.device_get(named))
        if done % _REPORT_EVERY == 0 or done == steps:
            means = ", ".join(f"{name} {np.mean([each[name] for each in recent]):.4f}" for name in named)
            print(f"step {done} of {steps}, {time.process_time():.0f} s of CPU: {means}", file=sys.stderr, flush=True)
            recent.clear()
    for group, values in zip(groups, state, strict=True):
        for variable, value in zip(group, values, strict=True):
            variable.assign(value)


def masked_crossentropy(logits: Any, targets: Any, weights: Any = 1.0) -> Any:
    """The mean binary cross-entropy over the targets that are known. An unknown one is negative."""
    known = (targets >= 0) * weights
    return (known * (jax.nn.softplus(logits) - targets * logits)).sum() / (known.sum() + 1e-6)
