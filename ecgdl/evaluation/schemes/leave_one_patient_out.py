"""A fold for each patient."""

from collections.abc import Iterator
from dataclasses import dataclass

from ecgdl._own_code.values import added_setting
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.stratify import each_patient
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class LeaveOnePatientOut(Scheme):
    """Each patient tests once. A stratified tenth or so of the others validates."""

    name = "leave-one-patient-out"
    deals_records = True
    seed: int | None = added_setting()

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        return (Fold.of(own, val) for own, val in each_patient(self.name, segments, seed))
