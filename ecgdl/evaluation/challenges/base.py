"""What a challenge implements, and the F1 score that several of them use."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ecgdl.errors import InputError, some

if TYPE_CHECKING:
    import pandas as pd


class Challenge(ABC):
    """A competition's official score, of an answer file and of an experiment's test predictions.

    Attributes:
        name: What `ecgdl score` calls it.
    """

    name: ClassVar[str]

    @abstractmethod
    def score_files(self, reference: Path, answers: Path) -> dict[str, Any]:
        """The score of an answer file, with `records` and the lists `missing`, `doubled` and `unknown`."""

    @abstractmethod
    def applies_to(self, manifest: Mapping[str, Any]) -> bool:
        """Whether an experiment solves this challenge's task."""

    @abstractmethod
    def columns(self, manifest: Mapping[str, Any], test_rows: "pd.DataFrame") -> dict[str, float]:
        """Its columns of summary.csv, from the test predictions of all folds together."""

    def notes(self, manifest: Mapping[str, Any]) -> list[str]:
        """Why an experiment's score is not quite the official one."""
        return []


@dataclass(frozen=True)
class RecordScore:
    """The score of a challenge with one answer for each record. An undefined F1 is NaN.

    Attributes:
        score: The mean F1 of the scored classes, leaving out any that is in neither reference nor answers.
        f1: The F1 of each scored class.
        groups: The sub-scores, if the challenge has any.
    """

    score: float
    f1: Mapping[str, float]
    groups: Mapping[str, float]


def record_score(
    reference: Sequence[Sequence[str]],
    answers: Sequence[str | None],
    classes: Sequence[str],
    scored: int,
    groups: Mapping[str, Sequence[str]],
) -> RecordScore:
    """The mean F1 of the first `scored` classes, and the F1 of each group of classes taken together."""
    if len(reference) != len(answers) or not all(len(labels) for labels in reference):
        raise InputError("Every record needs at least one reference label, and one answer or None.")
    given = {label for labels in reference for label in labels} | {name for name in answers if name is not None}
    if strange := sorted(map(str, given - set(classes))):
        raise InputError(f"The challenge has no class {some(strange)}. Its classes are {some(classes, 9)}.")
    hits: Counter[str | None] = Counter()
    margins: Counter[str | None] = Counter()
    for labels, answer in zip(reference, answers, strict=True):
        hits[answer] += answer in labels
        margins.update([answer if answer in labels else labels[0], answer])

    def f1(names: Sequence[str]) -> float:
        total = sum(margins[name] for name in names)
        return 2 * sum(hits[name] for name in names) / total if total else math.nan

    each = {name: f1([name]) for name in classes[:scored]}
    defined = [value for value in each.values() if not math.isnan(value)]
    score = sum(defined) / len(defined) if defined else math.nan
    return RecordScore(score, each, {name: f1(members) for name, members in groups.items()})
