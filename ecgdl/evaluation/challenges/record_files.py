"""Reading and scoring the files of challenges that have one answer for each record."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ecgdl.errors import InputError, some, warn
from ecgdl.evaluation.challenges.base import RecordScore
from ecgdl.files.cells import is_blank
from ecgdl.files.tables import Row, column_key, find_table, headless_rows

RECORD_HEADERS = ("record", "recording", "recordname", "name", "id", "file", "filename")
_CLASS_HEADERS = ("result", "first_label", "answer", "class", "prediction", "predicted")


def reference_file(reference: Path, names: Sequence[str]) -> Path:
    """`reference` itself, or if that is the database's folder, the first of `names` that is in it."""
    if not reference.is_dir():
        return reference
    files = [path for name in names for path in sorted(reference.rglob(name))]
    if not files:
        raise InputError(f"{reference} holds no {names[0]}. Give the reference file.")
    return files[0]


def score_record_files(
    reference: Path,
    answers: Path,
    codes: Mapping[str, str],
    most_labels: int,
    score: Callable[[list[list[str]], list[str | None]], RecordScore],
) -> dict[str, Any]:
    """Read both files, and score the answers.

    Args:
        codes: The class that each of the challenge's codes stands for.
        most_labels: How many labels a record of the reference can have.
        score: Takes the labels and the answer of each record.
    """
    truth = _read_classes(reference, codes, most_labels)[0]
    if unlabelled := [record for record, labels in truth.items() if not labels]:
        raise InputError(f"{reference} has no label for {some(unlabelled)}. Add one, or delete the row.")
    given, doubled = _read_classes(answers, codes, 1)
    faults = answer_faults(answers, truth, [record for record, labels in given.items() if labels], doubled)
    result = score(list(truth.values()), [given[record][0] if given.get(record) else None for record in truth])
    if absent := [name for name, value in result.f1.items() if math.isnan(value)]:
        warn(f"F1 is undefined for {some(absent)}, which no row counts towards. The score leaves it out.")
    return {"score": result.score, **result.groups, "f1": dict(result.f1), "records": len(truth), **faults}


def _read_classes(path: Path, codes: Mapping[str, str], most: int) -> tuple[dict[str, list[str]], list[str]]:
    """The classes of each record, and the records that are listed twice alike."""
    names = {
        **{name.casefold(): name for name in codes.values()},
        **{k.casefold(): v for k, v in codes.items()},
    }
    labels: dict[str, list[str]] = {}
    doubled = []
    for row in _class_rows(path):
        record, where = record_name(row.cells[0]), f"{path}, line {row.line}"
        cells = [re.sub(r"[.,]0+$", "", cell) for cell in row.cells[1:] if not is_blank(cell)]
        if strange := [cell for cell in cells if cell.casefold() not in names]:
            raise InputError(
                f"{where}: unknown class '{strange[0][:40]}'. After the record's name, write one of {some(codes, 9)}."
            )
        if len(cells) > most or not record:
            raise InputError(
                f"{where}: expected a record's name and at most {most} of {some(codes, 9)}. "
                "Check the row, and that the reference is given before the answers."
            )
        classes = [names[cell.casefold()] for cell in cells]
        if record in labels:
            doubled.append(record)
        if labels.setdefault(record, classes) != classes:
            raise InputError(f"{where}: {record} is listed twice, with different classes. Keep one row.")
    if not labels:
        raise InputError(f"{path} lists no record. Each row needs a record's name and its class.")
    return labels, doubled


def _class_rows(path: Path) -> list[Row]:
    """Rows of a record's name and its classes: by the header if there is one, and else by position."""
    required = {"record": RECORD_HEADERS, "label": _CLASS_HEADERS}
    later = {"Second_label": ("label2",), "Third_label": ("label3",)}
    if table := find_table(path, required, later):
        names = (*required, *later)
        return [Row(row.line, tuple(table.text(row, name) for name in names)) for row in table.rows]
    return [row for row in headless_rows(path) if column_key(row.cells[0]) not in RECORD_HEADERS]


def record_name(text: str) -> str:
    return re.sub(r"^.*[/\\]|\.(mat|hea)$", "", text)


def answer_faults(path: Path, known: Iterable[str], answered: Iterable[str], doubled: Iterable[str]) -> dict[str, Any]:
    known, answered = set(known), set(answered)
    if answered and not answered & known:
        raise InputError(
            f"{path} answers for {some(sorted(answered), 3)}, the reference for {some(sorted(known), 3)}. "
            "No record is in both: check the names, and that the files belong together."
        )
    faults = {
        "missing": sorted(known - answered),
        "doubled": sorted(set(doubled)),
        "unknown": sorted(answered - known),
    }
    texts = {
        "missing": "records with no answer, whose reference counts as missed",
        "doubled": "records with a doubled answer",
        "unknown": "unknown records, which the reference lacks and the score leaves out",
    }
    for kind, records in faults.items():
        if records:
            warn(f"{path}: {texts[kind]} ({len(records):,} {kind}): {some(records)}.")
    return faults
