"""The files that a fold stores: its answers as tables, and what is kept of its model.

A failure to keep the model, its facts or its history is a warning, since it must not lose the predictions.
"""

import io
import json
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pyarrow.parquet import write_table

from ecgdl.errors import warn
from ecgdl.files.atomic import FullDisk, naming_a_full_disk
from ecgdl.labels.task import LABEL_SEPARATOR
from ecgdl.models import Inputs, Model
from ecgdl.runs.storage import EXTERNAL_KEY, RAW

_MISTAKES_PER_CLASS = 3
_STRIP_S = 10
_HISTORY = ["epoch", "loss", "val_loss", "learning_rate", "seconds"]


@dataclass(frozen=True, eq=False)
class SplitAnswers:
    """The scored items of one split. `targets`, `predicted` and `probabilities` are shaped (items, classes).

    Attributes:
        segment: The index of each item's segment, or of a recording's first one.
        label: Its main class, as in `ecgdl.transforms.Cuts`.
        raw: The model's own outputs, if `probabilities` are recalibrated.
    """

    segment: np.ndarray
    record: np.ndarray
    start_s: np.ndarray
    label: np.ndarray
    targets: np.ndarray
    predicted: np.ndarray
    probabilities: np.ndarray
    raw: np.ndarray | None = None


def predictions_table(
    answers: Mapping[str, SplitAnswers], classes: Sequence[str], records: Sequence[str], patients: Sequence[str]
) -> pd.DataFrame:
    """The rows of predictions.parquet."""

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(part, field) for part in answers.values()])

    record = joined("record")
    items_in_split = [len(part.record) for part in answers.values()]
    split = np.repeat(np.arange(len(answers)), items_in_split)
    columns = {
        "split": _text(list(answers), split),
        "record": _text(records, record),
        "patient": _text(patients, record),
        "start_s": joined("start_s").round(6),
        "label": class_names(joined("targets"), classes, joined("label")),
        "predicted": class_names(joined("predicted"), classes),
    }
    for name, probabilities in zip(classes, joined("probabilities").T, strict=True):
        columns[f"p_{name}"] = probabilities
    if all(part.raw is not None for part in answers.values()):
        for name, outputs in zip(classes, joined("raw").T, strict=True):
            columns[f"{RAW}{name}"] = outputs
    return pd.DataFrame(columns)


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables of predictions as one, whose text columns are categorical."""
    table = pd.concat(tables, ignore_index=True)
    return table.astype(dict.fromkeys(table.select_dtypes(exclude="number").columns, "category"))


def mistakes_table(
    answers: SplitAnswers, inputs: Inputs, classes: Sequence[str], records: Sequence[str]
) -> pd.DataFrame:
    """The rows of mistakes.parquet: for each true class, the surest wrong answers, from different records."""
    wrong = answers.predicted & ~answers.targets
    confidence = np.where(wrong, answers.probabilities, -1).max(axis=1)
    chosen: list[int] = []
    for index in range(len(classes) + 1):  # the last is the label of a multi-label task's negatives
        mistaken = np.flatnonzero((answers.label == index) & wrong.any(axis=1))
        surest_first = mistaken[np.argsort(-confidence[mistaken], kind="stable")]
        _, first_of_each_record = np.unique(answers.record[surest_first], return_index=True)
        chosen += surest_first[np.sort(first_of_each_record)][:_MISTAKES_PER_CLASS].tolist()

    def strip(segment: int) -> np.ndarray:
        signal = inputs.store.signal(inputs.record[segment])[inputs.start[segment] :]
        # A recording is shown from its start, not only its first window.
        length = inputs.length[segment] if len(answers.segment) == len(inputs) else len(signal)
        return np.array(signal[: min(length, int(_STRIP_S * inputs.fs))])

    strips = [strip(segment) for segment in answers.segment[chosen]]
    all_leads = {"leads": [list(inputs.leads)] * len(chosen), "leads_mv": [each.ravel() for each in strips]}
    return pd.DataFrame(
        {
            "record": _text(records, answers.record[chosen]),
            "start_s": answers.start_s[chosen].round(6),
            "label": class_names(answers.targets[chosen], classes, answers.label[chosen]),
            "predicted": class_names(answers.predicted[chosen], classes),
            "confidence": confidence[chosen],
            "lead": inputs.leads[0],
            "fs": float(inputs.fs),
            "signal_mv": [each[:, 0] for each in strips],
            **(all_leads if len(inputs.leads) > 1 else {}),
        }
    )


def parquet(table: pd.DataFrame) -> bytes:
    """The content of a table's file."""
    buffer = io.BytesIO()
    table.to_parquet(buffer, index=False)
    return buffer.getvalue()


def external_file(tables: Sequence[pd.DataFrame], hashes: Mapping[str, str]) -> bytes:
    """The content of external.parquet. It carries the hash of each set, so that the two never part."""
    table = pyarrow.Table.from_pandas(stacked(tables), preserve_index=False)
    buffer = io.BytesIO()
    write_table(table.replace_schema_metadata({**table.schema.metadata, EXTERNAL_KEY: json.dumps(hashes)}), buffer)
    return buffer.getvalue()


def _text(names: Sequence[str], indices: np.ndarray) -> pd.Categorical:
    return pd.Categorical(names).take(indices).remove_unused_categories()


def class_names(chosen: np.ndarray, classes: Sequence[str], first: np.ndarray | None = None) -> pd.Categorical:
    """Each row of an (items, classes) mask as text, with the class `first` leading."""
    if chosen.sum(axis=1).max(initial=0) <= 1:
        no_class = len(classes)
        return _text([*classes, ""], np.where(chosen.any(axis=1), chosen.argmax(axis=1), no_class))

    # There are many items but few combinations of classes, so each combination is worded once.
    leading = np.full(len(chosen), -1) if first is None else first
    combinations, which = np.unique(np.column_stack([leading, chosen]), axis=0, return_inverse=True)
    texts = []
    for leader, *has_class in combinations:
        present = np.flatnonzero(has_class).tolist()
        in_order = [index for index in present if index == leader] + [index for index in present if index != leader]
        texts.append(LABEL_SEPARATOR.join(classes[index] for index in in_order))
    return _text(texts, which.ravel())


def model_files(model: Model, name: str) -> dict[str, bytes]:
    """What `model.save` writes, by its path in the fold's folder."""
    with _or_warning(f"The fitted model of {name}"):
        return saved_files(model)
    return {}


def saved_files(model: Model) -> dict[str, bytes]:
    """As `model_files`, but a failure raises."""
    with naming_a_full_disk(), tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
        model.save(Path(folder))
        files = [path for path in Path(folder).rglob("*") if path.is_file()]
        return {f"model/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in files}


def model_facts(model: Model, name: str) -> dict[str, Any]:
    """`model.info()`, with NumPy's numbers as JSON's."""
    with _or_warning(f"The info() of {name}"):
        return json.loads(json.dumps(dict(model.info()), default=lambda value: np.asarray(value).tolist()))
    return {}


def history_table(model: Model, name: str) -> pd.DataFrame:
    """The rows of history.csv."""
    with _or_warning(f"The history of {name}"):
        is_monitored = any("val_score" in epoch for epoch in model.history)
        columns = [*_HISTORY, "val_score"] if is_monitored else _HISTORY
        return pd.DataFrame(model.history, columns=columns).apply(pd.to_numeric)
    return pd.DataFrame(columns=_HISTORY)


def why_unsaved(error: Exception) -> str:
    """The cause of a failure to save, in one line, with the fix if it is the usual one."""
    text = " ".join(str(error).split())
    if layer := re.search(r"Object (\w+) was created by passing non-serializable", text):
        return f"Keras cannot save the layer {layer[1]}: give it a get_config method."
    return f"{type(error).__name__}: {text[:200]}"


@contextmanager
def _or_warning(what: str) -> Iterator[None]:
    try:
        yield
    except FullDisk:
        raise  # it would fail every fold
    except Exception as error:
        warn(f"{what} was not stored, but the predictions were. {why_unsaved(error)}")
