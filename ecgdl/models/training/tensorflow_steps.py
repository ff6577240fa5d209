"""The steps on TensorFlow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from ecgdl.models.base import FitSetup, Tensor
from ecgdl.models.inputs import Batch
from ecgdl.models.training.steps import Steps
from ecgdl.models.training.tensorflow_kernels import use_fast_layers


class TensorFlowSteps(Steps):
    """Graphs that update the variables in place."""

    def __init__(self, model: Any, loss: str, setup: FitSetup) -> None:
        super().__init__(model, loss, setup)
        self._train = self.timed(tf.function(self._step, autograph=False))
        self._evaluate = self.timed(tf.function(self._forward, autograph=False))

    def use_fast_layers(self, model: Any) -> None:
        use_fast_layers(model)

    def train(self, x: Sequence[Batch], y: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float:
        total = 0.0
        for batch, targets, rate in zip(x, y, rates, strict=True):
            # As an array: TensorFlow would compile again for each new Python number.
            total += float(self._train(batch, targets, weights, np.asarray(rate)))
        return total

    def evaluate(self, x: Batch, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probabilities, losses = self._evaluate(x, y, weights)
        return probabilities.numpy(), losses.numpy()

    def _step(self, x: Tensor, y: Tensor, weights: Tensor, rate: Tensor) -> Tensor:
        if self.rate is not None:
            self.rate.assign(rate)
        with tf.GradientTape() as tape:
            logits = self.body(x, training=True)
            loss = tf.reduce_mean(self.outputs(y, logits, weights)[1]) + self.penalty(self.body.losses)
            scaled_loss = self.optimizer.scale_loss(loss)  # unchanged without float16
        variables = self.body.trainable_variables
        self.optimizer.apply(tape.gradient(scaled_loss, variables), variables)
        return loss

    def _forward(self, x: Tensor, y: Tensor, weights: Tensor) -> Any:
        probabilities, losses = self.outputs(y, self.body(x, training=False), weights)
        return probabilities, losses + self.penalty(self.body.losses)
