"""Intervals and paired tests that take the patient, not the segment, as the unit of evidence.

Throughout, `counts` has shape (patients, runs, classes, 3): true positives, false positives and false
negatives of one or more runs (seeds) of a model. The score is pooled macro F1, averaged over the runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ecgdl.evaluation.metrics import class_f1, macro_f1, mean_defined, ratio

ALPHA = 0.05
RESAMPLES = 4000
PERMUTATIONS = 9999
# With fewer effective carriers of a class, intervals are too narrow: see docs/statistics.md.
ENOUGH_CARRIERS = 10
_BATCH_VALUES = 2_000_000


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval, which is NaN with fewer than two patients."""

    value: float
    low: float
    high: float


def f1_intervals(counts: np.ndarray, seed: int = 0) -> tuple[Estimate, list[Estimate]]:
    """Macro F1 and the F1 of each class, with intervals from a bootstrap over patients."""
    observed, resampled = class_f1(counts.sum(axis=0)), _resampled_f1(counts, seed)
    macro = estimate(mean_defined(observed).mean(), mean_defined(resampled).mean(axis=1), len(counts))
    by_class = zip(mean_defined(observed, axis=0), mean_defined(resampled, axis=1).T, strict=True)
    return macro, [estimate(value, draws, len(counts)) for value, draws in by_class]


def difference_interval(first: np.ndarray, second: np.ndarray, seed: int = 0) -> Estimate:
    """Macro F1 of `first` less that of `second`. Each resample takes the same patients for both."""
    both, runs = np.concatenate([first, second], axis=1), first.shape[1]
    observed, resampled = macro_f1(both.sum(axis=0)), mean_defined(_resampled_f1(both, seed))
    draws = resampled[:, :runs].mean(axis=1) - resampled[:, runs:].mean(axis=1)
    return estimate(observed[:runs].mean() - observed[runs:].mean(), draws, len(both))


def permutation_p(first: np.ndarray, second: np.ndarray, permutations: int = PERMUTATIONS, seed: int = 0) -> float:
    """The two-sided p-value of the difference in macro F1, when each patient's two results may be swapped."""
    rng = np.random.default_rng(seed)
    totals = first.sum(axis=0), second.sum(axis=0)

    def gap(moved: np.ndarray) -> np.ndarray:
        return np.abs((macro_f1(totals[0] + moved) - macro_f1(totals[1] - moved)).mean(axis=-1))

    kinds, sizes = _kinds(second - first)
    # Rounding must not turn a tie into a smaller value.
    observed = gap(np.zeros_like(totals[0])) - 1e-12
    as_large = 0
    for batch in _batches(permutations, kinds):
        swapped = rng.integers(0, 2, (batch, len(kinds)), dtype=np.int8).astype(np.float64)
        swapped[:, sizes > 1] = rng.binomial(sizes[sizes > 1], 0.5, (batch, int((sizes > 1).sum())))
        as_large += int((gap((swapped @ kinds).reshape(batch, *first.shape[1:])) >= observed).sum())
    return (as_large + 1) / (permutations + 1)


def holm(p_values: Sequence[float], family: int | None = None) -> np.ndarray:
    """Holm's adjusted p-values. A `family` larger than their number counts the untested ones as 1."""
    order = np.argsort(p_values)
    factors = (family or len(order)) - np.arange(len(order))
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(np.asarray(p_values)[order] * factors), 1)
    return adjusted


def effective_carriers(support: np.ndarray) -> np.ndarray:
    """From (patients, classes) items, how many patients with equal shares would be worth as much (Kish)."""
    support = support.astype(np.float64)
    return ratio(support.sum(axis=0) ** 2, (support**2).sum(axis=0))


def _kinds(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct patients, flattened, and how many there are of each.

    Where a patient is one recording, thousands of patients are a few dozen kinds.
    """
    kinds, sizes = np.unique(counts.reshape(len(counts), -1), axis=0, return_counts=True)
    return kinds.astype(np.float64), sizes


def _batches(total: int, kinds: np.ndarray) -> Iterator[int]:
    size = max(_BATCH_VALUES // max(kinds.shape), 1)
    return (min(size, total - start) for start in range(0, total, size))


def drawn_counts(rng: np.random.Generator, sizes: np.ndarray, resamples: int) -> np.ndarray:
    """(resamples, kinds) how often each kind of patient is drawn, by the quicker of two equivalent ways."""
    patients, kinds = sizes.sum(), len(sizes)
    if patients > 4 * kinds:
        return rng.multinomial(patients, sizes / patients, resamples)
    drawn = np.repeat(np.arange(kinds), sizes)[rng.integers(0, patients, (resamples, patients))]
    drawn += kinds * np.arange(resamples)[:, None]
    return np.bincount(drawn.ravel(), minlength=resamples * kinds).reshape(resamples, kinds)


def _resampled_f1(counts: np.ndarray, seed: int) -> np.ndarray:
    """(resamples, runs, classes) F1 of patients drawn with replacement."""
    rng = np.random.default_rng(seed)
    kinds, sizes = _kinds(counts)
    totals = [drawn_counts(rng, sizes, batch) @ kinds for batch in _batches(RESAMPLES, kinds)]
    f1 = class_f1(np.concatenate(totals).reshape(RESAMPLES, *counts.shape[1:]))
    # Dropping a class that a resample lacks would give the mean of other classes, which is another score.
    return np.where(np.isnan(f1), class_f1(counts.sum(axis=0)), f1)


def estimate(value: float | np.ndarray, draws: np.ndarray, patients: int) -> Estimate:
    """A score, with the interval that its bootstrap draws give."""
    if patients < 2 or np.isnan(value):
        return Estimate(float(value), np.nan, np.nan)
    # Plain percentiles are too narrow in small samples, as a z interval is beside a t interval.
    tail = special.ndtr(np.sqrt(patients / (patients - 1)) * special.stdtrit(patients - 1, ALPHA / 2))
    low, high = np.quantile(draws, [tail, 1 - tail])
    return Estimate(float(value), float(low), float(high))
