"""95% intervals that take the patient, not the segment, as the unit of evidence, and count the luck of training.

They come from a Bayesian bootstrap: each draw gives every patient a random weight. A few carriers of a class may all
happen to be easy, or all hard, and no weighting of them would show the other kind. So each draw also has a
pseudo-patient whose items are all found, and one whose items are all missed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ecgdl.evaluation.evidence import Evidence, Runs, f1_evidence, on_same_patients, share_right
from ecgdl.evaluation.luck import fold_error, is_cross_validated, seed_error
from ecgdl.evaluation.metrics import mean_defined

ALPHA = 0.05
RESAMPLES = 4000
# The mean weights of a class's pseudo-patients, where that of a real patient is 1. In a comparison, each is found by
# both models or by neither, or else by one alone. For either model that is 1/2 found and 1/2 missed, as without one.
_AGREED, _DISPUTED = 3 / 8, 1 / 8
# Pseudo-patients pull every class towards 1/2, and in a mean of many classes that would outgrow the error.
# So in a macro score all classes share the pseudo-patients of this many.
_CLASSES_AT_FULL_WEIGHT = 10
_PATIENTS_AT_ONCE = 256


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval, which is NaN with fewer than two patients."""

    value: float
    low: float
    high: float


def intervals(runs: Runs) -> tuple[Estimate, list[Estimate]]:
    """The macro score and that of each class, as means over the runs."""
    (runs,) = on_same_patients(runs)
    weighted = _weighted(runs)
    classes = len(runs[0].totals)
    macro_draws = _macro_draws(runs, weighted, side=0)
    class_draws = [
        _class_draws(run, sums, _pseudo_weights(classes, 1)[0]) for run, sums in zip(runs, weighted, strict=True)
    ]
    draws = np.column_stack([macro_draws, mean_defined(np.stack(class_draws), axis=0)])
    values = mean_defined(np.stack([run.scores for run in runs]), axis=0)
    ends = np.clip(_ends(values, draws, runs), -np.inf if runs[0].signed else 0, 1)
    macro, *by_class = (Estimate(*numbers) for numbers in np.column_stack([values, *ends]).tolist())
    return macro, by_class


def difference_interval(first: Runs, second: Runs) -> Estimate:
    """The macro score of `first` less that of `second`. Each draw gives a patient the same weight in both."""
    first, second = on_same_patients(first, second)
    weighted = _weighted([*first, *second])
    draws = _macro_draws(first, weighted[: len(first)], side=0) - _macro_draws(second, weighted[len(first) :], side=1)
    value = difference(first, second)
    low, high = np.clip(_ends(np.array([value]), draws[:, None], first, second), -1, 1)
    return Estimate(value, float(low[0]), float(high[0]))


def independent_difference(first: Estimate, second: Estimate) -> Estimate:
    """One score less another of other patients, by Newcombe's method (1998).

    Each end joins the margins of the two scores on the sides that lead to it.
    """
    gap = first.value - second.value
    below = math.hypot(first.value - first.low, second.high - second.value)
    above = math.hypot(first.high - first.value, second.value - second.low)
    return Estimate(gap, gap - below, gap + above)


def difference(first: Runs, second: Runs) -> float:
    """The macro score of `first` less that of `second`."""
    one, other = (mean_defined(np.array([run.scores[0] for run in runs])) for runs in (first, second))
    return float(one - other)


def f1_intervals(counts: np.ndarray) -> tuple[Estimate, list[Estimate]]:
    """`intervals` of F1 on one split, from (patients, runs, classes, 3) true positives, false positives and misses."""
    patients = np.arange(len(counts))
    return intervals([f1_evidence(patients, of_run) for of_run in counts.swapaxes(0, 1)])


def holm(p_values: Sequence[float], family: int | None = None) -> np.ndarray:
    """Holm's adjusted p-values. A `family` larger than their number counts the untested ones as 1."""
    order = np.argsort(p_values)
    factors = (family or len(order)) - np.arange(len(order))
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(np.asarray(p_values)[order] * factors), 1)
    return adjusted


def _ends(values: np.ndarray, draws: np.ndarray, *models: Runs) -> np.ndarray:
    """(2, scores) low and high ends, from the values and (draws, scores) draws of the first of `Evidence.scores`."""
    patients, scores = len(models[0][0].patients), len(values)
    if patients < 2:
        return np.full((2, scores), np.nan)
    # Plain percentiles are too narrow in small samples, as a z interval is beside a t interval.
    tail = special.ndtr(np.sqrt((patients + 1) / (patients - 1)) * special.stdtrit(patients - 1, ALPHA / 2))
    low, middle, high = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    # Pseudo-patients move the draws away from the value. That may lengthen one side, but must not shorten the other.
    margins = np.array([np.maximum(values, middle) - low, high - np.minimum(values, middle)])
    by_folds = is_cross_validated(*models)
    error = fold_error(*models) if by_folds else seed_error(*models)
    if error:
        of_training = error.margin(ALPHA)[:scores]
        if len(models) == 1 and not models[0][0].signed:
            of_training = _short_of_bounds(values, of_training)
        # Folds differ in their patients too, so their error holds that of the draws. That of seeds does not.
        margins = np.maximum(margins, of_training) if by_folds else np.hypot(margins, of_training)
    return np.array([values - margins[0], values + margins[1]])


def _short_of_bounds(values: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """(2, scores) a margin below and above scores. Towards 0 or 1 it is taken on the scale of log-odds."""
    inside = np.clip(values, 1e-12, 1 - 1e-12)
    step = margin / (inside * (1 - inside))
    ends = special.expit(special.logit(inside) + np.array([-step, step]))
    return np.minimum(np.abs(ends - inside), margin)


def _weighted(runs: Runs) -> np.ndarray:
    """(runs, draws, classes, 3) the right, wrong and sway of all patients under each draw's weights."""
    parts = np.stack([np.dstack([run.by_patient, run.sway]) for run in runs], axis=1)
    rows = parts.reshape(len(parts), -1)
    # An order that comes from the results alone, so that other names for the patients give the same interval.
    order = np.argsort((rows * np.sqrt(np.arange(2, rows.shape[1] + 2))).sum(axis=1))
    rows = rows[order].astype(np.float32)
    sums = np.zeros((RESAMPLES, rows.shape[1]), np.float32)
    for start in range(0, len(rows), _PATIENTS_AT_ONCE):
        some = rows[start : start + _PATIENTS_AT_ONCE]
        # The shift gives each group of patients another row of the weights, independent of the earlier groups' rows.
        sums = np.roll(sums, 1, axis=0) + _patient_weights()[:, : len(some)] @ some
    return sums.reshape(RESAMPLES, *parts.shape[1:]).swapaxes(0, 1)


def _macro_draws(runs: Runs, weighted: np.ndarray, side: int) -> np.ndarray:
    """(draws,) the macro score of a model, which is the first (0) or the second (1) of a comparison."""
    by_run = []
    for run, sums in zip(runs, weighted, strict=True):
        defined = ~np.isnan(run.scores[1:])
        share = min(_CLASSES_AT_FULL_WEIGHT / max(defined.sum(), 1), 1)
        by_run.append(mean_defined(_class_draws(run, sums, _pseudo_weights(len(defined), share)[side])))
    return mean_defined(np.array(by_run), axis=0)


def _class_draws(run: Evidence, sums: np.ndarray, pseudo_weights: np.ndarray) -> np.ndarray:
    """(draws, classes) scores, from a run's part of `_weighted`. They are NaN where the observed score is."""
    outcomes, sway = sums[..., :2], sums[..., 2]
    # No patient could make a constant model answer otherwise.
    if not run.constant:
        outcomes = outcomes + pseudo_weights * run.typical
    return np.where(np.isnan(run.scores[1:]), np.nan, share_right(outcomes) + sway)


@lru_cache(maxsize=1)
def _patient_weights() -> np.ndarray:
    return np.random.default_rng(0).standard_exponential((RESAMPLES, _PATIENTS_AT_ONCE), np.float32)


@lru_cache(maxsize=8)
def _pseudo_weights(classes: int, share: float) -> np.ndarray:
    """(2, draws, classes, 2) for each of two models, the weights of the pseudo-patients that it finds and misses."""
    means = share * np.array([_AGREED, _AGREED, _DISPUTED, _DISPUTED])
    both, neither, only_first, only_second = np.random.default_rng(1).gamma(means, size=(RESAMPLES, classes, 4)).T
    of_first, of_second = [both + only_first, neither + only_second], [both + only_second, neither + only_first]
    return np.stack([np.transpose(of_first), np.transpose(of_second)])
