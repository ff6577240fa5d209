"""One run's test results, in the one form that the intervals and paired tests of every score take.

A class's score is right / (right + wrong). For F1, right is twice the true positives, and wrong is the false positives
and false negatives. For AUC, they are the pairs of items that were put in the right order and in the wrong one.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgdl.evaluation.metrics import FN, FP, TP, mean_defined, ratio

RIGHT, WRONG = range(2)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one run (one seed of one model) got right and wrong, by patient and by fold.

    Attributes:
        patients: (patients,) names, sorted.
        by_patient: (patients, classes, 2) right and wrong.
        by_fold: (folds, classes, 2) the same totals, by the training that gave them.
        sway: (patients, classes) what each patient adds to the score through the right and wrong of other patients,
            as the other half of their pairs. It sums to zero, and is zero for F1.
        typical: (classes, 2) the right that a typical carrier of the class adds if all their items are found, and
            the wrong if all are missed.
        dealing: Equal for runs whose folds test the same patients.
        constant: Whether the model gives one answer whatever the signal and the seed, as `majority` does.
        signed: Whether right is counted from that of a baseline, so that it and the score can be negative.
    """

    patients: np.ndarray
    by_patient: np.ndarray
    by_fold: np.ndarray
    sway: np.ndarray
    typical: np.ndarray
    dealing: Hashable = None
    constant: bool = False
    signed: bool = False

    @cached_property
    def totals(self) -> np.ndarray:
        """(classes, 2) right and wrong of all patients."""
        return self.by_patient.sum(axis=0)

    @cached_property
    def scores(self) -> np.ndarray:
        """(1 + classes,) the macro score, and then that of each class. An undefined score is NaN."""
        return with_macro(share_right(self.totals))

    @cached_property
    def without_each_fold(self) -> np.ndarray:
        """(folds, 1 + classes) the scores when each fold in turn is left out."""
        return self._scores_of_part(share_right(self.by_fold.sum(axis=0) - self.by_fold))

    @cached_property
    def without_each_patient(self) -> np.ndarray:
        """(patients, 1 + classes) the scores when each patient in turn is left out."""
        return self._scores_of_part(share_right(self.totals - self.by_patient) - self.sway)

    def _scores_of_part(self, by_class: np.ndarray) -> np.ndarray:
        # Dropping a class that a part lacks would give the mean of other classes, which is another score.
        return with_macro(np.where(np.isnan(by_class), self.scores[1:], by_class))

    def of_classes(self, chosen: np.ndarray | list[int]) -> "Evidence":
        """The same for some classes, given by a mask or by their places."""
        return replace(
            self,
            by_patient=self.by_patient[:, chosen],
            by_fold=self.by_fold[:, chosen],
            sway=self.sway[:, chosen],
            typical=self.typical[chosen],
        )

    def among(self, patients: np.ndarray) -> "Evidence":
        """The same, for a sorted list of patients that may hold others too."""
        if len(patients) == len(self.patients):
            return self
        places = np.searchsorted(patients, self.patients)
        by_patient = np.zeros((len(patients), *self.by_patient.shape[1:]))
        sway = np.zeros(by_patient.shape[:2])
        by_patient[places], sway[places] = self.by_patient, self.sway
        return replace(self, patients=patients, by_patient=by_patient, sway=sway)


# The runs of one model, one for each seed. Its score is the mean of theirs.
Runs = Sequence[Evidence]


def f1_evidence(patients: np.ndarray, counts: np.ndarray, fold_counts: np.ndarray | None = None) -> Evidence:
    """From the (patients, classes, 3) counts of a `Tally`, and the (folds, classes, 3) ones if there are several."""
    if fold_counts is None:
        fold_counts = counts.sum(axis=0, keepdims=True)
    support = counts[..., TP] + counts[..., FN]
    items = typical_size(support)
    items[np.isnan(items)] = support.sum() / len(support)
    return Evidence(
        patients,
        by_patient=_f1_outcomes(counts),
        by_fold=_f1_outcomes(fold_counts),
        sway=np.zeros(support.shape),
        typical=np.column_stack([2 * items, items]),
    )


def _f1_outcomes(counts: np.ndarray) -> np.ndarray:
    return np.stack([2.0 * counts[..., TP], counts[..., FP] + counts[..., FN]], axis=-1)


def typical_size(sizes: np.ndarray) -> np.ndarray:
    """From (patients, classes) amounts, the (classes,) mean amount of the patient whom a random unit belongs to."""
    sizes = sizes.astype(np.float64)
    return ratio((sizes**2).sum(axis=0), sizes.sum(axis=0))


def share_right(outcomes: np.ndarray) -> np.ndarray:
    """(...) scores from (..., 2) right and wrong; NaN where there is neither."""
    return ratio(outcomes[..., RIGHT], outcomes[..., RIGHT] + outcomes[..., WRONG])


def with_macro(by_class: np.ndarray) -> np.ndarray:
    """(..., 1 + classes) from (..., classes): the mean of the defined scores is put in front."""
    return np.concatenate([mean_defined(by_class)[..., None], by_class], axis=-1)


def on_same_patients(*models: Runs) -> list[list[Evidence]]:
    """Each model's runs, with nothing right or wrong for a patient whom only other runs tested."""
    lists = [run.patients for runs in models for run in runs]
    if all(np.array_equal(lists[0], other) for other in lists[1:]):
        return [list(runs) for runs in models]
    patients = np.unique(np.concatenate(lists))
    return [[run.among(patients) for run in runs] for runs in models]
