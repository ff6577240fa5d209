"""The training batches of an epoch: which segments are drawn, and how they are cut."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgdl._support.threads import one_ahead
from ecgdl.models.inputs import Batch, Examples
from ecgdl.models.spans import Spans
from ecgdl.models.training.augmentation import augmented
from ecgdl.models.training.recipe import Training
from ecgdl.models.training.recorded_noise import RecordedNoise

_CHUNK_VALUES = 1 << 20  # batches are cut several at a time, up to 4 MB
_CHUNK_STEPS = 32


class Chunk(NamedTuple):
    """A few batches that were cut together. Every array is shaped (batches, segments, ...).

    Attributes:
        inputs: An array for each input of the network: the signal, and any context.
    """

    inputs: list[np.ndarray]
    targets: np.ndarray

    def joined(self, other: "Chunk") -> "Chunk":
        """Each batch with the segments of the other chunk's batch added."""
        inputs = [np.concatenate(pair, axis=1) for pair in zip(self.inputs, other.inputs, strict=True)]
        return Chunk(inputs, np.concatenate([self.targets, other.targets], axis=1))

    def batches(self) -> list[Batch]:
        """The inputs of each batch, as the network takes them."""
        if len(self.inputs) == 1:
            return list(self.inputs[0])
        return [list(arrays) for arrays in zip(*self.inputs, strict=True)]


class Batches:
    """Training examples in batches of one shape.

    Args:
        simulated: Synthetic examples, which then fill half of every batch.
        noise: For a recipe that adds recorded noise.

    Attributes:
        steps: The batches in an epoch.
    """

    def __init__(
        self,
        train: Examples,
        simulated: Examples | None,
        training: Training,
        random: np.random.Generator,
        noise: RecordedNoise | None = None,
    ) -> None:
        self._crops = RandomCrops(train, training.crops_per_record) if training.crops_per_record else None
        if self._crops:
            train = self._crops.examples
        self._train, self._simulated = train, simulated
        self._training, self._random = training, random
        self._noise = self._simulated_noise = noise
        if noise and simulated and simulated.inputs.store is not train.inputs.store:
            self._simulated_noise = noise.for_simulated(simulated.inputs)
        self._simulated_size = training.batch_size // 2 if simulated else 0
        self._chances = training.chances(train.targets)
        segments = min(len(train), training.max_segments_per_epoch or len(train))
        self.steps = math.ceil(segments / training.batch_size)

    def class_counts(self) -> np.ndarray:
        """How many segments of each class are drawn, on average, among as many as there are training segments."""
        real_counts = self._train.targets.sum(axis=0)
        if self._chances is not None:
            real_counts = len(self._train) * self._chances @ self._train.targets
        if not self._simulated:
            return real_counts
        share = self._simulated_size / self._training.batch_size
        return (1 - share) * real_counts + share * len(self._train) * self._simulated.targets.mean(axis=0)

    def epoch(self, ahead: bool = False) -> Iterator[tuple[list[Batch], np.ndarray]]:
        """A few batches at a time, with their (batches, size, classes) targets.

        Args:
            ahead: Cut the next few in a thread, while the caller waits for a GPU. The batches are the same.
        """
        return one_ahead(self._epoch()) if ahead else self._epoch()

    def _epoch(self) -> Iterator[tuple[list[Batch], np.ndarray]]:
        train = self._crops.drawn(self._random) if self._crops else self._train
        real_size = self._training.batch_size - self._simulated_size
        if self._chances is None:
            real = draw(len(self._train), (self.steps, real_size), self._random)
        else:
            real = self._random.choice(len(self._train), (self.steps, real_size), p=self._chances)
        if self._simulated:
            synthetic = draw(len(self._simulated), (self.steps, self._simulated_size), self._random)

        at_once = self._batches_in_a_chunk()
        for first in range(0, self.steps, at_once):
            steps = slice(first, first + at_once)
            chunk = self._cut(train, real[steps], self._noise)
            if self._simulated:
                chunk = chunk.joined(self._cut(self._simulated, synthetic[steps], self._simulated_noise))
            yield chunk.batches(), chunk.targets

    def endless(self) -> Iterator[Batch]:
        """The inputs of each batch, epoch after epoch."""
        while True:
            for batches, _ in self.epoch():
                yield from batches

    def _batches_in_a_chunk(self) -> int:
        inputs = self._train.inputs
        values_in_a_batch = self._training.batch_size * inputs.samples * len(inputs.leads)
        return min(max(_CHUNK_VALUES // values_in_a_batch, 1), _CHUNK_STEPS)

    def _cut(self, examples: Examples, indices: np.ndarray, noise: RecordedNoise | None) -> Chunk:
        """The chunk of some (batches, segments) indices."""
        flat, amounts = indices.ravel(), self._training.augment
        if isinstance(amounts, Mapping):
            cut = augmented(examples.inputs, flat, amounts, self._random, noise)
        else:
            cut = examples.inputs.network_batch(flat)

        def by_batch(array: np.ndarray) -> np.ndarray:
            return array.reshape(*indices.shape, *array.shape[1:])

        inputs = cut if isinstance(cut, list) else [cut]
        return Chunk([by_batch(array) for array in inputs], by_batch(examples.targets[flat].astype(np.float32)))


def draw(count: int, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Indices below `count`. None comes twice before all have come."""
    different = random.choice(count, min(count, math.prod(shape)), replace=False)
    return np.resize(different, shape)  # repeats them if there are too few


class RandomCrops:
    """Draws crops as long as a window, from anywhere in what the training windows of a record cover.

    So no crop holds missing signal, or a sample of another set.

    Attributes:
        examples: A window in the place of each crop, with its record's classes.
    """

    def __init__(self, windows: Examples, per_record: int) -> None:
        _, first_windows = np.unique(windows.inputs.record, return_index=True)
        self.examples = windows.select(np.repeat(first_windows, per_record))
        crops = self.examples.inputs

        # The possible starts of all spans are numbered in one run, in which each record has a range.
        self._spans = Spans.covered_by(windows.inputs)
        starts_in_span = np.maximum(self._spans.stop - self._spans.start - crops.samples, 0) + 1
        self._first_number = np.concatenate([[0], np.cumsum(starts_in_span)])
        self._lowest = self._first_number[np.searchsorted(self._spans.record, crops.record, side="left")]
        self._beyond = self._first_number[np.searchsorted(self._spans.record, crops.record, side="right")]

    def drawn(self, random: np.random.Generator) -> Examples:
        """`examples`, each at a new start. Every possible start of a record is equally likely."""
        number = random.integers(self._lowest, self._beyond)
        span = np.searchsorted(self._first_number, number, side="right") - 1
        start = self._spans.start[span] + number - self._first_number[span]
        length = np.minimum(self._spans.stop[span] - start, self.examples.inputs.samples).astype(np.int32)
        return Examples(replace(self.examples.inputs, start=start, length=length), self.examples.targets)
