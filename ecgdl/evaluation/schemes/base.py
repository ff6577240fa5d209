"""What every evaluation scheme implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ecgdl._own_code.values import added_setting, is_added
from ecgdl._support import checks, limits
from ecgdl.datasets.base import Dataset
from ecgdl.transforms import Segments

# What the schemes that promise new patients are called where a dataset names none, so that its records are split.
WITHOUT_PATIENTS = {"inter-patient": "inter-record", "leave-one-patient-out": "leave-one-record-out"}


@dataclass(frozen=True, eq=False)
class Fold:
    """Three disjoint sets of segment indices.

    Attributes:
        train: The segments that the model is fitted on.
        val: Those that choose its epoch, thresholds and tuned settings.
        test: Those that it is scored on.
        notes: Sentences for the reader of the results, such as what is in none of the sets.
    """

    train: np.ndarray
    val: np.ndarray
    test: np.ndarray
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, test: np.ndarray, val: np.ndarray, train: np.ndarray | None = None, notes: Sequence[str] = ()
    ) -> "Fold":
        """A fold from (segments,) masks. Without `train`, all other segments train."""
        train = ~(test | val) if train is None else train
        return cls(np.flatnonzero(train), np.flatnonzero(val), np.flatnonzero(test), notes)

    def parts(self) -> dict[str, np.ndarray]:
        """The three sets by name, in that order."""
        return {"train": self.train, "val": self.val, "test": self.test}


class Scheme(ABC):
    """A way to split segments into folds.

    Every built-in scheme takes `seed`, which fixes its folds. The experiment's seed then varies the training alone.

    Attributes:
        optimistic: Whether it trains on the patients that it tests. Results are then marked.
        splits_records: Whether it scatters a record's segments over the sets, so that they must not overlap.
        deals_records: Whether it chooses who trains. The test part of a `stated_split` is then left out.
    """

    name: ClassVar[str] = ""
    optimistic: ClassVar[bool] = False
    splits_records: ClassVar[bool] = False
    deals_records: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @abstractmethod
    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        """The folds, the same on every call. Raises `InputError` if the segments cannot be split this way."""

    def more_datasets(self) -> Sequence[Dataset]:
        """Datasets whose segments follow those of the experiment's own."""
        return ()


def own_seed(scheme: Scheme) -> int | None:
    """The seed that fixes a built-in scheme's folds, if it was given one."""
    declared = getattr(scheme, "__dataclass_fields__", {}).get("seed")
    seed = getattr(scheme, "seed", None) if declared and is_added(declared) else None
    if seed is not None:
        checks.whole_number("The evaluation's seed", seed, 0, 2**32 - 1)
    return seed


@dataclass(frozen=True)
class KFold(Scheme):
    """What the k-fold schemes share: fold k tests, fold k-1 validates, and the rest train."""

    deals_records = True

    folds: int = 10
    seed: int | None = added_setting()

    def __post_init__(self) -> None:
        checks.whole_number("folds (one tests, one validates, the rest train)", self.folds, 3, limits.FOLDS)

    def _rotated(self, assigned: np.ndarray) -> Iterator[Fold]:
        for fold in range(self.folds):
            yield Fold.of(test=assigned == fold, val=assigned == (fold - 1) % self.folds)
