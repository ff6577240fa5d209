"""The counts behind one sensitivity and one positive predictivity."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from statistics import fmean
from typing import Any


@dataclass(frozen=True)
class Agreement:
    """Numbers of beats or episodes, or seconds.

    Attributes:
        reference: All that the reference has.
        found: How much of that was answered.
        answered: All the answers that count.
        true: How much of those the reference confirms.
    """

    reference: float
    found: float
    answered: float
    true: float

    @property
    def sensitivity(self) -> float | None:
        return self.found / self.reference if self.reference else None

    @property
    def positive_predictivity(self) -> float | None:
        return self.true / self.answered if self.answered else None

    def as_json(self) -> dict[str, Any]:
        return {"sensitivity": self.sensitivity, "positive_predictivity": self.positive_predictivity, **asdict(self)}


def gross(records: Sequence[Agreement]) -> dict[str, Any]:
    """The ratios of the summed counts of one or more records."""
    return Agreement(*map(sum, zip(*map(astuple, records), strict=True))).as_json()


def average(records: Sequence[Agreement]) -> dict[str, Any]:
    """The mean of each ratio over the records where it is defined, and how many those are."""
    means: dict[str, Any] = {}
    for ratio in ("sensitivity", "positive_predictivity"):
        values = [value for agreement in records if (value := getattr(agreement, ratio)) is not None]
        means[ratio] = fmean(values) if values else None
        means[f"{ratio}_records"] = len(values)
    return means
