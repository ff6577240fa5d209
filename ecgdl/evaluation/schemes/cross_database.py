"""Training on one database, and testing on another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._support.hashing import added_setting
from ecgdl.datasets.base import Dataset
from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.fixed import patients_apart, validation_part
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class CrossDatabase(Scheme):
    """Train and validate on the experiment's dataset, and test on another.

    Attributes:
        test: The dataset to score.
        also_train: More datasets to train and validate on.
    """

    name = "cross-database"

    test: Dataset
    also_train: Sequence[Dataset] = ()
    seed: int | None = added_setting()

    def __post_init__(self) -> None:
        for dataset in self.more_datasets():
            if not isinstance(dataset, Dataset):
                raise InputError(f"cross-database takes Dataset objects, but got {dataset!r}.")

    def more_datasets(self) -> Sequence[Dataset]:
        return (*self.also_train, self.test)

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        sources = np.array([recording.source for recording in segments.corpus.recordings])
        test = sources[segments.record] == len(segments.corpus.datasets) - 1
        unseen = ~np.isin(segments.patient, segments.patient[test])
        if not unseen.any():
            raise InputError(f"Every training patient is also in the test dataset {self.test.name}. Test on another.")
        yield patients_apart(segments, test, validation_part(segments, unseen, seed))
