"""A network's training and evaluation steps, compiled."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np

from ecgdl.models.base import Tensor
from ecgdl.models.engine import Engine
from ecgdl.models.inputs import Batch
from ecgdl.models.training.initial_weights import use_quick_initializers
from ecgdl.models.training.kernels import use_matmul_kernels
from ecgdl.models.training.losses import probabilities, segment_losses
from ecgdl.models.training.weight_types import needs_loss_scaling


class Steps(ABC):
    """The compiled steps of one network for one shape of input.

    Args:
        model: A model from `Network.build`, which this object takes over.

    Attributes:
        compile_s: The seconds that first calls have taken, nearly all of it to compile.
        has_penalties: Whether regularisers or layers add losses of their own. It is known after the first step.
    """

    def __init__(self, model: Any, loss: str, multi_label: bool, engine: Engine) -> None:
        if engine.kernels != "native":
            # Rearranging pays where a compiler fuses the copies. TensorFlow runs them one by one, and its oneDNN
            # kernels are fast but for long convolutions.
            use_matmul_kernels(model, long_only=keras.backend.backend() != "jax")
        self.model = model
        self.body = keras.Model(model.input, model.get_layer("logits").output)
        self.optimizer = keras.optimizers.Adam()
        if needs_loss_scaling(model):
            self.optimizer = keras.optimizers.LossScaleOptimizer(self.optimizer)
        with keras.StatelessScope():
            self.optimizer.build(self.body.trainable_variables)
            use_quick_initializers(self.optimizer.variables)
        self._fresh_optimizer = [variable.numpy() for variable in self.optimizer.variables]
        self._loss, self._multi_label = loss, multi_label
        self.compile_s = 0.0
        self.has_penalties = False

    def restart(self, fresh: Any) -> None:
        """Take the weights and dropout seeds of a new model of the same build, and forget all training."""
        values = [variable.numpy() for variable in fresh.variables] + self._fresh_optimizer
        for variable, value in zip(self.model.variables + self.optimizer.variables, values, strict=True):
            variable.assign(value)

    def outputs(self, targets: Tensor, logits: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Probabilities, and the loss of each segment."""
        losses = segment_losses(self._loss, self._multi_label, targets, logits, weights)
        return probabilities(logits, self._multi_label), losses

    def penalty(self, penalties: Sequence[Tensor]) -> Tensor:
        """The sum of the losses that regularisers and layers added to a batch."""
        self.has_penalties |= bool(penalties)
        return sum(keras.ops.sum(keras.ops.cast(penalty, "float32")) for penalty in penalties)

    def timed(self, compiled: Callable[..., Any]) -> Callable[..., Any]:
        """`compiled`, with the time of its first call added to `compile_s`."""
        is_first = True

        def call(*arguments: Any) -> Any:
            nonlocal is_first
            if not is_first:
                return compiled(*arguments)
            started, is_first = time.perf_counter(), False
            result = compiled(*arguments)
            self.compile_s += time.perf_counter() - started
            return result

        return call

    @abstractmethod
    def train(self, x: Sequence[Batch], y: np.ndarray, weights: np.ndarray, rate: float) -> float:
        """Take a step for each batch of `x`. Returns the sum of their mean losses."""

    @abstractmethod
    def evaluate(self, x: Batch, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (batch, classes) probabilities and (batch,) losses of one batch. Each loss has the batch's penalty."""
