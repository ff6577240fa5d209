"""A fold's answers as the tables that are stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecgdl.models import Inputs
from ecgdl.runs.storage import LABEL_SEPARATOR

_MISTAKES_PER_CLASS = 3
_STRIP_S = 10


@dataclass(frozen=True, eq=False)
class Answers:
    """The scored items of one split. `targets`, `predicted` and `probabilities` are shaped (items, classes).

    Attributes:
        segment: The index of each item's segment, or of a recording's first one.
        label: Its main class, or -1 for none.
    """

    segment: np.ndarray
    record: np.ndarray
    start_s: np.ndarray
    label: np.ndarray
    targets: np.ndarray
    predicted: np.ndarray
    probabilities: np.ndarray

    def above(self, thresholds: np.ndarray) -> "Answers":
        """With every class answered that reaches its threshold."""
        return replace(self, predicted=self.probabilities >= thresholds)


def predictions_table(
    answers: Mapping[str, Answers], classes: Sequence[str], records: Sequence[str], patients: Sequence[str]
) -> pd.DataFrame:
    """The rows of predictions.parquet."""

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(part, field) for part in answers.values()])

    record = joined("record")
    splits = np.repeat(np.arange(len(answers)), [len(part.record) for part in answers.values()])
    columns = {
        "split": _text(list(answers), splits),
        "record": _text(records, record),
        "patient": _text(patients, record),
        "start_s": joined("start_s").round(6),
        "label": _class_names(joined("targets"), classes, joined("label")),
        "predicted": _class_names(joined("predicted"), classes),
    }
    return pd.DataFrame(columns | {f"p_{name}": p for name, p in zip(classes, joined("probabilities").T, strict=True)})


def mistakes_table(answers: Answers, inputs: Inputs, classes: Sequence[str], records: Sequence[str]) -> pd.DataFrame:
    """The rows of mistakes.parquet: for each true class, the surest wrong answers, from different records."""
    wrong = answers.predicted & ~answers.targets
    confidence = np.where(wrong, answers.probabilities, -1).max(axis=1)
    chosen: list[int] = []
    for index in range(len(classes)):
        rows = np.flatnonzero((answers.label == index) & wrong.any(axis=1))
        rows = rows[np.argsort(-confidence[rows], kind="stable")]
        chosen += rows[np.sort(np.unique(answers.record[rows], return_index=True)[1])][:_MISTAKES_PER_CLASS].tolist()

    def strip(segment: int) -> np.ndarray:
        signal = inputs.store.signal(inputs.record[segment])[inputs.start[segment] :]
        # A recording is shown from its start, not only its first window.
        length = inputs.length[segment] if len(answers.segment) == len(inputs) else len(signal)
        return np.array(signal[: min(length, int(_STRIP_S * inputs.fs)), 0])

    return pd.DataFrame(
        {
            "record": _text(records, answers.record[chosen]),
            "start_s": answers.start_s[chosen].round(6),
            "label": _class_names(answers.targets[chosen], classes, answers.label[chosen]),
            "predicted": _class_names(answers.predicted[chosen], classes),
            "confidence": confidence[chosen],
            "lead": inputs.leads[0],
            "fs": float(inputs.fs),
            "signal_mv": [strip(segment) for segment in answers.segment[chosen]],
        }
    )


def _text(names: Sequence[str], indices: np.ndarray) -> pd.Categorical:
    return pd.Categorical(names).take(indices).remove_unused_categories()


def _class_names(chosen: np.ndarray, classes: Sequence[str], first: np.ndarray | None = None) -> pd.Categorical:
    """Each row of an (items, classes) mask as text, with the class `first` leading."""
    if chosen.sum(axis=1).max(initial=0) <= 1:
        return _text([*classes, ""], np.where(chosen.any(axis=1), chosen.argmax(axis=1), len(classes)))
    leading = np.full(len(chosen), -1) if first is None else first
    kinds, inverse = np.unique(np.column_stack([leading, chosen]), axis=0, return_inverse=True)
    orders = (sorted(np.flatnonzero(kind[1:]).tolist(), key=lambda index: index != kind[0]) for kind in kinds)
    return _text([LABEL_SEPARATOR.join(classes[index] for index in order) for order in orders], inverse.ravel())
