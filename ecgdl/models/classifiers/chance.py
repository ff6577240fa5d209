"""The baseline that guesses."""

from dataclasses import dataclass

import numpy as np

from ecgdl.models.base import Classifier, FitSetup, Model
from ecgdl.models.inputs import Examples, Inputs


class Chance(Classifier):
    """Ignores the signal, and answers each class at random, as often as the training segments have it.

    Its probabilities vary, so on a multi-label task it gets tuned thresholds like any model. `Majority` does not.
    """

    name = "chance"
    title = "Random guessing"
    _ecgdl_training_settings = ()

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        shares = train.targets.mean(axis=0)
        return ChanceModel(shares, setup.seed, setup.multi_label, by_record=_has_one_label_a_record(train))


@dataclass(frozen=True, eq=False)
class ChanceModel(Model):
    """Guesses that depend on the seed and on a segment's place alone, not on the other segments of a call.

    Attributes:
        shares: The share of the training segments that have each class, shaped (classes,).
        by_record: Guess once for a whole record. A vote among many guesses would always go to the commonest class.
    """

    shares: np.ndarray
    seed: int
    multi_label: bool
    by_record: bool

    def predict(self, inputs: Inputs) -> np.ndarray:
        start = np.zeros_like(inputs.start) if self.by_record else inputs.start
        draws = _uniform(self.seed, inputs.record, start, len(self.shares))
        if self.multi_label:
            # This is above one half with the probability `shares`.
            present, absent = self.shares * draws, (1 - self.shares) * (1 - draws)
            return (present / (present + absent)).astype(np.float32)
        # A race of exponential waiting times, which each class wins with the probability of its share.
        speeds = self.shares / -np.log(draws)
        return (speeds / speeds.sum(axis=1, keepdims=True)).astype(np.float32)


def _has_one_label_a_record(examples: Examples) -> bool:
    _, first, record = np.unique(examples.inputs.record, return_index=True, return_inverse=True)
    return bool((examples.targets == examples.targets[first[record]]).all())


def _uniform(seed: int, record: np.ndarray, start: np.ndarray, classes: int) -> np.ndarray:
    """Numbers strictly between 0 and 1, shaped (segments, classes), each a hash of its four coordinates."""
    state = _mixed(np.full((len(record), 1), seed, np.uint64))
    for coordinate in (record[:, None], start[:, None], np.arange(classes)):
        state = _mixed(state + coordinate.astype(np.uint64))
    return ((state >> np.uint64(12)) + 0.5) / 2**52


def _mixed(state: np.ndarray) -> np.ndarray:
    """A step of SplitMix64. NumPy's generators take one seed at a time, which is slow for millions of beats."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
