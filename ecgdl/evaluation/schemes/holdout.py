"""One fixed split of the records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl.errors import InputError, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.fixed import of_same_patients, patients_apart, shared_patients, validation_part
from ecgdl.transforms import Segments


@dataclass(frozen=True, kw_only=True)
class Holdout(Scheme):
    """One split, by record names. With no lists it is the dataset's own, less what a test patient has in training.

    For MIT-BIH that is DS1 without record 201, whose patient is tested in DS2's record 202.

    Attributes:
        train: By default, every record that is in no other list. Those also in `val` only validate.
        val: By default, a stratified tenth or so of the training patients.
        test: The records to score.
        customary: True keeps the dataset's split whole, as the literature does, even with a person on both sides.
    """

    name = "holdout"

    train: Sequence[str] | None = None
    val: Sequence[str] | None = None
    test: Sequence[str] | None = None
    customary: bool | None = added_setting()
    seed: int | None = added_setting()

    def __post_init__(self) -> None:
        for part in ("train", "val", "test"):
            if (names := getattr(self, part)) is not None:
                object.__setattr__(self, part, (names,) if isinstance(names, str) else tuple(map(str, names)))
        if not self.test and (self.train, self.val, self.test) != (None, None, None):
            raise InputError(
                "holdout has no `test` records. List them, or give no list at all for the dataset's own split."
            )
        if both := set(self.test or ()) & {*(self.train or ()), *(self.val or ())}:
            raise InputError(f"holdout both trains and tests on {some(sorted(both))}. Keep each record on one side.")

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        corpus = segments.corpus
        names = [recording.name for recording in corpus.recordings]
        given = corpus.datasets[0].holdout_split()
        lists = self if self.test else given
        if lists is None:
            raise InputError(
                f"{corpus.name} has no customary holdout split. Name the records: "
                "evaluation: {name: holdout, test: [...]}, with `train` and `val` if you wish."
            )
        listed = {*(lists.train or ()), *(lists.val or ()), *(lists.test or ())}
        absent = sorted(listed - set(names))
        if self.test and (unknown := [name for name in absent if name not in corpus.left_out]):
            raise InputError(
                f"holdout lists {some(unknown)}, which {corpus.name} lacks. Its records are {some(names)}."
            )

        def mask(records: Sequence[str] | None) -> np.ndarray:
            return np.isin(names, list(records or ()))[segments.record]

        test, val = mask(lists.test), mask(lists.val)
        train = (~test if lists.train is None else mask(lists.train)) & ~val
        tests_the_given_part = given is not None and set(lists.test or ()) == set(given.test)
        mends_overlap = tests_the_given_part and not self.customary
        candidates = train & ~of_same_patients(segments, test) if mends_overlap else train
        if train.any() and not candidates.any():
            is_stated = corpus.datasets[0].stated_split() is not None
            cure = "Set the dataset's pooled to true, to deal its patients into folds" if is_stated else "Add records"
            raise InputError(
                f"In the split of {corpus.name}, every training patient is also tested, so nobody is left to train on. "
                f"{cure}. Or keep the split, marked for what it is, with {{name: holdout, customary: true}}."
            )
        if not val.any():
            val = validation_part(segments, candidates, seed)
        train &= ~val

        if mends_overlap:
            fold = patients_apart(segments, test, val, train)
        else:
            fold = Fold.of(test, val, train)
            known = shared_patients(segments, [mask(given.train), test]) if given and tests_the_given_part else []
            if leak := [name for name in shared_patients(segments, [train, val, test]) if name not in known]:
                records = some(item.name for item in corpus.recordings if item.patient in leak)
                raise InputError(f"holdout puts a patient on two sides (records {records}). Keep them in one list.")

        notes = list(fold.notes)
        if absent:
            notes.append(f"The holdout split lists records that are not at hand: {some(absent)}.")
        if lists.train is not None and (unused := [name for name in names if name not in listed]):
            notes.append(f"The holdout split does not use the records {some(unused)}.")
        yield Fold(fold.train, fold.val, fold.test, notes)
