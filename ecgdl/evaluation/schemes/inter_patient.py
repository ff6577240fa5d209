"""Cross-validation in which each patient is in one fold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl._support import checks
from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.base import Fold, KFold
from ecgdl.evaluation.schemes.listed import checked_groups, listed_groups
from ecgdl.evaluation.schemes.stratify import hashed_groups, stratified_groups
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class InterPatientCV(KFold):
    """Cross-validation over patients: no person is on two sides of a split.

    The patients are put into groups. In fold k, group k tests, group k-1 validates, and the rest train.

    Attributes:
        folds: How many; at least 3. By default 10, or as many as there are lists.
        dealing: How patients are put into groups. "greedy", the default, evens out the segments of each class.
            "sha256" evens out the patients of each class, and gives the same groups under any version of any library.
        patients: The groups themselves, as a list of patient names for each fold.
        records: The same by record names. A record brings its patient's other records with it.
    """

    name = "inter-patient"

    folds: int = None  # type: ignore[assignment]
    dealing: str | None = added_setting()
    # A bare name passes a config's check of types, so that `checked_groups` can say what is wrong with it.
    patients: Sequence[Sequence[str] | str] | None = added_setting()
    records: Sequence[Sequence[str] | str] | None = added_setting()

    def __post_init__(self) -> None:
        ways = [key for key in ("dealing", "patients", "records") if getattr(self, key) is not None]
        if len(ways) > 1:
            raise InputError(f"inter-patient has both `{ways[0]}` and `{ways[1]}`. Each decides the folds: keep one.")
        if self.dealing is not None:
            checks.one_of("dealing", self.dealing, ("greedy", "sha256"))
        if self.dealing == "greedy":
            object.__setattr__(self, "dealing", None)  # so that the default has one hash

        for key in ("patients", "records"):
            if getattr(self, key) is not None:
                groups = checked_groups(key, getattr(self, key), self.folds)
                object.__setattr__(self, key, groups)
                object.__setattr__(self, "folds", len(groups))
        if self.folds is None:
            object.__setattr__(self, "folds", KFold.folds)
        super().__post_init__()

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        return self._rotated(self._group_of_each_patient(segments, seed)[segments.patient])

    def _group_of_each_patient(self, segments: Segments, seed: int) -> np.ndarray:
        if self.patients is not None:
            return listed_groups(segments, "patients", self.patients)
        if self.records is not None:
            return listed_groups(segments, "records", self.records)
        if len(segments.patients) < self.folds:
            raise InputError(
                f"inter-patient evaluation has {self.folds} folds, but only {len(segments.patients)} patients of "
                f"{segments.corpus.name} have segments. Use fewer folds, or leave-one-patient-out."
            )
        if self.dealing == "sha256":
            return hashed_groups(segments.patients, segments.classes, segments.patient_counts > 0, self.folds, seed)
        return stratified_groups(segments.patient_counts, self.folds, seed)
