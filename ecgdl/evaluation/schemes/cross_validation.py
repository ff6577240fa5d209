"""K-fold schemes: fold k tests, fold k-1 validates, and the rest train."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgdl import checks, limits
from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.stratify import stratified_groups
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class _KFold(Scheme):
    folds: int = 10

    def __post_init__(self) -> None:
        checks.whole_number("folds (one tests, one validates, the rest train)", self.folds, 3, limits.FOLDS)

    def _rotated(self, assigned: np.ndarray) -> Iterator[Fold]:
        for fold in range(self.folds):
            yield Fold.of(test=assigned == fold, val=assigned == (fold - 1) % self.folds)


@dataclass(frozen=True)
class InterPatientCV(_KFold):
    """Stratified cross-validation over patients: no person is on two sides of a split.

    Attributes:
        folds: How many; at least 3.
    """

    name = "inter-patient"

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        if len(segments.patients) < self.folds:
            raise InputError(
                f"inter-patient evaluation has {self.folds} folds, but only {len(segments.patients)} patients of "
                f"{segments.corpus.name} have segments. Use fewer folds, or leave-one-patient-out."
            )
        return self._rotated(stratified_groups(segments.patient_counts, self.folds, seed)[segments.patient])


@dataclass(frozen=True)
class IntraPatientCV(_KFold):
    """Shuffled, stratified cross-validation over segments. It is optimistic: it trains on its test patients.

    Where recordings are scored, it splits recordings, so that each is tested once.

    Attributes:
        folds: How many; at least 3.
    """

    name = "intra-patient"
    optimistic = True
    splits_records = True

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        from sklearn.model_selection import StratifiedKFold

        item = segments.record if segments.per_recording else np.arange(len(segments))
        _, first, inverse = np.unique(item, return_index=True, return_inverse=True)
        labels = segments.label[first]
        most = np.unique(labels, return_counts=True)[1].max()
        if most < self.folds:
            raise InputError(
                f"intra-patient evaluation has {self.folds} folds, but the largest class has only {most} items. "
                "Use fewer folds."
            )
        if segments.targets.sum(axis=1).max() > 1:
            return self._rotated(stratified_groups(segments.targets[first], self.folds, seed)[inverse])
        assigned = np.empty(len(first), np.int32)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")  # ecgdl's own warning names the folds
            splitter = StratifiedKFold(self.folds, shuffle=True, random_state=seed)
            for fold, (_, test) in enumerate(splitter.split(labels, labels)):
                assigned[test] = fold
        return self._rotated(assigned[inverse])
