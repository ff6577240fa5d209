"""The test F1 that the ECGDL authors published, shown beside ours where the setting is theirs.

ecgdl_published_f1.csv holds their figures, not ours: means over 10 folds, from the results tables that
accompany the paper in `CITATION`.
"""

import csv
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ecgdl.labels import load_task
from ecgdl.report.settings import train_share, used_settings
from ecgdl.runs.storage import AXES

CITATION = (
    "Merdjanovska E, Rashkovska A. A framework for comparative study of databases and computational methods "
    "for arrhythmia detection from single-lead ECG. Scientific Reports 13, 11682 (2023). "
    "doi:10.1038/s41598-023-38532-9"
)
_FOLDS = 10
_TRAINING = {"epochs": 100, "batch_size": 128, "learning_rate": 1e-4, "patience": 15, "schedule": "constant"}
_TRANSFORM = {"standardise": True, "peaks": "annotated", "overlap": 0.5, "aggregate": "vote"}
_NETWORKS: dict[str, dict[str, Any]] = {
    "cnn": {"fs": 360},
    "resnet": {"fs": 250, "widths": [64, 128, 256, 256], "depths": [1, 1, 1, 1]},
    "gruattnet": {"fs": 500},
    "rtacnn": {"fs": 300},
}
# The lead of each database in the paper, and the number of records in a whole copy.
_DATABASES = {
    "mitdb": ("MLII", 48),
    "svdb": ("ECG1", 78),
    "incartdb": ("II", 75),
    "afdb": ("ECG1", 23),
    "ltafdb": ("ECG", 84),
    "ptbxl": ("II", 21_799),
    "arr10000": ("II", 10_646),
    "cpsc2018": ("II", 6_877),
}
# The large databases have a few records that are damaged at the source.
_WHOLE = 0.99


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
    return Published(figures["macro"], by_class, _within(used_settings(manifest)["training"], _TRAINING))


def published_macro_f1(names: Mapping[str, str]) -> float:
    """The figure under this dataset, task, transform, model and evaluation, whatever else differs."""
    return _figures()[tuple(names[axis] for axis in AXES)]["macro"]


def _same_setting(manifest: Mapping[str, Any]) -> bool:
    names, data, settings = manifest["names"], manifest["data"], used_settings(manifest)
    lead, size = _DATABASES[names["dataset"]]
    records = data["records"]
    if manifest["unit"] == "recording":  # one whose labels are outside the task was read, but has no segment
        records += sum(data["skipped"].values())
    own_lead = str(settings["dataset"].get("lead") or lead)
    return (
        not (data["synthetic"] or manifest["multi_label"] or settings["preprocess"] or manifest["own_code"])
        and records >= _WHOLE * size
        and train_share(manifest) == 1
        and manifest["folds"] == _FOLDS
        and own_lead.upper() == lead
        and _within(settings["dataset"], {}, ignored=("lead", "path", "strict"))
        and settings["task"].get("classes") == _bundled_classes(names["task"])
        and _within(settings["transform"], _TRANSFORM, ignored=("duration_s",))
        and _within(settings["model"], _NETWORKS[names["model"]])
    )


def _within(settings: Mapping[str, Any], theirs: Mapping[str, Any], ignored: Collection[str] = ()) -> bool:
    """Whether each setting has the paper's value, or is switched off if the paper has no such setting."""
    return all(
        value == theirs[key] if key in theirs else not value
        for key, value in settings.items()
        if key != "name" and key not in ignored
    )


@cache
def _bundled_classes(name: str) -> dict[str, list[str]]:
    task = load_task(name)
    return {name: list(types) for name, types in zip(task.classes, task.types, strict=True)}


@cache
def _figures() -> dict[tuple[str, ...], dict[str, float]]:
    figures: dict[tuple[str, ...], dict[str, float]] = {}
    with Path(__file__).with_name("ecgdl_published_f1.csv").open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            figures.setdefault(tuple(row[axis] for axis in AXES), {})[row["class"]] = float(row["test_f1"])
    return figures
