"""The stretches of signal that some segments cover, and the scale that is fitted to them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ecgdl.models.inputs import Inputs

# Segments that meet in seconds can be a sample apart, once their ends are rounded.
_ROUNDING_SAMPLES = 1
_VALUES_AT_ONCE = 1 << 22
_LEAST_DEVIATION_MV = 1e-6


class Spans(NamedTuple):
    """Unbroken stretches of records, in the order of the store. Arrays are shaped (spans,).

    Attributes:
        start: The first sample, counted from the start of the record.
        stop: The sample after the last.
    """

    record: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def covered_by(cls, inputs: "Inputs") -> "Spans":
        """Segments that overlap or meet become one span."""
        order = np.lexsort((inputs.start, inputs.record))
        record, start = inputs.record[order], inputs.start[order]
        # Records follow one another in the store, so one running maximum serves them all.
        offset = inputs.store.offsets[record]
        reached = np.maximum.accumulate(offset + start + inputs.length[order]) - offset

        is_first = np.ones(len(order), bool)
        is_first[1:] = (record[1:] != record[:-1]) | (start[1:] > reached[:-1] + _ROUNDING_SAMPLES)
        is_last = np.roll(is_first, -1)
        return cls(record[is_first], start[is_first], reached[is_last])


@dataclass(frozen=True)
class Scale:
    """One mean and one standard deviation for all leads and all segments, so that voltages stay comparable."""

    mean_mv: float
    deviation_mv: float

    @classmethod
    def fitted_to(cls, inputs: "Inputs") -> "Scale":
        """Of the samples that the segments cover. Each counts once, however they overlap, and padding does not."""
        count, total, squares = 0, 0.0, 0.0
        rows_at_once = _VALUES_AT_ONCE // len(inputs.leads)
        for record, start, stop in zip(*Spans.covered_by(inputs), strict=True):
            signal = inputs.store.signal(record)[start:stop]
            for first in range(0, len(signal), rows_at_once):
                values = signal[first : first + rows_at_once].astype(np.float64)
                count += values.size
                total += float(values.sum())
                squares += float(np.square(values, out=values).sum())
        mean = total / count
        variance = max(squares / count - mean**2, _LEAST_DEVIATION_MV**2)
        return cls(mean, variance**0.5)

    def apply(self, segments: np.ndarray, length: np.ndarray) -> np.float32:
        """Scale (segments, samples, leads) mV in place, over the first `length` samples, and return the factor."""
        factor = np.float32(1 / self.deviation_mv)
        segments -= np.float32(self.mean_mv)
        segments *= factor
        if (length < segments.shape[1]).any():
            segments[np.arange(segments.shape[1]) >= length[:, None]] = 0
        return factor
