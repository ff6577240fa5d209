"""Missing and constant stretches of a signal. A span is a (start, stop) pair of sample numbers."""

import numpy as np

MAX_FILLED_GAP_S = 0.1
_MIN_FLAT_S = 0.09  # just under the shortest segment


def true_spans(mask: np.ndarray, least: int = 1) -> np.ndarray:
    """The runs of at least `least` True values, shaped (runs, 2)."""
    spans = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return spans[spans[:, 1] - spans[:, 0] >= least]


def fill_gaps(signal: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Bridge missing samples with straight lines. Every lead must have some sample.

    Returns:
        The finite (samples, leads) signal, and the spans where a lead was missing for too long to trust the line.
    """
    missing = ~np.isfinite(signal)
    if not missing.any():
        return signal, np.empty((0, 2), np.int64)
    signal = signal.copy()
    untrusted = np.zeros(len(signal), bool)
    for lead, absent in zip(signal.T, missing.T, strict=True):
        spans = true_spans(absent)
        if len(spans):
            edges = np.unique(spans - (1, 0))
            edges = edges[(edges >= 0) & (edges < len(lead))]
            lead[absent] = np.interp(np.flatnonzero(absent), edges, lead[edges])
            lengths = spans[:, 1] - spans[:, 0]
            untrusted[absent] |= np.repeat(lengths > MAX_FILLED_GAP_S * fs, lengths)
    return signal, true_spans(untrusted)


def flat_spans(signal: np.ndarray, fs: float) -> np.ndarray:
    """The spans in which every lead of (samples, leads) is constant, shaped (spans, 2)."""
    same = signal[1:] == signal[:-1]
    same = same[:, 0] if same.shape[1] == 1 else same.all(axis=1)
    least = max(int(_MIN_FLAT_S * fs) - 1, 1)
    # Quantised signals repeat a value all the time. Eroding first keeps those short runs out of the span list.
    covered = 1
    while covered < least:
        shift = min(covered, least - covered)
        same = same[:-shift] & same[shift:]
        covered += shift
    return true_spans(same) + np.array([0, least])


def overlaps(spans: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Whether each stretch from `start` to `stop` touches any of the sorted spans."""
    return np.searchsorted(spans[:, 0], stop) > np.searchsorted(spans[:, 1], start, side="right")


def common_spans(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """What two lists of sorted spans share. Within a list, no span touches another."""
    starts, stops = (np.sort(np.concatenate([first[:, edge], second[:, edge]])) for edge in (0, 1))
    # Where a span starts before the one ahead of it has stopped, both lists cover the time between.
    shared = np.column_stack([starts[1:], stops[:-1]])
    return shared[shared[:, 0] < shared[:, 1]]


def within(spans: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Whether each stretch from `start` to `stop` lies wholly in one of the sorted spans."""
    return np.searchsorted(spans[:, 0], start, side="right") > np.searchsorted(spans[:, 1], stop)
