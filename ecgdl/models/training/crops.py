"""Random crops of labelled recordings, which take the place of their fixed windows in training."""

from dataclasses import replace

import numpy as np

from ecgdl.models.inputs import Examples
from ecgdl.models.spans import Spans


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
