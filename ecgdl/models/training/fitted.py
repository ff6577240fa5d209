"""A network after, or between, its epochs: predicting, and the validation loss."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.models.base import Model
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.models.training.steps import Steps

_EVALUATION_VALUES = 1 << 15  # a larger batch no longer fits the processor's cache, and is slower
_LEAST_BATCH = 16


class NetworkModel(Model):
    """A fitted network: its own weights, and compiled steps that it may share with other folds.

    Attributes:
        weights: All that it has learned.
        compile_s: The seconds of its fit that went into loading Keras, building and compiling.
    """

    compile_s = 0.0

    def __init__(
        self, steps: Steps, weights: list[np.ndarray], history: Sequence[Mapping[str, float]], facts: Mapping[str, int]
    ) -> None:
        self._steps, self.weights, self._facts = steps, weights, facts
        self.history = history
        self._least_segment_ms = math.inf

    def predict(self, inputs: Inputs) -> np.ndarray:
        classes = self._steps.model.output_shape[-1]
        no_targets = np.zeros((len(inputs), classes), bool)
        with self._loaded():
            started = time.perf_counter()
            probabilities, _ = evaluate(self._steps, Examples(inputs, no_targets), np.ones(classes, np.float32))
            elapsed_ms = 1000 * (time.perf_counter() - started)
        if len(inputs):
            with_padding = math.ceil(len(inputs) / _batch_size(inputs)) * _batch_size(inputs)
            self._least_segment_ms = min(self._least_segment_ms, elapsed_ms / with_padding)
        return probabilities

    def _ecgdl_segment_ms(self, inputs: Inputs) -> float:
        """The milliseconds for one segment in the quickest of its predictions so far, which compiled nothing."""
        return self._least_segment_ms

    def save(self, folder: Path) -> None:
        with self._loaded():
            self._steps.save(folder)

    def info(self) -> Mapping[str, Any]:
        return self._facts

    @contextmanager
    def _loaded(self) -> Iterator[None]:
        with keeping_weights(self._steps.model):
            self._steps.set_weights(self.weights)
            yield


@contextmanager
def keeping_weights(model: Any) -> Iterator[None]:
    """Put back a model's variables after the block. Its layers may be the user's, and be used in the next fit."""
    before = [variable.numpy() for variable in model.variables]
    try:
        yield
    finally:
        for variable, value in zip(model.variables, before, strict=True):
            variable.assign(value)


def evaluate(steps: Steps, examples: Examples, class_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (segments, classes) probabilities and the (segments,) losses of some examples."""
    inputs, count = examples.inputs, len(examples)
    size = _batch_size(inputs)
    probabilities, losses = np.empty(examples.targets.shape, np.float32), np.empty(count, np.float32)
    for first in range(0, count, size):
        # The last segment fills up the last batch, so that only one shape is compiled.
        indices = np.minimum(np.arange(first, first + size), count - 1)
        targets = examples.targets[indices].astype(np.float32)
        probabilities[indices], losses[indices] = steps.evaluate(inputs.network_batch(indices), targets, class_weights)
    return probabilities, losses


def _batch_size(inputs: Inputs) -> int:
    power_of_two = 2 ** (_EVALUATION_VALUES // inputs.samples).bit_length()
    return max(power_of_two, _LEAST_BATCH)


def validate(steps: Steps, val: Examples, class_weights: np.ndarray, batch_size: int) -> tuple[np.ndarray, float]:
    """The (segments, classes) probabilities, and the loss as Keras's `evaluate` gives it, penalties included."""
    if not steps.depends_on_batch:
        probabilities, losses = evaluate(steps, val, class_weights)
        return probabilities, float(losses.mean())
    # The batches are then Keras's: of the training size, and not filled up.
    probabilities, total = np.empty(val.targets.shape, np.float32), 0.0
    for first in range(0, len(val), batch_size):
        batch = slice(first, first + batch_size)
        targets = val.targets[batch].astype(np.float32)
        probabilities[batch], losses = steps.evaluate(val.inputs.network_batch(batch), targets, class_weights)
        total += float(losses.sum())
    return probabilities, total / len(val)
