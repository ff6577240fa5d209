"""The official scores of CinC 2017, CPSC 2018 and CPSC 2020."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgdl.errors import InputError, some, warn
from ecgdl.evaluation.events import EventCounts, Samples, count_events

if TYPE_CHECKING:
    import pandas as pd

# The classes of the bundled tasks, in the order of the challenges' own codes.
CINC2017_CLASSES = ("SINUS", "AF", "OTHR", "NOISE")
CPSC2018_CLASSES = ("Normal", "AF", "I-AVB", "LBBB", "RBBB", "PAC", "PVC", "STD", "STE")
CPSC2020_FS = 400.0

_CPSC2018_GROUPS = {
    "f_af": ("AF",),
    "f_block": ("I-AVB", "LBBB", "RBBB"),
    "f_pc": ("PAC", "PVC"),
    "f_st": ("STD", "STE"),
}
_CPSC2020_EVENTS = {"pvc": "VEB", "spb": "SVEB"}
_MISS_PENALTY = 5
_IGNORED_END_S = 0.2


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


def cinc2017_score(reference: Sequence[str], answers: Sequence[str | None]) -> RecordScore:
    """The mean F1 of SINUS, AF and OTHR. Each list has a class for each record; None is a missing answer."""
    return _record_score([[label] for label in reference], answers, CINC2017_CLASSES, 3, {})


def cpsc2018_score(reference: Sequence[Sequence[str]], answers: Sequence[str | None]) -> RecordScore:
    """The mean F1 of the nine classes, and equations 11 to 14 of Liu et al. (2018).

    Args:
        reference: The labels of each record, the first label first.
        answers: One class for each record; None is a missing answer. Any of a record's labels is a hit for
            that class. Any other answer is a miss of the first label.
    """
    return _record_score(reference, answers, CPSC2018_CLASSES, 9, _CPSC2018_GROUPS)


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


def _record_score(
    reference: Sequence[Sequence[str]],
    answers: Sequence[str | None],
    classes: Sequence[str],
    scored: int,
    groups: Mapping[str, Sequence[str]],
) -> RecordScore:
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


def has_challenge(manifest: Mapping[str, Any]) -> bool:
    """Whether `challenge_columns` has anything to say of an experiment."""
    return _kind(manifest) is not None


def challenge_notes(manifest: Mapping[str, Any]) -> list[str]:
    """Why an experiment's challenge score is not quite the official one."""
    if _kind(manifest) != "cpsc2018":
        return []
    notes = []
    if count := _several_labels(manifest):
        notes.append(
            f"cpsc2018_score leaves out {count:,} records with several labels, which the official score "
            "includes. To test them too, set task: {name: cpsc2018, multi_label: true}."
        )
    if manifest["multi_label"] and any("no REFERENCE.csv" in note for note in manifest.get("notes", ())):
        notes.append(
            "cpsc2018_score was computed without REFERENCE.csv, so a wrong answer on a record with several "
            "labels may count against another class than in the official score."
        )
    return notes


def challenge_columns(manifest: Mapping[str, Any], test_predictions: "pd.DataFrame") -> dict[str, float]:
    """The extra columns of summary.csv, from the test rows of all folds together. Most tasks have none."""
    kind = _kind(manifest)
    if kind is None:
        return {}
    if kind == "detected":
        return _detection_columns(manifest, test_predictions)
    labels, answers = test_predictions["label"].tolist(), test_predictions["predicted"].tolist()
    if kind == "cinc2017":
        return {"cinc2017_score": cinc2017_score(labels, answers).score}
    if manifest["multi_label"]:
        likeliest = test_predictions[[f"p_{name}" for name in CPSC2018_CLASSES]].to_numpy().argmax(axis=1)
        answers = [CPSC2018_CLASSES[index] for index in likeliest]
    for note in challenge_notes(manifest):
        warn(note)
    result = cpsc2018_score([label.split("|") for label in labels], answers)
    return {"cpsc2018_score": result.score, **result.groups, "cpsc2018_left_out": _several_labels(manifest)}


def _kind(manifest: Mapping[str, Any]) -> str | None:
    classes, transform = set(manifest["classes"]), manifest["settings"].get("transform")
    if manifest["unit"] == "recording" and classes == set(CPSC2018_CLASSES):
        return "cpsc2018"
    if manifest["multi_label"]:
        return None
    if manifest["unit"] == "recording" and classes == set(CINC2017_CLASSES):
        return "cinc2017"
    return "detected" if isinstance(transform, Mapping) and transform.get("peaks") == "detected" else None


def _several_labels(manifest: Mapping[str, Any]) -> int:
    return manifest["data"]["skipped"].get("recording with several classes", 0)


def _detection_columns(manifest: Mapping[str, Any], rows: "pd.DataFrame") -> dict[str, float]:
    """Each row is already a detection, a reference beat, or a pair of them within 150 ms."""

    def counts(true: "pd.Series", answered: "pd.Series") -> EventCounts:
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
