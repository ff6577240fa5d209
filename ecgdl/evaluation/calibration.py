"""How well one class's probabilities agree with how often the class occurs, with 95% intervals over patients.

The errors add up each patient's items before they are squared, as a sandwich estimator does. For a rare class that
alone would be too sure, so no error is below the one that independent items would give.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ecgdl.evaluation.statistics import ALPHA, Estimate

MEASURES = ("brier", "slope", "intercept", "observed_over_expected")
_UNDEFINED = Estimate(np.nan, np.nan, np.nan)
_EDGE = 1e-7
_NEWTON_STEPS, _LONGEST_STEP, _CONVERGED = 100, 2.0, 1e-6
# Narrow near 0, where most answers for a rare class lie.
_BIN_EDGES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
_LEAST_IN_BIN = 10


@dataclass(frozen=True, eq=False)
class Forecasts:
    """One class against the rest. All arrays are shaped (items,).

    Attributes:
        truth: Whether the item has the class.
        patient: A number for its patient, counted from 0 without gaps.
    """

    probability: np.ndarray
    truth: np.ndarray
    patient: np.ndarray

    def measures(self) -> dict[str, Estimate]:
        """Each of `MEASURES`. All but the Brier score need items both with the class and without."""
        found = {"brier": self.brier()} | dict.fromkeys(MEASURES[1:], _UNDEFINED)
        if self.truth.all() or not self.truth.any():
            return found
        logit, ones = special.logit(np.clip(self.probability, _EDGE, 1 - _EDGE)), np.ones(len(self.truth))
        found["intercept"] = self._last_coefficient(ones[:, None], offset=logit)
        positive, negative = logit[self.truth], logit[~self.truth]
        if positive.min() < negative.max() and negative.min() < positive.max():  # or else no slope is steep enough
            found["slope"] = self._last_coefficient(np.column_stack([ones, logit]), offset=0 * ones)
        return found | {"observed_over_expected": self.observed_over_expected()}

    def brier(self) -> Estimate:
        """The mean squared error."""
        squares = (self.probability - self.truth) ** 2
        score = squares.mean()
        if not score:
            return Estimate(0.0, np.nan, np.nan)
        margin = self._margin((squares - score) / squares.sum())
        return Estimate(score, score / np.exp(margin), min(score * np.exp(margin), 1))

    def observed_over_expected(self) -> Estimate:
        """The items that have the class, over the sum of its probabilities."""
        observed, expected = self.truth.sum(), self.probability.sum()
        if not observed or not expected:
            return _UNDEFINED
        ratio = observed / expected
        influence = self.truth / observed - self.probability / expected
        margin = self._margin(influence, least_variance=(influence**2).sum())
        return Estimate(ratio, ratio / np.exp(margin), ratio * np.exp(margin))

    def curve(self) -> np.ndarray:
        """(2, bins) the mean probability and the observed share, in each bin that has enough items."""
        bins = np.digitize(self.probability, _BIN_EDGES)
        items = np.bincount(bins)
        sums = np.stack([np.bincount(bins, self.probability), np.bincount(bins, self.truth)])
        return sums[:, items >= _LEAST_IN_BIN] / items[items >= _LEAST_IN_BIN]

    def _last_coefficient(self, design: np.ndarray, offset: np.ndarray) -> Estimate:
        """Of the logistic regression of the truth on an (items, coefficients) design, by Newton's method."""
        coefficients = np.zeros(design.shape[1])
        for _ in range(_NEWTON_STEPS):
            fitted = special.expit(design @ coefficients + offset)
            covariance = np.linalg.pinv((design.T * (fitted * (1 - fitted))) @ design, hermitian=True)
            step = covariance @ ((self.truth - fitted) @ design)
            longest = np.abs(step).max()
            coefficients += step * min(_LONGEST_STEP / max(longest, _CONVERGED), 1)
            if longest < _CONVERGED:
                influence = (self.truth - fitted) * (design @ covariance[-1])
                value, margin = coefficients[-1], self._margin(influence, least_variance=covariance[-1, -1])
                return Estimate(value, value - margin, value + margin)
        return _UNDEFINED

    def _margin(self, influence: np.ndarray, least_variance: float = 0.0) -> float:
        """Half an interval's width, from what each item adds to the estimate's error."""
        by_patient = np.bincount(self.patient, influence)
        patients = len(by_patient)
        if patients < 2:
            return np.nan
        variance = max((by_patient**2).sum() * patients / (patients - 1), least_variance)
        return -special.stdtrit(patients - 1, ALPHA / 2) * np.sqrt(variance)
