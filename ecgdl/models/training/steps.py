"""A network's training and evaluation steps, compiled."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np

from ecgdl._support.keras_internals import all_layers
from ecgdl.models.base import NETWORK_FILE, FitSetup, Tensor
from ecgdl.models.inputs import Batch
from ecgdl.models.training.initial_weights import build_quickly
from ecgdl.models.training.losses import SegmentLoss, probabilities
from ecgdl.models.training.optimizers import new_optimizer, slow_encoder


class Steps(ABC):
    """The compiled steps of one network for one shape of input.

    Args:
        model: A model from `Network.build`, which this object takes over.
        loss: The name of the network's own loss, which the recipe's replaces.

    Attributes:
        compile_s: The seconds that first calls have taken, nearly all of it to compile.
        operations: The multiply-adds for one segment, if the trainer could count them.
    """

    operations: int | None = None

    def __init__(self, model: Any, loss: str, setup: FitSetup) -> None:
        if setup.engine.kernels != "native":
            self.use_fast_layers(model)
        self.model = model
        self.body = keras.Model(model.input, model.get_layer("logits").output)

        training = setup.training
        self.optimizer = new_optimizer(training, self.body.trainable_variables)
        slow_encoder(self.optimizer, model, training)
        # The variable that takes each step's rate. A schedule of Keras's runs inside the optimiser.
        self.rate = self.optimizer.learning_rate if isinstance(training.schedule, str) else None
        # In float16, small gradients vanish unless the loss is scaled up.
        if any(layer.compute_dtype == "float16" for layer in all_layers(model)):
            self.optimizer = keras.optimizers.LossScaleOptimizer(self.optimizer)
        build_quickly(self.optimizer, self.body.trainable_variables)
        self._fresh_optimizer = [variable.numpy() for variable in self.optimizer.variables]

        self._multi_label = setup.multi_label
        self._loss = SegmentLoss(training.loss or {"name": loss}, setup.multi_label, training.label_smoothing)
        self.compile_s = 0.0
        self._has_penalties = False

    @property
    def depends_on_batch(self) -> bool:
        """Whether a segment's loss depends on its batch, as a regulariser's can. It is known after the first step."""
        return self._has_penalties or self._loss.depends_on_batch

    def use_fast_layers(self, model: Any) -> None:  # noqa: B027 - a back end may have none
        """Give the model's layers the back end's faster forms."""

    def weights(self) -> list[np.ndarray]:
        """All that the network has learned."""
        return self.model.get_weights()

    def set_weights(self, weights: Sequence[np.ndarray]) -> None:
        self.model.set_weights(weights)

    def save(self, folder: Path) -> None:
        self.model.save(folder / NETWORK_FILE)

    def restart(self, fresh: Any) -> None:
        """Take the weights and dropout seeds of a new model of the same build, and forget all training."""
        values = [variable.numpy() for variable in fresh.variables] + self._fresh_optimizer
        for variable, value in zip(self.model.variables + self.optimizer.variables, values, strict=True):
            variable.assign(value)

    def outputs(self, targets: Tensor, logits: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Probabilities, and the loss of each segment."""
        return probabilities(logits, self._multi_label), self._loss(targets, logits, weights)

    def penalty(self, penalties: Sequence[Tensor]) -> Tensor:
        """The sum of the losses that regularisers and layers added to a batch."""
        self._has_penalties |= bool(penalties)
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
    def train(self, x: Sequence[Batch], y: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float:
        """Take a step for each batch of `x`, at its rate. Returns the sum of their mean losses."""

    @abstractmethod
    def evaluate(self, x: Batch, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (batch, classes) probabilities and (batch,) losses of one batch. Each loss has the batch's penalty."""
