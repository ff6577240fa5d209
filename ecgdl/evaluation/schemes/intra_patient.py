"""Cross-validation over segments, which puts a patient in every fold."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.base import Fold, KFold
from ecgdl.evaluation.schemes.stratify import stratified_groups
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class IntraPatientCV(KFold):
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
