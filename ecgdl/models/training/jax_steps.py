"""The steps on JAX."""

from collections.abc import Sequence
from typing import Any

import jax
import keras
import numpy as np

from ecgdl.models.base import FitSetup, Tensor
from ecgdl.models.inputs import Batch
from ecgdl.models.training.jax_kernels.compiler import compiler_options
from ecgdl.models.training.steps import Steps


class JaxSteps(Steps):
    """Pure functions of the variables' values, compiled by XLA."""

    def __init__(self, model: Any, loss: str, setup: FitSetup) -> None:
        super().__init__(model, loss, setup)
        self._variables = (
            self.body.trainable_variables,
            self.body.non_trainable_variables,
            self.optimizer.variables,
        )
        options = {} if setup.engine.kernels == "native" else compiler_options()
        self._train = self.timed(jax.jit(self._step, donate_argnums=0, compiler_options=options))
        self._evaluate = self.timed(jax.jit(self._forward, compiler_options=options))

    def use_fast_layers(self, model: Any) -> None:
        from ecgdl.models.training.jax_kernels.layers import use_fast_layers  # `kernels: native` does without

        use_fast_layers(model)

    def train(self, x: Sequence[Batch], y: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float:
        state = tuple([variable.value for variable in group] for group in self._variables)
        losses = []
        for batch, targets, rate in zip(x, y, rates, strict=True):
            state, loss = self._train(state, batch, targets, weights, rate)
            losses.append(loss)
        for group, values in zip(self._variables, state, strict=True):
            for variable, value in zip(group, values, strict=True):
                variable.assign(value)
        return float(np.sum(jax.device_get(losses)))

    def evaluate(self, x: Batch, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        trainable, fixed = ([variable.value for variable in group] for group in self._variables[:2])
        return jax.device_get(self._evaluate(trainable, fixed, x, y, weights))

    def _step(self, state: Any, x: Tensor, y: Tensor, weights: Tensor, rate: Tensor) -> Any:
        trainable, fixed, moments = state
        pairs = zip(self.optimizer.variables, moments, strict=True)
        moments = [rate if variable is self.rate else value for variable, value in pairs]

        def objective(trainable: Any) -> Any:
            logits, updated, penalties = self.body.stateless_call(
                trainable, fixed, x, training=True, return_losses=True
            )
            loss = self.outputs(y, logits, weights)[1].mean() + self.penalty(penalties)
            # The scale is among the optimiser's variables. Without float16 there is none.
            with keras.StatelessScope(list(zip(self.optimizer.variables, moments, strict=True))):
                return self.optimizer.scale_loss(loss), (loss, updated)

        (_, (loss, fixed)), gradients = jax.value_and_grad(objective, has_aux=True)(trainable)
        trainable, moments = self.optimizer.stateless_apply(moments, gradients, trainable)
        return (trainable, fixed, moments), loss

    def _forward(self, trainable: Any, fixed: Any, x: Tensor, y: Tensor, weights: Tensor) -> Any:
        logits, _, penalties = self.body.stateless_call(trainable, fixed, x, training=False, return_losses=True)
        probabilities, losses = self.outputs(y, logits, weights)
        return probabilities, losses + self.penalty(penalties)
