"""Episode-by-episode comparison of atrial fibrillation, by the rules of the WFDB program epicmp."""

from typing import NamedTuple

import numpy as np

from ecgdl.evaluation.ec57.agreement import Agreement
from ecgdl.evaluation.ec57.timeline import total_length

_SHORTEST_S = {"af": 0.0, "af_30s": 30.0}


class _Coverage(NamedTuple):
    """How far one file's episodes are confirmed by the other's."""

    episodes: int
    overlapped: int
    duration_s: float
    overlap_s: float


def af_agreements(reference: np.ndarray, answers: np.ndarray, fs: float) -> dict[str, Agreement]:
    """The episode and duration counts of two sets of (episodes, 2) spans, for all and for the long ones.

    A long episode is confirmed by one of any length.
    """
    agreements = {}
    for name, shortest_s in _SHORTEST_S.items():
        truth, given = _coverage(reference, answers, fs, shortest_s), _coverage(answers, reference, fs, shortest_s)
        agreements[f"{name}_episodes"] = Agreement(truth.episodes, truth.overlapped, given.episodes, given.overlapped)
        agreements[f"{name}_duration"] = Agreement(truth.duration_s, truth.overlap_s, given.duration_s, given.overlap_s)
    return agreements


def _coverage(spans: np.ndarray, others: np.ndarray, fs: float, shortest_s: float) -> _Coverage:
    spans = spans[spans[:, 1] - spans[:, 0] >= shortest_s * fs]
    overlaps = _samples_before(others, spans[:, 1]) - _samples_before(others, spans[:, 0])
    return _Coverage(len(spans), int((overlaps > 0).sum()), total_length(spans) / fs, int(overlaps.sum()) / fs)


def _samples_before(spans: np.ndarray, places: np.ndarray) -> np.ndarray:
    """How many samples of the sorted spans lie before each place."""
    if not len(spans):
        return np.zeros_like(places)
    lengths = spans[:, 1] - spans[:, 0]
    latest = np.maximum(np.searchsorted(spans[:, 0], places) - 1, 0)
    in_earlier_spans = (np.cumsum(lengths) - lengths)[latest]
    return in_earlier_spans + np.clip(places - spans[latest, 0], 0, lengths[latest])
