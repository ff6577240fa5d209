"""Scores of predictions, from counts that add up over patients and folds.

Throughout, `counts` has shape (..., classes, 3): true positives, false positives and false negatives.
An undefined score is NaN.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ecgdl.errors import InputError, unknown
from ecgdl.labels.task import LABEL_SEPARATOR

if TYPE_CHECKING:  # a recipe names a metric, and `ecgdl list` must not wait for pandas
    import pandas as pd

# What can choose an epoch or a candidate, and what models can be compared by.
VALIDATION_METRICS = ("macro_f1", "macro_auc")
METRICS = (*VALIDATION_METRICS, "capped_f1", "cinc2017_score")
TP, FP, FN = range(3)
# In capped F1, the most that one patient's hits, false alarms and misses of a class count for together.
CAP = 100
# Where curves are read off, so that those of several folds can be averaged.
CURVE_STEPS = np.linspace(0, 1, 1001)


def ratio(top: np.ndarray | float, bottom: np.ndarray | float) -> np.ndarray:
    """Divide, giving NaN for 0 / 0."""
    with np.errstate(invalid="ignore"):
        return np.divide(top, bottom, dtype=np.float64)


def class_f1(counts: np.ndarray) -> np.ndarray:
    """F1 of each class; NaN for one that is absent from both truth and predictions."""
    hits = 2.0 * counts[..., TP]
    return ratio(hits, hits + counts[..., FP] + counts[..., FN])


def mean_defined(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The mean of the values that are not NaN; NaN if there are none."""
    return ratio(np.nansum(values, axis=axis), (~np.isnan(values)).sum(axis=axis))


def macro_f1(counts: np.ndarray) -> np.ndarray:
    """The mean F1 of the classes that occur in truth or predictions."""
    return mean_defined(class_f1(counts))


def capped(counts: np.ndarray) -> np.ndarray:
    """Each patient's (patients, classes, 3) counts, scaled down where those of a class sum to more than `CAP`.

    One patient can hold most of a class's beats, and would then decide its F1.
    """
    return counts * (CAP / np.maximum(counts.sum(axis=-1, keepdims=True), CAP))


@dataclass(frozen=True, eq=False)
class Tally:
    """What a set of predictions got right and wrong, patient by patient.

    Attributes:
        patients: (patients,) names, sorted.
        counts: (patients, classes, 3).
        items: (patients,) how many rows were scored.
        correct: (patients,) how many had exactly the right class or classes.
        confusion: (classes + 1, classes + 1), truth by prediction. The last row counts false beats and the
            last column missed ones. None for a multi-label task.
    """

    patients: np.ndarray
    counts: np.ndarray
    items: np.ndarray
    correct: np.ndarray
    confusion: np.ndarray | None

    @classmethod
    def of(cls, rows: pd.DataFrame, classes: Sequence[str], multi_label: bool = False) -> Tally:
        """Count rows that have `patient`, `label` and `predicted`. An empty name is no class."""
        patient, patients = rows["patient"].factorize()
        label, true_sets = _class_sets(rows["label"], classes, multi_label)
        answer, answer_sets = _class_sets(rows["predicted"], classes, multi_label)
        shape = (max(len(patients), 1), len(true_sets), len(answer_sets))
        cells, sizes = np.unique(np.ravel_multi_index((patient, label, answer), shape), return_counts=True)
        patient, label, answer = np.unravel_index(cells, shape)
        true, said = true_sets[label], answer_sets[answer]
        confusion = None
        if not multi_label:
            confusion = np.zeros((len(classes) + 1, len(classes) + 1), np.int64)
            np.add.at(confusion, (_single(true), _single(said)), sizes)
        outcomes = np.stack([true & said, ~true & said, true & ~said], axis=-1)
        return cls._by_patient(
            np.asarray(patients, dtype=str)[patient],
            outcomes * sizes[:, None, None],
            sizes,
            (true == said).all(axis=1) * sizes,
            confusion,
        )

    @classmethod
    def merged(cls, tallies: Sequence[Tally]) -> Tally:
        """Add up one or more tallies. A patient who is in several stays one patient."""
        confusions = [tally.confusion for tally in tallies if tally.confusion is not None]
        return cls._by_patient(
            np.concatenate([tally.patients for tally in tallies]),
            np.concatenate([tally.counts for tally in tallies]),
            np.concatenate([tally.items for tally in tallies]),
            np.concatenate([tally.correct for tally in tallies]),
            np.sum(confusions, axis=0) if confusions else None,
        )

    @classmethod
    def _by_patient(
        cls,
        names: np.ndarray,
        counts: np.ndarray,
        items: np.ndarray,
        correct: np.ndarray,
        confusion: np.ndarray | None,
    ) -> Tally:
        patients, index = np.unique(names, return_inverse=True)

        def added(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((len(patients), *values.shape[1:]), np.int64)
            np.add.at(sums, index, values)
            return sums

        return cls(patients, added(counts), added(items), added(correct), confusion)

    @property
    def support(self) -> np.ndarray:
        """(patients, classes) how many items truly have each class."""
        return self.counts[..., TP] + self.counts[..., FN]

    @property
    def accuracy(self) -> float:
        return float(ratio(self.correct.sum(), self.items.sum()))

    def by_class(self) -> dict[str, np.ndarray]:
        """Each score, as a (classes,) array."""
        total = self.counts.sum(axis=0)
        tp, fp, fn = total.T
        negatives = self.items.sum() - tp - fn
        return {
            "sensitivity": ratio(tp, tp + fn),
            "ppv": ratio(tp, tp + fp),
            "specificity": ratio(negatives - fp, negatives),
            "f1": class_f1(total),
            "support": tp + fn,
        }


@dataclass(frozen=True, eq=False)
class Ranking:
    """How one class's probability orders the items: all that ROC and precision-recall curves need.

    Attributes:
        positives: How many items of the class got each distinct probability, from the highest down.
        negatives: How many others did.
    """

    positives: np.ndarray
    negatives: np.ndarray

    @classmethod
    def of_classes(cls, rows: pd.DataFrame, classes: Sequence[str], multi_label: bool) -> list[Ranking]:
        """One for each class, from rows that have `label` and `p_<class>`. A missed beat ranks last."""
        label, true_sets = _class_sets(rows["label"], classes, multi_label)
        rankings = []
        for index, name in enumerate(classes):
            true = true_sets[label, index]
            _, level = np.unique(-np.nan_to_num(rows[f"p_{name}"].to_numpy(), nan=-1), return_inverse=True)
            rankings.append(cls(np.bincount(level, true), np.bincount(level, ~true)))
        return rankings

    def auc(self) -> float:
        """The area under the ROC curve."""
        above = np.cumsum(self.positives) - self.positives / 2
        return float(ratio(above @ self.negatives, self.positives.sum() * self.negatives.sum()))

    def average_precision(self) -> float:
        """The area under the precision-recall curve, by steps."""
        return float(ratio(self._ppv() @ self.positives, self.positives.sum()))

    def curves(self) -> np.ndarray:
        """(2, steps) the sensitivity at each false positive rate of `CURVE_STEPS`, and the ppv at each sensitivity.

        There are items both with the class and without it.
        """
        sensitivity, false_rate = (np.cumsum(side) / side.sum() for side in (self.positives, self.negatives))
        roc = np.interp(CURVE_STEPS, np.append(0, false_rate), np.append(0, sensitivity))
        return np.stack([roc, self._ppv()[np.searchsorted(sensitivity, CURVE_STEPS)]])

    def _ppv(self) -> np.ndarray:
        """The positive predictivity when each probability in turn is the lowest that counts as the class."""
        return ratio(np.cumsum(self.positives), np.cumsum(self.positives + self.negatives))


def targets_of(rows: pd.DataFrame, classes: Sequence[str], multi_label: bool) -> np.ndarray:
    """(items, classes) whether each row's `label` has the class."""
    label, true_sets = _class_sets(rows["label"], classes, multi_label)
    return true_sets[label]


def _class_sets(names: pd.Series, classes: Sequence[str], multi_label: bool) -> tuple[np.ndarray, np.ndarray]:
    """A code for each row, and for each code a (classes,) mask."""
    codes, texts = names.factorize()
    index = {name: position for position, name in enumerate(classes)}
    sets = np.zeros((len(texts) + 1, len(classes)), bool)
    for code, text in enumerate(texts):
        for name in filter(None, text.split(LABEL_SEPARATOR) if multi_label else [text]):
            if name not in index:
                raise InputError(f"its column '{names.name}' has '{name}', which is not a class of the task")
            sets[code, index[name]] = True
    return np.where(codes < 0, len(texts), codes), sets


def _single(sets: np.ndarray) -> np.ndarray:
    return np.where(sets.any(axis=1), sets.argmax(axis=1), sets.shape[1])


def checked_metric(setting: str, given: object) -> str:
    """One of `METRICS`, in any case and with or without "val_" before it.

    A setting other than a study's `metric` takes only the `VALIDATION_METRICS`.
    """
    choices = METRICS if setting.startswith("metric") else VALIDATION_METRICS
    metric = str(given).strip().lower().replace("-", "_").removeprefix("val_")
    if metric not in choices:
        raise InputError(unknown(setting, given, choices))
    return metric


def validation_score(metric: str, predicted: np.ndarray, probabilities: np.ndarray, targets: np.ndarray) -> float:
    """The mean over the classes for which the metric is defined, or NaN. All arrays are shaped (items, classes)."""
    if metric == "macro_f1":
        outcomes = [predicted & targets, predicted & ~targets, ~predicted & targets]
        f1 = class_f1(np.stack(outcomes, axis=-1).sum(axis=0))
        by_class = list(f1[~np.isnan(f1)])
    else:
        from sklearn.metrics import roc_auc_score

        ranked = np.nan_to_num(probabilities, nan=-1)  # a missed beat ranks last
        columns = zip(targets.T, ranked.T, strict=True)
        by_class = [roc_auc_score(truth, column) for truth, column in columns if truth.any() and not truth.all()]
    # `mean_defined` adds in another order. Its last bit could choose another epoch than a stored fold had.
    return float(np.mean(by_class)) if by_class else float("nan")
