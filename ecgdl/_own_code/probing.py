"""Telling whether a user's preprocessing step still does what it did, whatever files or objects it draws on."""

import copy
from typing import Any

import numpy as np

from ecgdl._own_code.values import UNCOPYABLE, digest
from ecgdl._support.randomness import seeded

PROBE_S = 10
_PROJECTIONS = 8
_DIGITS = 4  # few enough that another processor's rounding seldom shows


def tried(step: Any, signal_mv: np.ndarray, fs: float) -> np.ndarray:
    """What a step makes of a (samples, leads) signal. It runs on a copy, since a step may learn from its first call."""
    try:
        step = copy.deepcopy(step)
    except UNCOPYABLE:
        step = copy.copy(step)
    with seeded(0):
        return np.asarray(step.apply(np.array(signal_mv), fs))


def behaviour_of(step: Any, signal_mv: np.ndarray, fs: float) -> str | None:
    """A hash of what a step makes of the start of a signal, or None if that is not the same twice."""
    first, second = (tried(step, signal_mv[: round(PROBE_S * fs)], fs).ravel() for _ in range(2))
    if not np.array_equal(first, second):
        return None
    directions = np.random.default_rng(0).standard_normal((_PROJECTIONS, len(first)))
    return digest([f"{value:.{_DIGITS}g}" for value in directions @ first])
