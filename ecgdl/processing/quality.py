"""Signal quality: which stretches of a lead cannot be read, and the beats in the rest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl._support.threads import in_threads
from ecgdl.processing.blocks import Block, blocks, bridged
from ecgdl.processing.events import nearest_events
from ecgdl.processing.filters import BandPass
from ecgdl.processing.gaps import overlaps
from ecgdl.processing.qrs import MIN_QRS_MV, around, detect_qrs

# In order of precedence.
REASONS = ("missing", "flat", "noise", "no beats")

_CELL_S = 0.25
_FLAT_S = 2.0
_NO_BEATS_S = 6.0
_MIN_LIKENESS = 0.8
_MIN_STEEPNESS = 12.0  # heights a second: that of a 4 Hz sine
_NEIGHBOURS = 8
_VOTERS = 9
_SHAPE_BAND = BandPass(2.0, 30.0)


@dataclass(frozen=True)
class Stretch:
    """The samples `start:stop` cannot be read, for one of `REASONS`."""

    start: int
    stop: int
    reason: str


@dataclass(frozen=True, eq=False)
class FoundBeats:
    """What can be read in a recording.

    Attributes:
        samples: The R peaks outside the unreadable stretches, shaped (beats,).
        unreadable: The stretches, in order. They do not overlap.
    """

    samples: np.ndarray
    unreadable: tuple[Stretch, ...]

    def unreadable_samples(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """How many samples of each span `start:stop` are unreadable."""
        return samples_within(self.unreadable, starts, stops)


def samples_within(stretches: Sequence[Stretch], starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """How many samples of each span `start:stop` lie in the stretches, which are in order and do not overlap."""
    edges = np.array([0, *(edge for part in stretches for edge in (part.start, part.stop))])
    before = np.cumsum(np.diff(edges, prepend=0) * (np.arange(len(edges)) % 2 == 0))
    return (np.interp(stops, edges, before) - np.interp(starts, edges, before)).round().astype(np.int64)


def samples_by_reason(stretches: Sequence[Stretch]) -> Counter[str]:
    """How many samples the stretches hold for each of their reasons."""
    samples: Counter[str] = Counter()
    for part in stretches:
        samples[part.reason] += part.stop - part.start
    return samples


class Cells:
    """A recording's quarter seconds, in which its quality is judged. Masks have a value for each."""

    def __init__(self, samples: int, fs: float) -> None:
        self.samples, self.fs, self.size = samples, fs, round(_CELL_S * fs)
        self.starts = np.arange(0, samples, self.size)
        self.middles = self.starts + self.size / 2

    def touching(self, spans: np.ndarray) -> np.ndarray:
        return overlaps(spans, self.starts, self.starts + self.size)

    def missing_and_flat(self, lead_mv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        high, low = np.maximum.reduceat(lead_mv, self.starts), np.minimum.reduceat(lead_mv, self.starts)
        return ~np.isfinite(high) | ~np.isfinite(low), _flat(high, low)

    def without_beats(self, peaks: np.ndarray, dead: np.ndarray) -> np.ndarray:
        """Within a wait of over 6 s for a beat. Beside a `dead` stretch, that wait is no fault of its own."""
        waits = np.diff(peaks, prepend=0, append=self.samples)[np.searchsorted(peaks, self.starts)]
        has_beat = np.isin(np.arange(len(self.starts)), peaks // self.size)
        silent = (waits > _NO_BEATS_S * self.fs) & ~widened(has_beat, 2)
        return silent & _long_runs(silent & ~dead, round(_FLAT_S / _CELL_S))

    def stretches(self, masks: Sequence[np.ndarray]) -> tuple[Stretch, ...]:
        """From a mask for each of `REASONS`."""
        reason = np.select(masks, range(len(REASONS)), -1)
        changes = np.flatnonzero(np.diff(reason, prepend=-2, append=-2))
        return tuple(
            Stretch(first * self.size, min(last * self.size, self.samples), REASONS[reason[first]])
            for first, last in pairwise(changes.tolist())
            if reason[first] >= 0
        )


def find_beats(lead_mv: np.ndarray, fs: float, gaps: np.ndarray | None = None) -> FoundBeats:
    """Detect the beats of one lead, and leave out those in stretches that cannot be read.

    A stretch is `missing` (NaN), `flat` (within 0.02 mV for 2 s), `noise` (most of nine detections in a row
    look like none of their neighbours) or has `no beats` for 6 s. The rhythm plays no part.

    Args:
        lead_mv: Millivolts, shaped (samples,), of any length; a memory map will do.
        fs: The sampling rate in Hz.
        gaps: Start and stop samples, shaped (spans, 2), that were missing and have been filled in.
    """
    peaks = detect_qrs(lead_mv, fs)
    if not len(lead_mv):
        return FoundBeats(peaks, ())
    cells = Cells(len(lead_mv), fs)
    missing, flat = cells.missing_and_flat(lead_mv)
    if gaps is not None:
        missing |= cells.touching(gaps)
    # The jump into or out of a dead stretch passes for a beat, so the next cell goes with it.
    missing, flat = widened(missing, 1), widened(flat, 1)
    peaks = peaks[~(missing | flat)[peaks // cells.size]]

    noise = np.zeros(len(cells.starts), bool)
    if len(peaks):
        noise = _noisy(lead_mv, fs, peaks)[nearest_events(peaks, cells.middles)]
    masks = [missing, flat, noise, cells.without_beats(peaks, missing | flat)]
    return FoundBeats(peaks[~np.any(masks, axis=0)[peaks // cells.size]], cells.stretches(masks))


def widened(cells: np.ndarray, by: int) -> np.ndarray:
    return _covered(cells, 2 * by + 1)[by:-by]


def _covered(window_starts: np.ndarray, width: int) -> np.ndarray:
    """The cells that lie in a marked window of `width` cells."""
    return np.convolve(window_starts, np.ones(width)) > 0


def _long_runs(cells: np.ndarray, width: int) -> np.ndarray:
    width = min(width, len(cells))
    return _covered(np.convolve(cells, np.ones(width), "valid") == width, width)


def _flat(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    width = min(round(_FLAT_S / _CELL_S), len(high))
    with np.errstate(invalid="ignore"):
        swing = sliding_window_view(high, width).max(axis=1) - sliding_window_view(low, width).min(axis=1)
    return _covered(swing < MIN_QRS_MV, width)


def _noisy(lead_mv: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    if len(peaks) < 3:
        return np.zeros(len(peaks), bool)
    likeness = np.empty(len(peaks))

    def measure(block: Block) -> None:
        first, start, stop, last = np.searchsorted(peaks, [block.first, block.start, block.stop, block.last])
        if start < stop:
            wide = _likeness(bridged(lead_mv[block.wide]), fs, peaks[first:last] - block.first)
            likeness[start:stop] = wide[start - first : stop - first]

    in_threads(measure, blocks(len(lead_mv), round(300 * fs), round(20 * fs)))
    votes = sliding_window_view(np.pad(likeness, _VOTERS // 2, mode="reflect"), _VOTERS)
    return np.median(votes, axis=1) < _MIN_LIKENESS


def _likeness(lead: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    """Each beat's best correlation with a neighbour. Ectopic beats repeat their shapes; noise does not."""
    half = round(0.3 * fs)
    band = _SHAPE_BAND.apply_lead(lead, fs)
    shapes = around(band, peaks, half)
    # Mains hum and slow sway repeat too. One dwarfs what the filter leaves, and the other has no steep edge.
    height = np.ptp(shapes, axis=1)
    drowned = np.diff(around(lead - band, peaks, half)).std(axis=1) * fs / (2 * np.pi * 50) > height
    gentle = np.abs(np.diff(shapes)).max(axis=1) * fs < _MIN_STEEPNESS * height
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-12)
    best = np.zeros(len(peaks))
    for lag in range(1, min(_NEIGHBOURS + 1, len(peaks))):
        correlation = np.einsum("ij,ij->i", shapes[lag:], shapes[:-lag])
        best[lag:] = np.maximum(best[lag:], correlation)
        best[:-lag] = np.maximum(best[:-lag], correlation)
    return np.where(drowned | gentle, 0.0, best)
