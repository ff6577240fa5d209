"""Predictions that were made elsewhere, for the segments and folds that `ecgdl folds` wrote."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl.errors import EcgdlError, InputError, some
from ecgdl.evaluation import Fold
from ecgdl.files.answer_table import AnswerTable, read_answers
from ecgdl.models.base import Classifier, FitSetup, Model, PlannedData, Prepared
from ecgdl.models.inputs import Examples
from ecgdl.models.probabilities import checked_probabilities
from ecgdl.transforms import Segments

_EXAMPLES = 4
_SPLIT_WORDS = {"train": "training", "val": "validation", "test": "test"}


class Answers(Classifier):
    """A table of predictions that another program made. They are scored and compared like any model's.

    Args:
        path: A CSV, Excel or Parquet file with the columns `id`, `fold` and `p_<class>` for each class. It has a row
            for each test segment of each fold, and for all validation segments or for none.
        label: The name in tables.
    """

    name = "answers"
    title = "Predictions made elsewhere"
    _ecgdl_kind = "answers"
    _ecgdl_training_settings = ()

    def __init__(self, path: Path | str, label: str | None = None) -> None:
        self.path = Path(path).expanduser()
        if label:
            self.name = label

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        raise EcgdlError("Answers were made elsewhere, so there is nothing to fit.")

    def _ecgdl_tunable(self) -> list[str]:
        return []

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        table, folds = read_answers(self.path, data.task.classes), list(data.folds())
        _check_ids(table, data.segments, len(folds))
        table = table.select(~data.segments.missed[table.id])  # a missed beat is put to no model
        _check_probabilities(table, data.task.multi_label)

        given = _by_fold_and_split(table, data, folds)
        notes = []
        if data.task.multi_label and "val" not in given[0]:
            notes.append(f"{self.path.name} has no validation rows, so its thresholds are 0.5 while others' are tuned.")
        return Prepared(content=digest(given), notes=notes, given=given)


def _check_ids(table: AnswerTable, segments: Segments, folds: int) -> None:
    same_config = "Take them from `ecgdl folds` with the same config and seed."
    if (strange := table.id >= len(segments)).any():
        raise InputError(
            f"{table.path} has unknown ids: {_examples(table, strange)}. They run from 0 to {len(segments) - 1}. "
            f"{same_config}"
        )
    if (strange := table.fold >= folds).any():
        raise InputError(
            f"{table.path} has a wrong fold: {_examples(table, strange)}. Folds run from 0 to {folds - 1}. "
            f"{same_config}"
        )
    _, first_rows = np.unique(table.fold * len(segments) + table.id, return_index=True)
    if (doubled := ~np.isin(np.arange(len(table.id)), first_rows)).any():
        raise InputError(f"{table.path} has doubled rows: {_examples(table, doubled)}. Keep one for each id and fold.")


def _check_probabilities(table: AnswerTable, multi_label: bool) -> None:
    values = table.probabilities
    if (blank := np.isnan(values).any(axis=1)).any():
        raise InputError(f"{table.path} lacks a probability for {_examples(table, blank)}. Fill in every class.")
    try:
        checked_probabilities(values, values.shape, multi_label, table.path.name)
    except EcgdlError as error:
        out_of_range = ((values < 0) | (values > 1)).any(axis=1)
        rows = out_of_range if out_of_range.any() else np.abs(values.sum(axis=1) - 1) > 0.01
        cause = str(error).replace(" in predict", "")
        raise InputError(f"{table.path}: {cause} For example: {_examples(table, np.asarray(rows))}.") from None


def _by_fold_and_split(table: AnswerTable, data: PlannedData, folds: Sequence[Fold]) -> list[dict[str, np.ndarray]]:
    """The probabilities of each scored split of each fold, in the order of its segments."""
    allowed = ("train", "val", "test") if data.scores_train else ("val", "test")
    split_of_row = np.full(len(table.id), "", object)
    for index, fold in enumerate(folds):
        for split in allowed:
            split_of_row[(table.fold == index) & np.isin(table.id, fold.parts()[split])] = split
    if (misplaced := split_of_row == "").any():
        raise InputError(
            f"{table.path} has a wrong fold: {_examples(table, misplaced)}. There they are neither test nor "
            "validation segments. folds.parquet, from `ecgdl folds` with the same config and seed, has each one's."
        )

    splits = [split for split in allowed if split == "test" or (split_of_row == split).any()]
    given: list[dict[str, np.ndarray]] = [{} for _ in folds]
    for split in reversed(splits):
        for index, fold in enumerate(folds):
            rows = table.select((table.fold == index) & (split_of_row == split))
            wanted = fold.parts()[split]
            given[index][split] = _in_order(rows, wanted, data.segments)
            missing = wanted[np.isnan(given[index][split][:, 0]) & ~data.segments.missed[wanted]]
            if len(missing):
                raise InputError(_missing_message(table, split_of_row, missing, index, split))
    return given


def _in_order(rows: AnswerTable, wanted: np.ndarray, segments: Segments) -> np.ndarray:
    """The (wanted, classes) probabilities, which are NaN for a segment that has no row."""
    by_id = np.full((len(segments), rows.probabilities.shape[1]), np.nan, np.float32)
    by_id[rows.id] = rows.probabilities
    if segments.per_recording:
        # A single row for a recording, under the id of its first window, stands for all its windows.
        _, first, which = np.unique(segments.record[wanted], return_index=True, return_inverse=True)
        if set(rows.id.tolist()) <= set(wanted[first].tolist()):
            return by_id[wanted[first][which]]
    return by_id[wanted]


def _missing_message(table: AnswerTable, split_of_row: np.ndarray, missing: np.ndarray, fold: int, split: str) -> str:
    message = (
        f"{table.path} is missing {len(missing):,} {_SPLIT_WORDS[split]} rows of fold {fold}: "
        f"the ids {some(missing.tolist(), _EXAMPLES)}."
    )
    if split != "test":
        return f"{message} Give all {_SPLIT_WORDS[split]} rows, or none."
    elsewhere = np.isin(table.id, missing) & (split_of_row != "test")
    if elsewhere.any():
        return f"{message} Add them, or look for a wrong fold: the file has {_examples(table, elsewhere)}."
    return f"{message} Add them."


def _examples(table: AnswerTable, chosen: np.ndarray) -> str:
    rows = np.flatnonzero(chosen)
    texts = [f"id {table.id[row]} in fold {table.fold[row]} ({table.place(row)})" for row in rows[:_EXAMPLES]]
    more = f" and {len(rows) - _EXAMPLES:,} more" if len(rows) > _EXAMPLES else ""
    return ", ".join(texts) + more
