"""From a finished experiment of a run folder to a stored row."""

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from ecgdl._support.paths import text_without_paths, without_paths
from ecgdl.reference.config import config_text
from ecgdl.reference.row import SETS, RowFold, StoredRow, tests_each_patient_once
from ecgdl.runs.fold_files import class_names
from ecgdl.runs.fold_scores import items_digest, read_challenge_scores, read_ranks, read_scores
from ecgdl.runs.plan import Plan
from ecgdl.runs.storage import StoredExperiment

_FOLD_FACTS = ("train_s", "compile_s", "predict_s", "segments", "depends_on_company")
_TUNING_FACTS = ("chosen", "train_s", "failed")


def why_not_storable(stored: StoredExperiment) -> str | None:
    """What keeps an experiment from serving as a baseline, if anything does."""
    done, folds = len(stored.folds()), stored.manifest["folds"]
    if done < folds:
        return f"only {done} of its {folds} folds are done"
    return "its scores are suspect" if stored.suspect else None


def row_of(stored: StoredExperiment, hashes: Mapping[str, str], with_ranks: bool) -> StoredRow:
    """The row of an experiment that is storable.

    Args:
        hashes: Its `content_hashes`.
        with_ranks: Keep what intervals and tests of AUC need, which takes two to four bytes for each item and class.
    """
    manifest = {**_without_local_names(stored.manifest), "hashes": dict(hashes)}
    finished = []
    for fold in stored.folds():
        split = fold.split()
        patients = {name: np.array(sorted(split[name]), str) for name in SETS}
        finished.append(RowFold(fold.index, stored.folder, _kept_facts(fold.info()), patients))
    return StoredRow(
        stored.folder,
        manifest,
        scores=read_scores(stored),
        finished=finished,
        ranks=read_ranks(manifest, stored.folds()) if with_ranks and tests_each_patient_once(finished) else None,
        challenge={name: float(value) for name, value in read_challenge_scores(stored).items()},
        config=config_text(manifest),
    )


def difference_from(stored: StoredExperiment, plan: Plan) -> str | None:
    """Which of "data", "items" and "folds" a finished experiment does not share with a plan.

    It serves the manifests that hold no hashes. If nothing differs, the plan's hashes are the experiment's.
    """
    manifest, task = stored.manifest, plan.task
    if manifest["data"]["fingerprint"] != plan.corpus.fingerprint:
        return "data"
    if (manifest["classes"], manifest["multi_label"]) != (list(task.classes), task.multi_label):
        return "items"
    is_cut_alike = manifest["settings"]["transform"] == plan.settings["transform"]
    if not plan.segments.per_recording and not is_cut_alike:
        return "items"
    if manifest["folds"] != plan.audit.folds:
        return "folds"
    for stored_fold, fold in zip(stored.folds(), plan.folds(), strict=True):
        patients, sizes = stored_fold.split(), stored_fold.info()["segments"]
        for name, indices in fold.parts().items():
            if set(patients[name]) != set(plan.segments.patients_of(indices)):
                return "folds"
            if is_cut_alike and sizes[name] != len(indices):
                return "folds"
            rows = stored_fold.predictions(name)
            if len(rows) and items_digest(rows) != items_digest(_scored_items(plan, indices)):
                return "items"
    return None


def _scored_items(plan: Plan, indices: np.ndarray) -> pd.DataFrame:
    """The rows that predictions.parquet gets for some segments."""
    segments, recordings = plan.segments, plan.corpus.recordings
    if segments.per_recording:
        indices = indices[np.unique(segments.record[indices], return_index=True)[1]]
    record = segments.record[indices]
    return pd.DataFrame(
        {
            "record": pd.Categorical([item.name for item in recordings]).take(record),
            "patient": pd.Categorical([str(item.patient) for item in recordings]).take(record),
            "start_s": 0.0 if segments.per_recording else segments.start_s[indices].round(6),
            "label": class_names(segments.targets[indices], segments.classes),
        }
    )


def _without_local_names(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """A manifest that names no folder of the machine that wrote it, and none of the external sets that a row lacks."""
    kept = {key: value for key, value in manifest.items() if key not in ("format", "external", "own_classes")}
    for key in ("settings", "model"):
        kept[key] = without_paths(_with_last_parts(kept[key]))
    data = manifest["data"]
    kept["data"] = {
        **data,
        "datasets": without_paths(data["datasets"]),
        "left_out": {record: text_without_paths(reason) for record, reason in data["left_out"].items()},
    }
    kept["notes"] = [text_without_paths(note) for note in manifest["notes"]]
    # A device's identifier would single out the machine.
    kept["hardware"] = {**manifest["hardware"], "gpus": len(manifest["hardware"].get("gpus", ()))}
    return kept


def _with_last_parts(value: Any) -> Any:
    """Cut down each setting called `path`. It may be relative, which `without_paths` cannot tell from a name."""
    if isinstance(value, list):
        return [_with_last_parts(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    cut = {key: _with_last_parts(item) for key, item in value.items()}
    if isinstance(cut.get("path"), str):
        cut["path"] = PureWindowsPath(cut["path"]).name
    return cut


def _kept_facts(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Of a fold.json, the times, the sizes, the model's plain numbers and what tuning chose."""
    kept = {key: facts[key] for key in _FOLD_FACTS if key in facts}
    kept["model"] = {key: value for key, value in facts["model"].items() if isinstance(value, int | float)}
    if tuning := facts.get("tuning"):
        kept["tuning"] = without_paths({key: tuning[key] for key in _TUNING_FACTS if key in tuning})
    return kept
