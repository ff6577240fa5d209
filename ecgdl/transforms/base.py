"""What every transform implements."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, Final, Literal

import numpy as np

from ecgdl._support import checks, limits
from ecgdl.errors import InputError
from ecgdl.transforms.labelled import LabelledRecord, Level

TRAINING_SET: Final = "training-set"

_LEVEL_WORDS = {"beat": "beats", "rhythm": "rhythm episodes", "recording": "whole recordings"}
_LEVEL_TRANSFORMS = {
    "beat": "beats or windows",
    "rhythm": "windows or episodes",
    "recording": "sequence or windows",
}


@dataclass(frozen=True, eq=False)
class Cuts:
    """The segments of one record. Arrays are shaped (segments,).

    Attributes:
        start_s: Where a segment starts, in seconds from the start of the record.
        end_s: Where its signal ends. If that is before its full duration, zeros follow.
        label: Its class, or the main one of several. -1 is a detected beat that is none: scored, never trained on.
            The number of classes stands for a negative of them all, which a multi-label task trains on and scores.
        targets: All its classes, shaped (segments, classes). None means `label` alone.
        missed: True for an annotated beat that detection did not find: scored as wrong, never shown to a model.
        skipped: How many were left out, by reason.
    """

    start_s: np.ndarray
    end_s: np.ndarray
    label: np.ndarray
    targets: np.ndarray | None = None
    missed: np.ndarray | None = None
    skipped: Mapping[str, int] = field(default_factory=dict)

    def without(self, mask: np.ndarray, reason: str) -> "Cuts":
        """Leave out the segments where `mask` is True, and count them."""
        if not mask.any():
            return self
        keep = ~mask
        targets, missed = (None if array is None else array[keep] for array in (self.targets, self.missed))
        skipped = Counter(self.skipped) + Counter({reason: int(mask.sum())})
        return Cuts(self.start_s[keep], self.end_s[keep], self.label[keep], targets, missed, skipped)

    @classmethod
    def of_recording(cls, record: LabelledRecord, start_s: np.ndarray, end_s: np.ndarray) -> "Cuts":
        """Segments that all take the recording's label; none, if it is left out."""
        classes, reason = record.recording_classes()
        reason = reason or (None if len(start_s) else "recording shorter than a segment")
        if reason:
            return cls(start_s[:0], end_s[:0], np.empty(0, np.int16), skipped={reason: 1})
        targets = np.zeros((len(start_s), len(record.task.classes)), bool)
        targets[:, classes] = True
        return cls(start_s, end_s, np.full(len(start_s), classes[0] if classes else record.negative), targets)


@dataclass(frozen=True)
class Transform(ABC):
    """A way to cut recordings into labelled segments of one duration.

    Attributes:
        duration_s: The length of a segment in seconds.
        standardise: True scales each lead of each segment by its own mean and deviation. "training-set" scales all
            by one mean and one deviation, those of each fold's training set. With False, models get mV.
            By default it is True for one lead, and "training-set" for several.
    """

    kind: ClassVar[str] = ""
    unit: ClassVar[str] = "window"
    levels: ClassVar[tuple[Level, ...]] = ("beat", "rhythm", "recording")
    warning: ClassVar[str | None] = None

    duration_s: float
    _: KW_ONLY
    standardise: bool | Literal["training-set"] | None = None

    def __post_init__(self) -> None:
        checks.number("A segment's duration in seconds", self.duration_s, limits.MIN_SEGMENT_S, limits.MAX_SEGMENT_S)
        if isinstance(self.standardise, str) and self.standardise != TRAINING_SET:
            raise InputError(f"standardise is True, False or '{TRAINING_SET}'. Received {self.standardise!r}.")

    @property
    def name(self) -> str:
        """The name in configs and tables, such as "beats0.72s"."""
        return f"{vars(type(self)).get('kind') or type(self).__name__}{self.duration_s:g}s"

    @abstractmethod
    def cut(self, record: LabelledRecord) -> Cuts:
        """The segments of one record. Flat ones, and those with missing signal, are left out afterwards."""

    def disjoint(self) -> "Transform":
        """The transform to use when segments of one record can fall on both sides of a split."""
        return self

    def check(self, dataset: str, level: Level) -> None:
        """Refuse labels of a kind that this transform cannot use."""
        if level not in self.levels:
            needs = " or ".join(_LEVEL_WORDS[kind] for kind in self.levels)
            raise InputError(
                f"{self.name} needs labels of {needs}, but in {dataset} the task's labels are {level}-level: "
                f"they belong to {_LEVEL_WORDS[level]}. Use {_LEVEL_TRANSFORMS[level]}."
            )
