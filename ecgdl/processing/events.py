"""Match detected events, such as beats, to reference events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

TOLERANCE_S = 0.15

Samples = Sequence[int] | np.ndarray


@dataclass(frozen=True)
class EventCounts:
    """How detections compare with a reference. Counts of several records can be added.

    Attributes:
        found: Reference events that have a detection.
        missed: Reference events that have none.
        false: Detections that belong to no reference event.
    """

    found: int = 0
    missed: int = 0
    false: int = 0

    def __add__(self, other: "EventCounts") -> "EventCounts":
        return EventCounts(self.found + other.found, self.missed + other.missed, self.false + other.false)

    @property
    def sensitivity(self) -> float:
        """The share of reference events that were found; NaN if there are none."""
        return self.found / (self.found + self.missed) if self.found + self.missed else math.nan

    @property
    def positive_predictivity(self) -> float:
        """The share of detections that are true; NaN if there are none."""
        return self.found / (self.found + self.false) if self.found + self.false else math.nan


def nearest_events(events: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """For each sample, the index of the nearest of one or more sorted events."""
    return np.searchsorted((events[1:] + events[:-1]) / 2, samples)


def count_events(reference: Samples, detected: Samples, fs: float) -> EventCounts:
    """Count found, missed and false events under `match_events`."""
    found = len(match_events(reference, detected, fs)[0])
    return EventCounts(found, len(reference) - found, len(detected) - found)


def match_events(reference: Samples, detected: Samples, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Pair events one to one when they lie within 150 ms, inclusive.

    No other pairing has more pairs. Of two detections that could serve one event, the nearer does.

    Args:
        reference: Sample numbers, in any order.
        detected: Sample numbers, in any order.
        fs: The rate of both in Hz.

    Returns:
        Indices into `reference` and into `detected`, each shaped (pairs,), in order of time.
    """
    tolerance = math.floor(TOLERANCE_S * fs + 1e-9)
    truth, answers = np.asarray(reference, dtype=np.int64), np.asarray(detected, dtype=np.int64)
    truth_order, answer_order = np.argsort(truth, kind="stable"), np.argsort(answers, kind="stable")
    truth, answers = truth[truth_order], answers[answer_order]

    first, options = _within(truth, answers, tolerance)
    claims = _within(answers, truth, tolerance)[1]
    partner = np.full(len(truth), -1)
    # Nearly all pairs have no rival, and need no loop.
    alone = np.flatnonzero(options == 1)
    alone = alone[claims[first[alone]] == 1]
    partner[alone] = first[alone]
    options[alone] = claims[first[alone]] = 0

    rest, rivals = np.flatnonzero(options), np.flatnonzero(claims)
    for event, answer in _contested(truth[rest].tolist(), answers[rivals].tolist(), tolerance):
        partner[rest[event]] = rivals[answer]
    return truth_order[partner >= 0], answer_order[partner[partner >= 0]]


def _within(events: np.ndarray, others: np.ndarray, tolerance: int) -> tuple[np.ndarray, np.ndarray]:
    """For each event, the first of `others` in reach and how many are."""
    first = np.searchsorted(others, events - tolerance)
    return first, np.searchsorted(others, events + tolerance, side="right") - first


def _contested(truth: list[int], answers: list[int], tolerance: int) -> list[tuple[int, int]]:
    # Taking the earliest partner in reach gives the most pairs.
    earliest, i, j = [], 0, 0
    while i < len(truth) and j < len(answers):
        gap = answers[j] - truth[i]
        if abs(gap) <= tolerance:
            earliest.append((i, j))
        if gap >= -tolerance:
            i += 1
        if gap <= tolerance:
            j += 1

    # A nearer partner that is still free can then only lie later.
    pairs = [(len(truth), len(answers))]
    for i, j in reversed(earliest):
        next_i, next_j = pairs[-1]
        j = min(range(j, next_j), key=lambda k: abs(answers[k] - truth[i]))
        i = min(range(i, next_i), key=lambda k: abs(answers[j] - truth[k]))
        pairs.append((i, j))
    return pairs[1:]
