"""The steps on JAX."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import jax
import keras
import numpy as np

from ecgdl.models.base import FitSetup, Tensor
from ecgdl.models.inputs import Batch
from ecgdl.models.training.jax_kernels.compiler import COMPILER_OPTIONS
from ecgdl.models.training.jax_kernels.rewriting import rewritten
from ecgdl.models.training.jax_kernels.sharing import Cores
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
        self._is_native = setup.engine.kernels == "native"
        self._batch_size = setup.training.batch_size
        options = {} if self._is_native else COMPILER_OPTIONS
        self._train = self.timed(jax.jit(self._step, donate_argnums=0, compiler_options=options))
        self._evaluate = self.timed(jax.jit(self._forward, compiler_options=options))

    @cached_property
    def _cores(self) -> Cores:
        return Cores(1 if self._is_native else self._batch_size, self.operations)

    def use_fast_layers(self, model: Any) -> None:
        from ecgdl.models.training.jax_kernels.layers import use_fast_layers  # `kernels: native` does without

        use_fast_layers(model)

    def train(self, x: Sequence[Batch], y: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float:
        state = tuple([variable.value for variable in group] for group in self._variables)
        losses = []
        with self._cores.in_use():
            state = self._cores.copied(state)
            for batch, targets, rate in zip(x, y, rates, strict=True):
                state, loss = self._train(state, *self._cores.dealt((batch, targets)), weights, rate)
                losses.append(loss)
        for group, values in zip(self._variables, state, strict=True):
            for variable, value in zip(group, values, strict=True):
                variable.assign(value)
        return float(np.sum(jax.device_get(losses)))

    def evaluate(self, x: Batch, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state = [[variable.value for variable in group] for group in self._variables[:2]]
        with self._cores.in_use():
            return jax.device_get(self._evaluate(*self._cores.copied(state), *self._cores.dealt((x, y)), weights))

    def _call(self, trainable: Any, fixed: Any, x: Tensor, training: bool) -> Any:
        """The logits, the new values of the fixed variables, and the penalties."""
        network = partial(self.body.stateless_call, trainable, fixed, training=training, return_losses=True)
        return network(x) if self._is_native else rewritten(network)(x)

    def _step(self, state: Any, x: Tensor, y: Tensor, weights: Tensor, rate: Tensor) -> Any:
        trainable, fixed, moments = state
        pairs = zip(self.optimizer.variables, moments, strict=True)
        moments = [rate if variable is self.rate else value for variable, value in pairs]

        def objective(trainable: Any) -> Any:
            logits, updated, penalties = self._call(trainable, fixed, x, training=True)
            loss = self.outputs(y, logits, weights)[1].mean() + self.penalty(penalties)
            # The scale is among the optimiser's variables. Without float16 there is none.
            with keras.StatelessScope(list(zip(self.optimizer.variables, moments, strict=True))):
                return self.optimizer.scale_loss(loss), (loss, updated)

        (_, (loss, fixed)), gradients = jax.value_and_grad(objective, has_aux=True)(trainable)
        trainable, moments = self.optimizer.stateless_apply(moments, gradients, trainable)
        return (trainable, fixed, moments), loss

    def _forward(self, trainable: Any, fixed: Any, x: Tensor, y: Tensor, weights: Tensor) -> Any:
        logits, _, penalties = self._call(trainable, fixed, x, training=False)
        probabilities, losses = self.outputs(y, logits, weights)
        return probabilities, losses + self.penalty(penalties)
