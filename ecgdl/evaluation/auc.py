"""Macro AUC, with intervals and paired tests that take the patient as the unit of evidence.

A class's AUC is the share of pairs, of one item that has the class and one that has not, in which the first got the
higher probability. A tie counts half. Only the order of the probabilities matters, so only their ranks are kept.

As in `statistics`, a model may have several runs (seeds), and its score is then the mean over them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ecgdl.evaluation.metrics import mean_defined, ratio
from ecgdl.evaluation.statistics import PERMUTATIONS, RESAMPLES, Estimate, drawn_counts, estimate

_BATCH_VALUES = 500_000
# A table with a cell for each pair of patients is the quicker way while it has at most so many cells for each item.
_CELLS_FOR_EACH_ITEM = 4
_MOST_PATIENTS_IN_TABLE = 1000


@dataclass(frozen=True, eq=False)
class Ranks:
    """How one run ordered its test items.

    Attributes:
        patients: (patients,) names, sorted.
        patient: (items,) each item's index into `patients`.
        targets: (items, classes) whether the item truly has the class.
        ranks: (items, classes) how many distinct probabilities of the class are below the item's.
    """

    patients: np.ndarray
    patient: np.ndarray
    targets: np.ndarray
    ranks: np.ndarray

    @classmethod
    def of(cls, patient_names: np.ndarray, targets: np.ndarray, probabilities: np.ndarray) -> "Ranks":
        """From (items,) names and (items, classes) arrays. A missed beat, whose probability is NaN, ranks last."""
        patients, patient = np.unique(patient_names, return_inverse=True)
        ranks = np.empty(targets.shape, np.int32)
        for index, column in enumerate(probabilities.T):
            ranks[:, index] = np.unique(np.nan_to_num(column, nan=-1), return_inverse=True)[1]
        return cls(patients, patient.astype(np.int32), targets, ranks)

    def among(self, patients: np.ndarray) -> "Ranks":
        """The same, indexed by a sorted list of patients that may hold others too."""
        if len(patients) == len(self.patients):
            return self
        return replace(self, patients=patients, patient=np.searchsorted(patients, self.patients)[self.patient])

    @cached_property
    def auc(self) -> np.ndarray:
        """(classes,) AUC; NaN for a class that no item has, or that all have."""
        everyone_once = np.ones((len(self.patients), 1))
        return np.array([pairs.auc(everyone_once)[0] for pairs in self._pairs()])

    @cached_property
    def resampled_auc(self) -> np.ndarray:
        """(resamples, classes) AUC of patients drawn with replacement. Equally many patients get the same draws."""
        rng, patients = np.random.default_rng(0), len(self.patients)
        classes = list(self._pairs())
        batches = []
        for size in _batch_sizes(RESAMPLES, patients):
            weights = np.ascontiguousarray(drawn_counts(rng, np.ones(patients, int), size).T, np.float64)
            batches.append(np.column_stack([pairs.auc(weights) for pairs in classes]))
        resampled = np.concatenate(batches)
        # Dropping a class that a resample lacks would give the mean of other classes, which is another score.
        return np.where(np.isnan(resampled), self.auc, resampled)

    def _pairs(self) -> Iterator["_Pairs"]:
        for has_class, ranks in zip(self.targets.T, self.ranks.T, strict=True):
            yield _Pairs(self.patient, len(self.patients), has_class, ranks)


class _Pairs:
    """The pairs of a positive and a negative item of one class, which can be counted with patients repeated."""

    def __init__(self, patient: np.ndarray, patients: int, positive: np.ndarray, ranks: np.ndarray) -> None:
        # The work grows with the number of positives. Swapping the sides and the order leaves the AUC as it is.
        if 2 * positive.sum() > len(positive):
            positive, ranks = ~positive, -ranks
        negative = ~positive
        self._positives = np.bincount(patient[positive], minlength=patients).astype(np.float64)
        self._negatives = np.bincount(patient[negative], minlength=patients).astype(np.float64)

        # A level is a rank that a positive has. The last row is for the negatives that are above all levels.
        levels, level = np.unique(ranks[positive], return_inverse=True)
        shape = (len(levels) + 1, patients)
        self._positives_at = _counted(level, patient[positive], shape)
        # A negative loses half a pair to the positives from its own rank upwards, and another half to those above.
        first_not_below = np.searchsorted(levels, ranks[negative], "left")
        first_above = np.searchsorted(levels, ranks[negative], "right")
        self._halves_lost_from = _counted(first_not_below, patient[negative], shape)
        self._halves_lost_from += _counted(first_above, patient[negative], shape)
        self._use_table = patients <= _MOST_PATIENTS_IN_TABLE and patients**2 <= _CELLS_FOR_EACH_ITEM * len(patient)

    def auc(self, weights: np.ndarray) -> np.ndarray:
        """(draws,) AUC, from the (patients, draws) number of times that each patient counts."""
        if self._use_table and weights.shape[1] > 1:
            halves_won = (weights * (self._table @ weights)).sum(axis=0)
        else:
            parts = [((self._positives_at @ some) * below).sum(axis=0) for some, below in self._halves_below(weights)]
            halves_won = np.concatenate(parts)
        return ratio(halves_won, 2 * (self._positives @ weights) * (self._negatives @ weights))

    @cached_property
    def _table(self) -> np.ndarray:
        """(patients, patients) the halves of pairs that one patient's positives win against another's negatives."""
        each_alone = np.eye(len(self._positives))
        return np.hstack([self._positives_at.T @ below for _, below in self._halves_below(each_alone)])

    def _halves_below(self, weights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few draws at a time: their weights, and the (levels, draws) halves that a positive at each level wins."""
        start = 0
        for size in _batch_sizes(weights.shape[1], self._positives_at.shape[0]):
            some = weights[:, start : start + size]
            yield some, np.cumsum(self._halves_lost_from @ some, axis=0)
            start += size


def auc_intervals(runs: Sequence[Ranks]) -> tuple[Estimate, list[Estimate]]:
    """Macro AUC and the AUC of each class, with intervals from a bootstrap over patients."""
    runs = _among_all_patients(runs)
    patients = len(runs[0].patients)
    observed = np.stack([run.auc for run in runs])
    resampled = np.stack([run.resampled_auc for run in runs])
    macro = estimate(mean_defined(observed).mean(), mean_defined(resampled).mean(axis=0), patients)
    by_class = zip(mean_defined(observed, axis=0), mean_defined(resampled, axis=0).T, strict=True)
    return macro, [estimate(value, draws, patients) for value, draws in by_class]


def auc_difference_interval(first: Sequence[Ranks], second: Sequence[Ranks]) -> Estimate:
    """Macro AUC of `first` less that of `second`. Each resample takes the same patients for both."""
    runs = _among_all_patients([*first, *second])
    observed = np.array([mean_defined(run.auc) for run in runs])
    resampled = np.stack([mean_defined(run.resampled_auc) for run in runs])
    split = len(first)
    draws = resampled[:split].mean(axis=0) - resampled[split:].mean(axis=0)
    return estimate(observed[:split].mean() - observed[split:].mean(), draws, len(runs[0].patients))


def auc_permutation_p(first: Sequence[Ranks], second: Sequence[Ranks], permutations: int = PERMUTATIONS) -> float:
    """The two-sided p-value of the difference in macro AUC, when each patient's two sets of ranks may be swapped.

    Ranks are swapped and not probabilities, since two models need not put their probabilities on one scale.
    The runs are paired in order, and each pair has the same items.
    """
    runs = _among_all_patients([*first, *second])
    pairs = zip(runs[: len(first)], runs[len(first) :], strict=True)
    shares = np.mean([shares_of_difference(one, other) for one, other in pairs], axis=0)
    if np.isnan(shares).any():
        return float("nan")
    rng, difference = np.random.default_rng(0), shares.sum()
    as_large = 0
    for size in _batch_sizes(permutations, len(shares)):
        random_bytes = rng.integers(0, 256, (size, -(-len(shares) // 8)), dtype=np.uint8)
        swapped = np.unpackbits(random_bytes, axis=1, count=len(shares)).astype(np.float64)
        # Rounding must not turn a tie into a smaller value.
        as_large += int((np.abs(difference - 2 * (swapped @ shares)) >= abs(difference) - 1e-12).sum())
    return (as_large + 1) / (permutations + 1)


def shares_of_difference(first: Ranks, second: Ranks) -> np.ndarray:
    """(patients,) parts that add up to the difference in macro AUC. Swapping a patient's ranks negates its part.

    Each AUC depends on pairs of patients, but after any swaps those terms are equal for the two models, and cancel.
    What is left of an item is how it stands against the items of the other side, under both models together.
    """
    by_class = []
    for index in np.flatnonzero(~np.isnan(first.auc)):
        places = np.concatenate([_mid_ranks(run.ranks[:, index]) for run in (first, second)])
        positive = np.concatenate([run.targets[:, index] for run in (first, second)])
        won = np.empty(len(places))
        won[positive] = _count_below(places[positive], places[~positive])
        won[~positive] = _count_below(-places[~positive], -places[positive])
        won_by_first, won_by_second = np.split(won, 2)
        lead = np.bincount(first.patient, won_by_first, len(first.patients))
        lead -= np.bincount(second.patient, won_by_second, len(second.patients))
        pairs = (positive.sum() / 2) * ((~positive).sum() / 2)
        by_class.append(lead / (2 * pairs))
    return np.mean(by_class, axis=0) if by_class else np.full(len(first.patients), np.nan)


def _mid_ranks(ranks: np.ndarray) -> np.ndarray:
    """Each item's place in the order. Tied items share the mean of their places."""
    tied = np.bincount(ranks)
    return (np.cumsum(tied) - tied / 2)[ranks]


def _count_below(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each value, how many of the others are below it. A tie counts half."""
    others = np.sort(others)
    return (np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")) / 2


def _counted(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """How often each cell is named."""
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _among_all_patients(runs: Sequence[Ranks]) -> list[Ranks]:
    patients = np.unique(np.concatenate([run.patients for run in runs]))
    return [run.among(patients) for run in runs]


def _batch_sizes(total: int, values_each: int) -> Iterator[int]:
    size = max(_BATCH_VALUES // values_each, 1)
    return (min(size, total - start) for start in range(0, total, size))
