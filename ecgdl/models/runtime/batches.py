"""The training batches of an epoch: which segments are drawn, and how they are cut."""

from collections.abc import Iterator, Mapping

import numpy as np

from ecgdl.models.augmentation import augmented
from ecgdl.models.inputs import Batch, Examples
from ecgdl.models.training import Training

_CHUNK_VALUES = 1 << 20  # batches are cut several at a time, up to 4 MB
_CHUNK_STEPS = 32


class Batches:
    """Training examples in batches of one shape.

    Args:
        simulated: Synthetic examples, which then fill half of every batch.

    Attributes:
        steps: The batches in an epoch.
    """

    def __init__(
        self, train: Examples, simulated: Examples | None, training: Training, random: np.random.Generator
    ) -> None:
        self._train, self._simulated, self._training, self._random = train, simulated, training, random
        self._simulated_size = training.batch_size // 2 if simulated else 0
        self.steps = -(-min(len(train), training.max_segments_per_epoch or len(train)) // training.batch_size)

    def class_counts(self) -> np.ndarray:
        """How many segments of each class are drawn, on average, among as many as there are training segments."""
        counts, share = self._train.targets.sum(axis=0), self._simulated_size / self._training.batch_size
        if not self._simulated:
            return counts
        return (1 - share) * counts + share * len(self._train) * self._simulated.targets.mean(axis=0)

    def epoch(self) -> Iterator[tuple[list[Batch], np.ndarray]]:
        """A few batches at a time, with their (batches, size, classes) targets."""
        size, inputs = self._training.batch_size, self._train.inputs
        shape = (self.steps, size - self._simulated_size)
        drawn = [(self._train, draw(len(self._train), shape, self._random))]
        if self._simulated:
            shape = (self.steps, self._simulated_size)
            drawn.append((self._simulated, draw(len(self._simulated), shape, self._random)))
        at_once = min(max(_CHUNK_VALUES // (size * inputs.samples * len(inputs.leads)), 1), _CHUNK_STEPS)
        for first in range(0, self.steps, at_once):
            parts = [self._cut(examples, indices[first : first + at_once]) for examples, indices in drawn]
            *x, y = parts[0] if len(parts) == 1 else (np.concatenate(pair, axis=1) for pair in zip(*parts, strict=True))
            yield list(x[0]) if len(x) == 1 else [list(batch) for batch in zip(*x, strict=True)], y

    def _cut(self, examples: Examples, indices: np.ndarray) -> list[np.ndarray]:
        """Each input of the network, then the targets, all shaped (batches, segments, ...)."""
        flat, amounts = indices.ravel(), self._training.augment
        if isinstance(amounts, Mapping):
            x = augmented(examples.inputs, flat, amounts, self._random)
        else:
            x = examples.inputs.network_batch(flat)
        arrays = [*(x if isinstance(x, list) else [x]), examples.targets[flat].astype(np.float32)]
        return [array.reshape(*indices.shape, *array.shape[1:]) for array in arrays]


def draw(count: int, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Indices below `count`. None comes twice before all have come."""
    return np.resize(random.choice(count, min(count, shape[0] * shape[1]), replace=False), shape)
