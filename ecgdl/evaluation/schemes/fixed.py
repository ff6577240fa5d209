"""Schemes whose test sets are given: by lists, by the database, or as another database."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ecgdl.cache.recording import Recording
from ecgdl.datasets.base import Dataset
from ecgdl.errors import InputError, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.stratify import validation_patients
from ecgdl.transforms import Segments


@dataclass(frozen=True, kw_only=True)
class Holdout(Scheme):
    """One split, by record names. With no lists it is the dataset's customary one, DS1 to DS2 for MIT-BIH.

    Attributes:
        train: By default, every record that is in no other list. Those also in `val` only validate.
        val: By default, a stratified tenth or so of the training patients.
        test: The records to score.
    """

    name = "holdout"

    train: Sequence[str] | None = None
    val: Sequence[str] | None = None
    test: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for part in ("train", "val", "test"):
            if (names := getattr(self, part)) is not None:
                object.__setattr__(self, part, (names,) if isinstance(names, str) else tuple(map(str, names)))
        if not self.test and (self.train, self.val, self.test) != (None, None, None):
            raise InputError(
                "holdout has no `test` records. List them, or give no list at all for the customary split."
            )
        if both := set(self.test or ()) & {*(self.train or ()), *(self.val or ())}:
            raise InputError(f"holdout both trains and tests on {some(sorted(both))}. Keep each record on one side.")

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        corpus = segments.corpus
        names = [recording.name for recording in corpus.recordings]
        customary = corpus.datasets[0].holdout_split()
        lists = self if self.test else customary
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
        if not val.any():
            val = _validation(segments, train, seed)
        fold = Fold.of(test, val, train & ~val)

        # The customary split keeps its known flaw, so that scores compare with the literature. No other may.
        is_customary = customary and set(lists.test or ()) == set(customary.test)
        flaw = _shared(segments, [mask(customary.train), test]) if customary and is_customary else []
        if leak := [name for name in _shared(segments, list(fold.parts().values())) if name not in flaw]:
            records = some(item.name for item in corpus.recordings if item.patient in leak)
            raise InputError(f"holdout puts a patient on two sides (records {records}). Keep them in one list.")
        notes = [f"The holdout split lists records that are not at hand: {some(absent)}."] if absent else []
        if lists.train is not None and (unused := [name for name in names if name not in listed]):
            notes.append(f"The holdout split does not use the records {some(unused)}.")
        yield Fold(fold.train, fold.val, fold.test, notes)


@dataclass(frozen=True, kw_only=True)
class Predefined(Scheme):
    """The database's own folds, such as PTB-XL's `strat_fold`. The fold before the test fold validates.

    Attributes:
        test_fold: Test on this fold alone: 10 gives PTB-XL's customary 1-8 / 9 / 10. By default, each in turn.
    """

    name = "predefined"

    test_fold: int | None = None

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
                yield _patients_apart(segments, assigned == fold, assigned == folds[position - 1])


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
        yield _patients_apart(segments, test, _validation(segments, unseen, seed))


def _fold_number(recording: Recording) -> int:
    fold = recording.metadata["fold"]
    with suppress(TypeError, ValueError):
        if float(fold).is_integer():
            return int(float(fold))
    raise InputError(
        f"The record {recording.name} has the fold {fold!r}. Number the folds 1, 2, 3 and so on, "
        "or list the records under holdout."
    )


def _validation(segments: Segments, train: np.ndarray, seed: int) -> np.ndarray:
    among = np.bincount(segments.patient[train], minlength=len(segments.patients)) > 0
    return train & validation_patients(segments.patient_counts, among, seed)[segments.patient]


def _shared(segments: Segments, parts: Sequence[np.ndarray]) -> list[str]:
    seen = Counter(name for part in parts for name in segments.patients_of(part))
    return [name for name, count in seen.items() if count > 1]


def _patients_apart(segments: Segments, test: np.ndarray, val: np.ndarray) -> Fold:
    """A fold whose training leaves out whoever also validates or tests, as with duplicate signals."""
    tested = np.isin(segments.patient, segments.patient[test])
    val = val & ~tested
    train = ~tested & ~np.isin(segments.patient, segments.patient[val])
    shared = segments.patients_of(~(train | val | test))
    notes = [f"The given sets share the patients {some(shared)}, who are kept out of training."] if shared else []
    return Fold.of(test, val, train, notes)
