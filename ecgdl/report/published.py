"""The test F1 that the ECGDL authors published, shown beside ours where the setting is theirs.

ecgdl_published_f1.csv holds their figures, not ours: means over 10 folds, from the results tables that
accompany the paper in `CITATION`.
"""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ecgdl.runs.storage import AXES

CITATION = (
    "Merdjanovska E, Rashkovska A. A framework for comparative study of databases and computational methods "
    "for arrhythmia detection from single-lead ECG. Scientific Reports 13, 11682 (2023). "
    "doi:10.1038/s41598-023-38532-9"
)
_FOLDS = 10
_PROTOCOL = {
    "epochs": 100,
    "batch_size": 128,
    "learning_rate": 1e-4,
    "patience": 15,
}
# The lead of each database in the paper, and the number of records in a whole copy of each edition.
_DATABASES = {
    "mitdb": ("MLII", {48}),
    "svdb": ("ECG1", {78}),
    "incartdb": ("II", {75}),
    "afdb": ("ECG1", {23}),
    "ltafdb": (None, {84}),
    "ptbxl": ("II", {21_799, 21_837}),
    "arr10000": ("II", {10_646}),
    "cpsc2018": ("II", {6_877}),
}


@dataclass(frozen=True)
class Published:
    """Published mean F1 over folds.

    Attributes:
        by_class: Empty where only the macro figure was published.
        same_training: Whether our experiment also had the paper's training protocol.
    """

    macro_f1: float
    by_class: Mapping[str, float]
    same_training: bool


def published(manifest: Mapping[str, Any]) -> Published | None:
    """The figures of the same data, task, segmentation, network and scheme, if there are any."""
    figures = _figures().get(tuple(manifest["names"][axis] for axis in AXES))
    if not figures or not _same_setting(manifest):
        return None
    by_class = {name: f1 for name, f1 in figures.items() if name != "macro"}
    training = manifest["settings"]["training"]
    return Published(figures["macro"], by_class, all(training.get(k) == v for k, v in _PROTOCOL.items()))


def _same_setting(manifest: Mapping[str, Any]) -> bool:
    data, settings = manifest["data"], manifest["settings"]
    lead, sizes = _DATABASES[manifest["names"]["dataset"]]
    return (
        not data["synthetic"]
        and data["records"] in sizes
        and settings["dataset"].get("lead") in (None, lead)
        and manifest["folds"] == _FOLDS
        and not settings.get("preprocess")
    )


@cache
def _figures() -> dict[tuple[str, ...], dict[str, float]]:
    figures: dict[tuple[str, ...], dict[str, float]] = {}
    with Path(__file__).with_name("ecgdl_published_f1.csv").open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            figures.setdefault(tuple(row[axis] for axis in AXES), {})[row["class"]] = float(row["test_f1"])
    return figures
