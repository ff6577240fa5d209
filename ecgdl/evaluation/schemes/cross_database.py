"""Training on one database, and testing on another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.errors import InputError, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.fixed import of_same_patients, patients_apart, validation_part
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class CrossDatabase(Scheme):
    """Train and validate on the experiment's dataset, and test on another.

    The other datasets are read through the same leads, unless they state a `lead`. Whoever is tested does not train.

    Attributes:
        test: The dataset to score.
        also_train: More datasets to train and validate on.
        different_people: True states that equal names of patients in two datasets of yours are different people.
    """

    name = "cross-database"

    test: Dataset
    also_train: Sequence[Dataset] = ()
    different_people: bool | None = added_setting()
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
        unseen = ~of_same_patients(segments, test)
        if not unseen.any():
            advice = "" if self.different_people else ", or set different_people: true if only their names are equal"
            raise InputError(
                f"Every training patient is also in the test dataset {self.test.name} "
                f"({some(segments.patients_of(~test))}), so nobody is left to train on. Test on other patients{advice}."
            )
        fold = patients_apart(segments, test, validation_part(segments, unseen, seed))
        yield Fold(fold.train, fold.val, fold.test, [*fold.notes, *self._doubts(segments.corpus)])

    def _doubts(self, corpus: Corpus) -> list[str]:
        """Where no patients are given, an equal name of a file may be no more than an equal number."""
        if self.different_people or corpus.patients_known:
            return []
        last = len(corpus.datasets) - 1
        tested_names = {item.local_name for item in corpus.recordings if item.source == last} - {None}
        namesakes = sum(item.source != last and item.local_name in tested_names for item in corpus.recordings)
        note = (
            f"Training leaves out {namesakes:,} of its records because test files have the same names. "
            "If they are of other people, set different_people: true."
        )
        return [note] if namesakes else []
