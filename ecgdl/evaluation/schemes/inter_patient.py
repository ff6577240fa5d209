"""Cross-validation in which each patient is in one fold."""

from collections.abc import Iterator
from dataclasses import dataclass

from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.base import Fold
from ecgdl.evaluation.schemes.cross_validation import KFold
from ecgdl.evaluation.schemes.stratify import stratified_groups
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class InterPatientCV(KFold):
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
