"""What every evaluation scheme implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ecgdl.datasets.base import Dataset
from ecgdl.transforms import Segments


@dataclass(frozen=True, eq=False)
class Fold:
    """Three disjoint sets of segment indices.

    Attributes:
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
        return {"train": self.train, "val": self.val, "test": self.test}


class Scheme(ABC):
    """A way to split segments into folds.

    Attributes:
        optimistic: Whether it trains on the patients that it tests. Results are then marked.
        splits_records: Whether it scatters a record's segments over the sets, so that they must not overlap.
    """

    name: ClassVar[str] = ""
    optimistic: ClassVar[bool] = False
    splits_records: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @abstractmethod
    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        """The folds, the same on every call. Raises `InputError` if the segments cannot be split this way."""

    def more_datasets(self) -> Sequence[Dataset]:
        """Datasets whose segments follow those of the experiment's own."""
        return ()
