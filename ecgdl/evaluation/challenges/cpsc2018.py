"""CPSC 2018: nine diagnoses in 12-lead recordings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgdl.errors import warn
from ecgdl.evaluation.challenges.base import Challenge, RecordScore, record_score
from ecgdl.evaluation.challenges.record_files import reference_file, score_record_files

CPSC2018_CLASSES = ("Normal", "AF", "I-AVB", "LBBB", "RBBB", "PAC", "PVC", "STD", "STE")
_CPSC2018_GROUPS = {
    "f_af": ("AF",),
    "f_block": ("I-AVB", "LBBB", "RBBB"),
    "f_pc": ("PAC", "PVC"),
    "f_st": ("STD", "STE"),
}


class CPSC2018Challenge(Challenge):
    """One answer for each record, which has up to three labels."""

    name = "cpsc2018"

    def score_files(self, reference: Path, answers: Path) -> dict[str, Any]:
        codes = dict(zip("123456789", CPSC2018_CLASSES, strict=True))
        return score_record_files(reference_file(reference, ("REFERENCE.csv",)), answers, codes, 3, cpsc2018_score)

    def applies_to(self, manifest: Mapping[str, Any]) -> bool:
        return manifest["unit"] == "recording" and set(manifest["classes"]) == set(CPSC2018_CLASSES)

    def columns(self, manifest: Mapping[str, Any], test_rows: pd.DataFrame) -> dict[str, float]:
        test_rows = test_rows[test_rows["label"] != ""]  # the challenge has no record without a class
        answers = test_rows["predicted"].tolist()
        if manifest["multi_label"]:
            likeliest = test_rows[[f"p_{name}" for name in CPSC2018_CLASSES]].to_numpy().argmax(axis=1)
            answers = [CPSC2018_CLASSES[index] for index in likeliest]
        for note in self.notes(manifest):
            warn(note)
        result = cpsc2018_score([label.split("|") for label in test_rows["label"].tolist()], answers)
        return {"cpsc2018_score": result.score, **result.groups, "cpsc2018_left_out": _several_labels(manifest)}

    def notes(self, manifest: Mapping[str, Any]) -> list[str]:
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


def cpsc2018_score(reference: Sequence[Sequence[str]], answers: Sequence[str | None]) -> RecordScore:
    """The mean F1 of the nine classes, and equations 11 to 14 of Liu et al. (2018).

    Args:
        reference: The labels of each record, the first label first.
        answers: One class for each record; None is a missing answer. Any of a record's labels is a hit for
            that class. Any other answer is a miss of the first label.
    """
    return record_score(reference, answers, CPSC2018_CLASSES, 9, _CPSC2018_GROUPS)


def _several_labels(manifest: Mapping[str, Any]) -> int:
    return manifest["data"]["skipped"].get("recording with several classes", 0)
