"""What the k-fold schemes share: fold k tests, fold k-1 validates, and the rest train."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl._support import checks, limits
from ecgdl.evaluation.schemes.base import Fold, Scheme


@dataclass(frozen=True)
class KFold(Scheme):
    deals_records = True

    folds: int = 10
    seed: int | None = added_setting()

    def __post_init__(self) -> None:
        checks.whole_number("folds (one tests, one validates, the rest train)", self.folds, 3, limits.FOLDS)

    def _rotated(self, assigned: np.ndarray) -> Iterator[Fold]:
        for fold in range(self.folds):
            yield Fold.of(test=assigned == fold, val=assigned == (fold - 1) % self.folds)
