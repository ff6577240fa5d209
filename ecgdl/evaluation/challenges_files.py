"""Scoring a challenge's answer file against its reference."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.errors import InputError, some, unknown, warn
from ecgdl.evaluation import challenges
from ecgdl.evaluation.events import EventCounts
from ecgdl.files.array_signal import read_mat
from ecgdl.files.tables import Row, Table, column_key, find_table, headless_rows, is_blank, read_table

CHALLENGES = ("cinc2017", "cpsc2018", "cpsc2020")

_RECORD_HEADERS = ("record", "recording", "recordname", "name", "id", "file", "filename")
_CLASS_HEADERS = ("result", "first_label", "answer", "class", "prediction", "predicted")
_CODES = {
    "cinc2017": dict(zip("NAO~", challenges.CINC2017_CLASSES, strict=True)),
    "cpsc2018": dict(zip("123456789", challenges.CPSC2018_CLASSES, strict=True)),
}
_REFERENCE_FILES = {"cinc2017": ("REFERENCE-v3.csv", "REFERENCE.csv"), "cpsc2018": ("REFERENCE.csv",)}
# Beats of other classes are accepted, so that the CSV of `ecgdl predict` can be scored as it is.
_EVENT_LABELS = {
    **dict.fromkeys(("V", "PVC", "VEB"), "pvc"),
    **dict.fromkeys(("S", "SPB", "SVEB"), "spb"),
    **dict.fromkeys(("N", "F", "Q"), "other"),
}
_EVENTS = ("pvc", "spb")

# By record, then by kind of event.
_Events = dict[str, dict[str, list[int]]]


def score_files(challenge: str, reference: Path | str, answers: Path | str) -> dict[str, Any]:
    """The official score of an answer file, as plain JSON values. An undefined value is None.

    Answers that are missing, doubled or for unknown records raise an `EcgdlWarning` and are listed in the
    result, under `missing`, `doubled` and `unknown`.

    Args:
        challenge: "cinc2017", "cpsc2018" or "cpsc2020".
        reference: The reference file, or the database's folder.
        answers: The answer file. For cpsc2020, also a folder that `ecgdl predict` wrote.
    """
    name = challenge.lower()
    if name not in CHALLENGES:
        raise InputError(unknown("challenge", challenge, CHALLENGES))
    reference, answers = Path(reference).expanduser(), Path(answers).expanduser()
    scores = _score_events(reference, answers) if name == "cpsc2020" else _score_records(name, reference, answers)
    return {"challenge": name, **_without_nan(scores)}


def _score_records(challenge: str, reference: Path, answers: Path) -> dict[str, Any]:
    if reference.is_dir():
        files = [path for name in _REFERENCE_FILES[challenge] for path in sorted(reference.rglob(name))]
        if not files:
            raise InputError(f"{reference} holds no {_REFERENCE_FILES[challenge][0]}. Give the reference file.")
        reference = files[0]
    truth = _read_classes(reference, _CODES[challenge], 3 if challenge == "cpsc2018" else 1)[0]
    if unlabelled := [record for record, labels in truth.items() if not labels]:
        raise InputError(f"{reference} has no label for {some(unlabelled)}. Add one, or delete the row.")
    given, doubled = _read_classes(answers, _CODES[challenge], 1)
    faults = _faults(answers, truth, [record for record, labels in given.items() if labels], doubled)
    chosen = [given[record][0] if given.get(record) else None for record in truth]
    if challenge == "cinc2017":
        result = challenges.cinc2017_score([labels[0] for labels in truth.values()], chosen)
    else:
        result = challenges.cpsc2018_score(list(truth.values()), chosen)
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
        record, where = _record_name(row.cells[0]), f"{path}, line {row.line}"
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
    required = {"record": _RECORD_HEADERS, "label": _CLASS_HEADERS}
    later = {"Second_label": ("label2",), "Third_label": ("label3",)}
    if table := find_table(path, required, later):
        names = (*required, *later)
        return [Row(row.line, tuple(table.text(row, name) for name in names)) for row in table.rows]
    return [row for row in headless_rows(path) if column_key(row.cells[0]) not in _RECORD_HEADERS]


def _record_name(text: str) -> str:
    return re.sub(r"^.*[/\\]|\.(mat|hea)$", "", text)


def _faults(path: Path, known: Iterable[str], answered: Iterable[str], doubled: Iterable[str]) -> dict[str, Any]:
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


def _score_events(reference: Path, answers: Path) -> dict[str, Any]:
    is_mat = reference.is_dir() or reference.suffix.lower() == ".mat"
    truth, lengths = _read_mat_events(reference) if is_mat else _read_events([reference])
    if not truth:
        raise InputError(f"{reference} holds no reference. Give the folder of ref/R01.mat, or a CSV of events.")
    files = sorted(answers.glob("*.csv")) if answers.is_dir() else [answers]
    if not files:
        raise InputError(f"{answers} holds no CSV file. Give the answers as a CSV of record,sample,label.")
    given = _read_events(files)[0]
    doubled = [record for record, kinds in given.items() if any(len(set(kinds[e])) < len(kinds[e]) for e in _EVENTS)]
    # A CSV of events has no row for a record without any, so there an unlisted record is not a mistake.
    unlisted = [] if is_mat else sorted(set(given) - set(truth))
    if unlisted and set(given) & set(truth):
        warn(f"{reference} lists no event for the unknown {some(unlisted)}, so all answers there are false.")
        truth |= {record: defaultdict(list) for record in unlisted}
    faults = _faults(answers, truth, given, doubled)
    faults["unknown"] += unlisted
    if endless := [record for record in truth if record not in lengths and record not in unlisted]:
        warn(
            f"The length of {some(endless)} is not known, so references in the last 0.2 s are not ignored. "
            "Give the database's folder with its signals, or add a column `length` in samples."
        )
    scores: dict[str, Any] = {}
    for event in _EVENTS:
        total = EventCounts()
        for record, marks in truth.items():
            found = given[record][event] if record in given else []
            total += challenges.cpsc2020_counts(marks[event], found, lengths.get(record), challenges.CPSC2020_FS)
        scores[f"{event}_err"] = challenges.cpsc2020_error(total)
        scores[event] = {
            **vars(total),
            "sensitivity": total.sensitivity,
            "positive_predictivity": total.positive_predictivity,
        }
    return {**scores, "records": len(truth), **faults}


def _read_events(paths: Sequence[Path]) -> tuple[_Events, dict[str, int]]:
    """The events of each record, and its length in samples where a column gives it."""
    events: _Events = {}
    lengths = {}
    for path in paths:
        optional = {"record": _RECORD_HEADERS, "length": ["n_samples"], "time_s": []}
        table = read_table(path, {"sample": [], "label": []}, optional)
        if "record" not in table.columns:
            events.setdefault(path.stem, defaultdict(list))
        for row in table.rows:
            record = _record_name(table.required(row, "record")) if "record" in table.columns else path.stem
            kinds = events.setdefault(record, defaultdict(list))
            if table.text(row, "length"):
                lengths[record] = _sample(table, row, "length")
            # A row with neither sample nor label only says that the record has no event.
            if table.text(row, "sample") or table.text(row, "label"):
                label = table.required(row, "label")
                if label.upper() not in _EVENT_LABELS:
                    raise table.error(row, f"unknown label '{label[:40]}'. Write V for a PVC and S for an SPB.")
                sample, time_s = _sample(table, row, "sample"), table.text(row, "time_s")
                # `ecgdl predict` counts samples at the recording's own rate.
                if re.fullmatch(r"\d+\.\d{4}", time_s) and abs(float(time_s) * challenges.CPSC2020_FS - sample) > 1:
                    raise table.error(row, "these samples are not at the challenge's 400 Hz. Resample the recording.")
                kinds[_EVENT_LABELS[label.upper()]].append(sample)
    return events, lengths


def _sample(table: Table, row: Row, column: str) -> int:
    value = table.number(row, column)
    if value is None or not value.is_integer() or not 0 <= value < 2**53:
        raise table.error(
            row,
            f"the {column} '{table.text(row, column)}' is not a whole number of samples, from 0, at 400 Hz.",
        )
    return int(value)


def _read_mat_events(reference: Path) -> tuple[_Events, dict[str, int]]:
    """The marks as they are stored: the official scorer compares answers with them unchanged."""
    paths = sorted(reference.rglob("R[0-9][0-9].mat")) if reference.is_dir() else [reference]
    if twice := [name for name, count in Counter(path.name for path in paths).items() if count > 1]:
        raise InputError(f"{reference} holds {some(twice)} more than once. Give the folder of one copy.")
    events: _Events = {}
    lengths = {}
    for path in paths:
        record, variables = f"A{path.stem[1:]}", read_mat(path)
        events[record] = {}
        for event, name in (("pvc", "V_ref"), ("spb", "S_ref")):
            marks = variables.get(f"ref/{name}")
            if marks is None or marks.dtype.kind not in "iuf" or not np.isfinite(marks).all():
                raise InputError(f"{path} has no struct ref with sample numbers in {name}. Fetch it again.")
            events[record][event] = marks.ravel().astype(np.int64).tolist()
        for folder in (path.absolute().parent.parent / "data", path.parent):
            if (signal := folder / f"{record}.mat").is_file() and (ecg := read_mat(signal).get("ecg")) is not None:
                lengths[record] = ecg.size
                break
    return events, lengths


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    return None if isinstance(value, float) and math.isnan(value) else value
