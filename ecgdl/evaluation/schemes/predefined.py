"""The folds that come with a database."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl.datasets.loading.recording import Recording
from ecgdl.errors import InputError, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.fixed import patients_apart
from ecgdl.transforms import Segments


@dataclass(frozen=True, kw_only=True)
class Predefined(Scheme):
    """The database's own folds, such as PTB-XL's `strat_fold`. The fold before the test fold validates.

    Attributes:
        test_fold: Test on this fold alone: 10 gives PTB-XL's customary 1-8 / 9 / 10. By default, each in turn.
    """

    name = "predefined"

    test_fold: int | None = None
    seed: int | None = added_setting()

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        corpus = segments.corpus
        if lacking := [item.name for item in corpus.recordings if "fold" not in item.metadata]:
            raise InputError(f"{corpus.name} gives no predefined fold for {some(lacking, 3)}. Use inter-patient.")
        assigned = np.array([_fold_number(item) for item in corpus.recordings])[segments.record]
        folds = np.unique(assigned).tolist()
        if len(folds) < 3:
            raise InputError(f"predefined needs 3 folds, but {corpus.name} has only {some(folds)}. Use inter-patient.")
        if self.test_fold not in (None, *folds):
            raise InputError(f"{corpus.name} has no fold {self.test_fold}. Set test_fold to one of {some(folds, 20)}.")
        for position, fold in enumerate(folds):
            if self.test_fold in (None, fold):
                yield patients_apart(segments, assigned == fold, assigned == folds[position - 1])


def _fold_number(recording: Recording) -> int:
    fold = recording.metadata["fold"]
    with suppress(TypeError, ValueError):
        if float(fold).is_integer():
            return int(float(fold))
    raise InputError(
        f"The record {recording.name} has the fold {fold!r}. Number the folds 1, 2, 3 and so on, "
        "or list the records under holdout."
    )
