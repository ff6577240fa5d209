"""CPSC 2020: finding premature beats in long recordings."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.errors import InputError, some, warn
from ecgdl.evaluation.challenges.base import Challenge
from ecgdl.evaluation.challenges.record_files import RECORD_HEADERS, answer_faults, record_name
from ecgdl.evaluation.training_records import check_others_are_left, note_on, training_records_among
from ecgdl.files.signals.mat import read_mat
from ecgdl.files.tables import Row, TextTable, read_table
from ecgdl.processing.events import EventCounts, Samples, count_events

CPSC2020_FS = 400.0
_CPSC2020_EVENTS = {"pvc": "VEB", "spb": "SVEB"}
_MISS_PENALTY = 5
_IGNORED_END_S = 0.2
# Beats of other classes are accepted, so that the CSV of `ecgdl predict` can be scored as it is.
_EVENT_LABELS = {
    **dict.fromkeys(("V", "PVC", "VEB"), "pvc"),
    **dict.fromkeys(("S", "SPB", "SVEB"), "spb"),
    **dict.fromkeys(("N", "F", "Q"), "other"),
}
_EVENTS = ("pvc", "spb")
# By record, then by kind of event.
_Events = dict[str, dict[str, list[int]]]


class CPSC2020Challenge(Challenge):
    """Events in time. Any experiment with detected peaks gets its columns."""

    name = "cpsc2020"

    def score_files(self, reference: Path, answers: Path, training_records: bool = False) -> dict[str, Any]:
        return _score_events(reference, answers, training_records)

    def applies_to(self, manifest: Mapping[str, Any]) -> bool:
        transform = manifest["settings"].get("transform")
        is_detected = isinstance(transform, Mapping) and transform.get("peaks") == "detected"
        return is_detected and not manifest["multi_label"]

    def columns(self, manifest: Mapping[str, Any], test_rows: pd.DataFrame) -> dict[str, float]:
        return _detection_columns(manifest, test_rows)


def _score_events(reference: Path, answers: Path, training_records: bool) -> dict[str, Any]:
    is_mat = reference.is_dir() or reference.suffix.lower() == ".mat"
    truth, lengths = _read_mat_events(reference) if is_mat else _read_events([reference])
    if not truth:
        raise InputError(f"{reference} holds no reference. Give the folder of ref/R01.mat, or a CSV of events.")
    files = sorted(set(answers.glob("*.csv")) - set(answers.glob("*.episodes.csv"))) if answers.is_dir() else [answers]
    if not files:
        raise InputError(f"{answers} holds no CSV file. Give the answers as a CSV of record,sample,label.")
    given = _read_events(files)[0]
    if seen := training_records_among(files):
        if not training_records:
            check_others_are_left(given, seen)
            truth, given = ({name: each[name] for name in each if name not in seen} for each in (truth, given))
        warn(note_on(seen, training_records))
    doubled = [record for record, kinds in given.items() if any(len(set(kinds[e])) < len(kinds[e]) for e in _EVENTS)]
    # A CSV of events has no row for a record without any, so there an unlisted record is not a mistake.
    unlisted = [] if is_mat else sorted(set(given) - set(truth))
    if unlisted and set(given) & set(truth):
        warn(f"{reference} lists no event for the unknown {some(unlisted)}, so all answers there are false.")
        truth |= {record: defaultdict(list) for record in unlisted}
    faults = answer_faults(answers, truth, given, doubled)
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
            total += cpsc2020_counts(marks[event], found, lengths.get(record), CPSC2020_FS)
        scores[f"{event}_err"] = cpsc2020_error(total)
        scores[event] = {
            **vars(total),
            "sensitivity": total.sensitivity,
            "positive_predictivity": total.positive_predictivity,
        }
    return {**scores, "records": len(truth), **faults, "training_records": seen}


def _read_events(paths: Sequence[Path]) -> tuple[_Events, dict[str, int]]:
    """The events of each record, and its length in samples where a column gives it."""
    events: _Events = {}
    lengths = {}
    for path in paths:
        optional = {"record": RECORD_HEADERS, "length": ["n_samples"], "time_s": []}
        table = read_table(path, {"sample": [], "label": []}, optional)
        if "record" not in table.columns:
            events.setdefault(path.stem, defaultdict(list))
        for row in table.rows:
            record = record_name(table.required(row, "record")) if "record" in table.columns else path.stem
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
                if re.fullmatch(r"\d+\.\d{4}", time_s) and abs(float(time_s) * CPSC2020_FS - sample) > 1:
                    raise table.error(row, "these samples are not at the challenge's 400 Hz. Resample the recording.")
                kinds[_EVENT_LABELS[label.upper()]].append(sample)
    return events, lengths


def _sample(table: TextTable, row: Row, column: str) -> int:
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


def cpsc2020_counts(reference: Samples, answers: Samples, n_samples: int | None, fs: float) -> EventCounts:
    """Match the events of one kind in one record. References in its first and last 0.2 s are ignored.

    An answer for an ignored reference is a false one. With `n_samples` None, the end is not known.
    """
    marks, edge = np.asarray(reference), round(_IGNORED_END_S * fs)
    end = math.inf if n_samples is None else n_samples
    return count_events(marks[(marks >= edge) & (marks < end - edge)], answers, fs)


def cpsc2020_error(counts: EventCounts) -> int:
    """PVC_err or SPB_err: a point for each false event and five for each missed one."""
    return counts.false + _MISS_PENALTY * counts.missed


def _detection_columns(manifest: Mapping[str, Any], rows: pd.DataFrame) -> dict[str, float]:
    """Each row is already a detection, a reference beat, or a pair of them within 150 ms."""

    def counts(true: pd.Series, answered: pd.Series) -> EventCounts:
        return EventCounts(*(int(mask.sum()) for mask in (true & answered, true & ~answered, ~true & answered)))

    columns: dict[str, float] = {}
    events = {}
    # Where normal beats are not marked, every detection passes for a true one.
    if not any(dataset.get("unmarked_beats") for dataset in manifest["data"]["datasets"]):
        events["qrs"] = counts(rows["label"].isin(manifest["classes"]), rows["predicted"].isin(manifest["classes"]))
    for event, name in _CPSC2020_EVENTS.items():
        if name in manifest["classes"]:
            events[event] = counts(rows["label"] == name, rows["predicted"] == name)
            columns[f"{event}_err"] = cpsc2020_error(events[event])
    for event, found in events.items():
        columns[f"{event}_sensitivity"] = found.sensitivity
        columns[f"{event}_positive_predictivity"] = found.positive_predictivity
    return columns
