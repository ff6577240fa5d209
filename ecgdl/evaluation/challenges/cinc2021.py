"""The PhysioNet/CinC Challenge 2021: 26 diagnoses, with part of the credit for a near miss."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.datasets.folder import Files
from ecgdl.datasets.physionet import header_diagnoses
from ecgdl.errors import InputError, some
from ecgdl.evaluation.challenges.base import Challenge
from ecgdl.evaluation.challenges.record_files import answer_faults
from ecgdl.evaluation.evidence import Evidence, typical_size
from ecgdl.files.cells import to_number
from ecgdl.files.tables import headless_rows
from ecgdl.files.wfdb_header import read_header
from ecgdl.labels.task import LABEL_SEPARATOR

# The classes of the bundled task, in the order of the organisers' table of rewards.
CINC2021_CLASSES = (
    "AF", "AFL", "BBB", "Brady", "LBBB", "RBBB", "IAVB", "IRBBB", "LAD", "LAnFB", "LPR", "LQRSV", "LQT",
    "NSIVCB", "NSR", "PAC", "PR", "PRWP", "PVC", "QAb", "RAD", "SA", "SB", "STach", "TAb", "TInv",
)  # fmt: skip
CINC2021_SCORE = "cinc2021_score"
_REWARDS = Path(__file__).with_name("cinc2021_tables") / "weights.csv"  # its licence lies beside it
_ANSWERS = {"true": True, "t": True, "false": False, "f": False}


class CinC2021Challenge(Challenge):
    """Any number of classes for each record. Answering sinus rhythm alone scores 0, and the truth scores 1."""

    name = "cinc2021"

    def score_files(self, reference: Path, answers: Path) -> dict[str, Any]:
        headers, answer_files = Files(reference).by_stem(r".+\.hea"), Files(answers).by_stem(r".+\.csv")
        if not headers or not answer_files:
            raise InputError(
                f"cinc2021 takes two folders: one of headers (NAME.hea), and then one of answers (NAME.csv). "
                f"{answers if headers else reference} holds none."
            )
        faults = answer_faults(answers, headers, answer_files, ())
        truth = [_classes_of(header_diagnoses(read_header(path))) for path in headers.values()]
        given = [_read_answer(answer_files[name]) if name in answer_files else set() for name in headers]
        f1 = _f1_of_each_class(_as_mask(truth), _as_mask(given))
        return {"score": cinc2021_score(truth, given), "f1": f1, "records": len(truth), **faults}

    def applies_to(self, manifest: Mapping[str, Any]) -> bool:
        has_its_classes = set(manifest["classes"]) == set(CINC2021_CLASSES)
        return manifest["unit"] == "recording" and has_its_classes and manifest["multi_label"]

    def columns(self, manifest: Mapping[str, Any], test_rows: pd.DataFrame) -> dict[str, float]:
        return {CINC2021_SCORE: cinc2021_score(*_true_and_answered(test_rows))}


def cinc2021_score(reference: Sequence[Collection[str]], answers: Sequence[Collection[str]]) -> float:
    """The challenge's score of all records together. It can be negative.

    It is 0 where sinus rhythm alone is the truth of every record, as in the organisers' program.

    Args:
        reference: The true classes of each record, of `CINC2021_CLASSES`. A record may have none.
        answers: The classes that were answered for each.
    """
    if len(reference) != len(answers):
        raise InputError(f"The reference has {len(reference):,} records, and the answers have {len(answers):,}.")
    gained, lost = _outcomes(reference, answers).sum(axis=0).tolist()
    return 0.0 if math.isclose(gained, -lost, abs_tol=1e-9) else gained / (gained + lost)


def cinc2021_evidence(folds: Sequence[pd.DataFrame]) -> Evidence:
    """What the score's interval takes, as one class, from each fold's rows with `patient`, `label` and `predicted`."""
    outcomes = [_outcomes(*_true_and_answered(rows)) for rows in folds]
    names = np.concatenate([rows["patient"].to_numpy(str) for rows in folds])
    patients, patient = np.unique(names, return_inverse=True)
    by_patient = np.zeros((len(patients), 1, 2))
    np.add.at(by_patient[:, 0], patient, np.concatenate(outcomes))
    by_fold = np.array([of_fold.sum(axis=0, keepdims=True) for of_fold in outcomes])
    at_stake = np.nan_to_num(typical_size(by_patient.sum(axis=2)))
    typical = np.column_stack([at_stake, at_stake])
    return Evidence(patients, by_patient, by_fold, np.zeros((len(patients), 1)), typical, signed=True)


def _true_and_answered(rows: pd.DataFrame) -> list[list[set[str]]]:
    texts = (rows[column].tolist() for column in ("label", "predicted"))
    return [[set(text.split(LABEL_SEPARATOR)) - {""} for text in column] for column in texts]


def _outcomes(reference: Sequence[Collection[str]], answers: Sequence[Collection[str]]) -> np.ndarray:
    """(records, 2) the credit that each answer has over sinus rhythm alone, and what it lacks of the truth's."""
    truth = _as_mask(reference)
    rewards = _reward_table().to_numpy()

    def credit(answered: np.ndarray) -> np.ndarray:
        of_all_pairs = ((truth @ rewards) * answered).sum(axis=1)
        return of_all_pairs / np.maximum((truth | answered).sum(axis=1), 1)

    reached = credit(_as_mask(answers))
    return np.column_stack([reached - credit(_as_mask([{"NSR"}] * len(truth))), credit(truth) - reached])


@cache
def _reward_table() -> pd.DataFrame:
    """The reward for each true class and answer. A class that has two codes is headed "code|code"."""
    return pd.read_csv(_REWARDS, index_col=0)


def _as_mask(records: Sequence[Collection[str]]) -> np.ndarray:
    """The (records, classes) mask of each record's classes."""
    if strange := {name for names in records for name in names} - set(CINC2021_CLASSES):
        raise InputError(f"The challenge has no class {some(sorted(strange))}. It has {some(CINC2021_CLASSES, 26)}.")
    rows = [[name in names for name in CINC2021_CLASSES] for names in records]
    return np.array(rows, bool).reshape(len(records), len(CINC2021_CLASSES))


@cache
def _class_of_code() -> dict[str, str]:
    headings = zip(_reward_table().columns, CINC2021_CLASSES, strict=True)
    return {code: name for heading, name in headings for code in heading.split("|")}


def _classes_of(codes: Collection[str]) -> set[str]:
    """The scored classes among SNOMED CT codes."""
    return {_class_of_code()[code] for code in codes if code in _class_of_code()}


def _read_answer(path: Path) -> set[str]:
    """From the challenge's format: a comment, a row of codes, a row of 0 and 1, and a row of probabilities."""
    rows = [row for row in headless_rows(path) if not row.cells[0].startswith("#")]
    if len(rows) < 2 or len(rows[0].cells) != len(rows[1].cells):
        raise InputError(f"{path} needs a row of SNOMED CT codes, and under each of them 0 or 1.")
    headings, answers = rows[0].cells, rows[1].cells
    if not _classes_of([code.strip() for heading in headings for code in heading.split("|")]):
        raise InputError(f"{path}, line {rows[0].line}: no scored class is named. Write SNOMED CT codes, as 164889003.")
    codes: list[str] = []
    for heading, text in zip(headings, answers, strict=True):
        answer = _ANSWERS.get(text.lower(), to_number(text))
        if answer not in (0, 1):
            raise InputError(f"{path}, line {rows[1].line}: the answer for {heading} is '{text[:20]}'. Write 0 or 1.")
        if answer:
            codes += map(str.strip, heading.split("|"))
    return _classes_of(codes)


def _f1_of_each_class(truth: np.ndarray, answered: np.ndarray) -> dict[str, float]:
    hits, margins = (truth & answered).sum(axis=0).tolist(), (truth.sum(axis=0) + answered.sum(axis=0)).tolist()
    return {
        name: 2 * hit / margin if margin else math.nan
        for name, hit, margin in zip(CINC2021_CLASSES, hits, margins, strict=True)
    }
