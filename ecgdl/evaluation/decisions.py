"""From probabilities to answers: a recording's from its windows, and a threshold for each class."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgdl._support import checks
from ecgdl.errors import InputError, unknown

DEFAULT_THRESHOLD = 0.5
_GOALS = ("sensitivity", "specificity")
_ABOVE_ALL = 1 + 1e-7

# What thresholds must reach, such as {"sensitivity": 0.9}. None stands for the best F1.
Goal = Mapping[str, float] | None


def checked_goal(given: Any) -> Goal:
    """From what `thresholds` says."""
    if given is None or given is False or str(given).strip().lower() == "f1":
        return None
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(
            f"thresholds takes one goal: {{sensitivity: 0.9}}, {{specificity: 0.9}} or f1. Received {given!r}."
        )
    ((key, level),) = given.items()
    score = str(key).strip().lower()
    if score not in _GOALS:
        raise InputError(unknown("goal of thresholds", key, _GOALS))
    checks.number(f"thresholds: {score}", level, 0.01, 1)
    return {score: float(level)}


def pool_windows(
    record: np.ndarray, probabilities: np.ndarray, aggregate: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join the (windows, classes) probabilities of each record.

    Args:
        aggregate: "vote" takes the class that most windows answer, with ties going to the higher mean
            probability. "mean" takes the highest mean probability. "max" takes the highest of any window.

    Returns:
        For each record: the index of its first window, its probabilities, and its class. The probabilities are
        the means over its windows, or with "max", the maxima.
    """
    _, first, group, windows = np.unique(record, return_index=True, return_inverse=True, return_counts=True)
    if aggregate == "max":
        highest = np.maximum.reduceat(probabilities[np.argsort(group)], np.cumsum(windows) - windows)
        return first, highest.astype(np.float32), highest.argmax(axis=1)

    mean = np.stack([np.bincount(group, column) for column in probabilities.T], axis=1) / windows[:, None]
    contenders = np.ones(mean.shape, bool)
    if aggregate == "vote":
        votes = np.zeros(mean.shape, int)
        np.add.at(votes, (group, probabilities.argmax(axis=1)), 1)
        contenders = votes == votes.max(axis=1, keepdims=True)
    return first, mean.astype(np.float32), np.where(contenders, mean, -np.inf).argmax(axis=1)


def choose_thresholds(probabilities: np.ndarray, targets: np.ndarray, goal: Goal = None) -> np.ndarray:
    """For each class, the threshold that best meets the goal on these (items, classes) validation answers.

    At a fixed sensitivity that is the highest threshold which reaches it, and at a fixed specificity the lowest. It
    lies halfway between two neighbouring probabilities. Where the items cannot tell, as when none has the class, it
    is 0.5.
    """
    thresholds = np.full(probabilities.shape[1], DEFAULT_THRESHOLD)
    for index, (column, truth) in enumerate(zip(probabilities.T, targets.T, strict=True)):
        known = np.isfinite(column)
        values, rank = np.unique(-column[known].astype(float), return_inverse=True)
        found, false = (np.append(0, np.cumsum(np.bincount(rank, side[known]))) for side in (truth, ~truth))
        answered = _values_to_answer(found, false, truth, goal) if len(values) else None
        if answered == 0:
            thresholds[index] = (_ABOVE_ALL - values[0]) / 2
        elif answered:
            thresholds[index] = np.append(-values, 0)[answered - 1 :][:2].mean()
    return thresholds


def _values_to_answer(found: np.ndarray, false: np.ndarray, truth: np.ndarray, goal: Goal) -> int | None:
    """How many of the highest distinct probabilities are to count as the class. None if the items cannot tell.

    Args:
        found: The true positives if none, one, two and so on of them do. `false` has the false positives.
    """
    positives, negatives = truth.sum(), (~truth).sum()
    if goal is None:
        can_tell = positives and len(found) > 2
        return 1 + int(np.argmax(2 * found[1:] / (found[1:] + false[1:] + positives))) if can_tell else None
    if "sensitivity" in goal:
        # Missed beats can put the goal out of reach.
        return (
            int(np.argmax(found / positives >= min(goal["sensitivity"], found[-1] / positives))) if positives else None
        )
    return int(np.flatnonzero((negatives - false) / negatives >= goal["specificity"])[-1]) if negatives else None
