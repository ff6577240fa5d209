"""One fixed split of the records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._support.hashing import added_setting
from ecgdl.errors import InputError, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.fixed import shared_patients, validation_part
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
    seed: int | None = added_setting()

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
            val = validation_part(segments, train, seed)
        fold = Fold.of(test, val, train & ~val)

        # The customary split keeps its known flaw, so that scores compare with the literature. No other may.
        is_customary = customary and set(lists.test or ()) == set(customary.test)
        flaw = shared_patients(segments, [mask(customary.train), test]) if customary and is_customary else []
        if leak := [name for name in shared_patients(segments, list(fold.parts().values())) if name not in flaw]:
            records = some(item.name for item in corpus.recordings if item.patient in leak)
            raise InputError(f"holdout puts a patient on two sides (records {records}). Keep them in one list.")
        notes = [f"The holdout split lists records that are not at hand: {some(absent)}."] if absent else []
        if lists.train is not None and (unused := [name for name in names if name not in listed]):
            notes.append(f"The holdout split does not use the records {some(unused)}.")
        yield Fold(fold.train, fold.val, fold.test, notes)
