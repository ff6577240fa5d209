"""Missing and constant stretches of a signal. A span is a (start, stop) pair of sample numbers."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

MAX_FILLED_GAP_S = 0.1
_MIN_FLAT_S = 0.09  # just under the shortest segment
_BLOCK = 1 << 20


def true_spans(mask: np.ndarray, least: int = 1) -> np.ndarray:
    """The runs of at least `least` True values, shaped (runs, 2)."""
    spans = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return spans[spans[:, 1] - spans[:, 0] >= least]


def fill_gaps(signal: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Bridge missing samples with straight lines. Every lead must have some sample.

    Returns:
        The finite (samples, leads) signal, and the spans where a lead was missing for too long to trust the line.
    """
    missing = missing_spans([signal])
    if any(map(len, missing)):
        signal = signal.copy()
        for lead, spans in zip(signal.T, missing, strict=True):
            bridge(lead, spans)
    return signal, joined_spans([too_long_to_fill(spans, fs) for spans in missing])


def bridge(lead: np.ndarray, spans: np.ndarray) -> None:
    """Draw a straight line through each of a (samples,) lead's `missing_spans`, in place. With no sample, it is 0."""
    edges = np.unique(spans - (1, 0))
    edges = edges[(edges >= 0) & (edges < len(lead))]
    places, values = (edges.astype(float), lead[edges].astype(float)) if len(edges) else ([0], [0])
    starts = np.arange(0, len(lead), _BLOCK)
    for start in starts[overlaps(spans, starts, starts + _BLOCK)]:
        absent = start + np.flatnonzero(~np.isfinite(lead[start : start + _BLOCK]))
        lead[absent] = np.interp(absent, places, values)


def missing_spans(chunks: Iterable[np.ndarray]) -> list[np.ndarray]:
    """For each lead, the spans that are not finite, from consecutive (samples, leads) pieces of one signal."""
    edges: defaultdict[int, list[np.ndarray]] = defaultdict(list)
    done = leads = 0
    for chunk in chunks:
        missing, leads = ~np.isfinite(chunk), chunk.shape[1]
        if missing.any():
            for lead in range(leads):
                edges[lead].append(done + true_spans(missing[:, lead]))
        done += len(chunk)
    return [joined_spans(edges[lead]) for lead in range(leads)]


def joined_spans(lists: Sequence[np.ndarray]) -> np.ndarray:
    """The time that any of several lists of spans covers, as sorted spans of which none touches another."""
    starts, stops = np.sort(np.concatenate([np.empty((0, 2), np.int64), *lists]), axis=0).T
    is_apart = starts[1:] > stops[:-1]
    firsts, lasts = np.ones((2, len(starts)), bool)
    firsts[1:], lasts[:-1] = is_apart, is_apart
    return np.column_stack([starts[firsts], stops[lasts]])


def too_long_to_fill(spans: np.ndarray, fs: float) -> np.ndarray:
    """Those of the spans in which a straight line cannot be trusted."""
    return spans[spans[:, 1] - spans[:, 0] > MAX_FILLED_GAP_S * fs]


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
