"""The evidence for AUC: which patients and folds put their items in the right order.

A class's AUC is the share of pairs, of one item that has the class and one that has not, in which the first got the
higher probability. A tie counts half. Each fold has its own model, whose probabilities are on a scale of their own, so
only items of the same fold form a pair. Only the order of the probabilities matters, so only their ranks are kept.
"""

from dataclasses import dataclass

import numpy as np

from ecgdl.evaluation.evidence import Evidence, typical_size
from ecgdl.evaluation.metrics import ratio


@dataclass(frozen=True, eq=False)
class Ranks:
    """How one run ordered its test items.

    Attributes:
        patients: (patients,) names, sorted.
        patient: (items,) each item's index into `patients`.
        fold: (items,) the fold that tested each item, counted from 0.
        targets: (items, classes) whether the item truly has the class.
        ranks: (items, classes) whole numbers from 0 upwards, in the order of the class's probabilities.
    """

    patients: np.ndarray
    patient: np.ndarray
    fold: np.ndarray
    targets: np.ndarray
    ranks: np.ndarray

    @classmethod
    def of(cls, patient_names: np.ndarray, fold: np.ndarray, targets: np.ndarray, probabilities: np.ndarray) -> "Ranks":
        """From (items,) and (items, classes) arrays. A missed beat, whose probability is NaN, ranks last."""
        patients, patient = np.unique(patient_names, return_inverse=True)
        ranks = np.empty(targets.shape, np.int32)
        for index, column in enumerate(probabilities.T):
            ranks[:, index] = np.unique(np.nan_to_num(column, nan=-1), return_inverse=True)[1]
        return cls(patients, patient.astype(np.int32), fold, targets, ranks)

    def of_items(self, chosen: np.ndarray) -> "Ranks":
        """Those of an (items,) mask, with the patients and folds that are left counted anew."""
        patients, patient = np.unique(self.patient[chosen], return_inverse=True)
        fold = np.unique(self.fold[chosen], return_inverse=True)[1]
        return Ranks(self.patients[patients], patient, fold, self.targets[chosen], self.ranks[chosen])


def auc_evidence(run: Ranks) -> Evidence:
    """Each pair counts for the patient whose item is of the rarer kind. The other patient sways it."""
    patients, folds, classes = len(run.patients), run.fold.max() + 1, run.targets.shape[1]
    fold_and_patient = np.unique(run.fold.astype(np.int64) * patients + run.patient, return_inverse=True)[1]
    by_patient, by_fold = np.zeros((patients, classes, 2)), np.zeros((folds, classes, 2))
    sway = np.zeros((patients, classes))
    for index, (rare, ranks) in enumerate(zip(run.targets.T, run.ranks.T, strict=True)):
        # Swapping the sides and the order leaves the AUC as it is.
        if 2 * rare.sum() > len(rare):
            rare, ranks = ~rare, ranks.max() - ranks
        outcomes = _outcomes(run.fold, rare, ranks)
        by_patient[:, index] = _sums(run.patient[rare], outcomes[rare], patients)
        by_fold[:, index] = _sums(run.fold[rare], outcomes[rare], folds)

        with_others = outcomes - _outcomes(fold_and_patient, rare, ranks)
        right, wrong = _sums(run.patient[~rare], with_others[~rare], patients).T
        expected = (right + wrong) * ratio(right.sum(), (right + wrong).sum())
        sway[:, index] = np.nan_to_num(ratio(right - expected, by_fold[:, index].sum()))
    # Even a carrier whom a model knows nothing about loses only half of their pairs.
    pairs = np.nan_to_num(typical_size(by_patient.sum(axis=2))) / 2
    return Evidence(run.patients, by_patient, by_fold, sway, np.column_stack([pairs, pairs]))


def _outcomes(group: np.ndarray, rare: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """(items, 2) how many of an item's pairs within its group are in the right order, and in the wrong one."""
    steps = int(ranks.max()) + 1
    # Every group gets a range of places to itself.
    starts = np.arange(group.max() + 2, dtype=np.int64) * steps
    places = starts[group] + ranks
    below, above = np.empty(len(ranks)), np.empty(len(ranks))
    for side in (rare, ~rare):
        others, own, own_group = np.sort(places[~side]), places[side], group[side]
        bounds = np.searchsorted(others, starts)
        middle = (np.searchsorted(others, own, "left") + np.searchsorted(others, own, "right")) / 2
        below[side], above[side] = middle - bounds[own_group], bounds[own_group + 1] - middle
    return np.column_stack([np.where(rare, below, above), np.where(rare, above, below)])


def _sums(group: np.ndarray, outcomes: np.ndarray, groups: int) -> np.ndarray:
    """(groups, 2) from (items, 2)."""
    return np.column_stack([np.bincount(group, column, groups) for column in outcomes.T])
