"""One stored row, and its files. docs/run-folder.md describes the format."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl._support.hashing import file_digest
from ecgdl.errors import InputError
from ecgdl.evaluation.auc import Ranks
from ecgdl.evaluation.metrics import Tally
from ecgdl.files.atomic import json_text
from ecgdl.runs.content import PARTS
from ecgdl.runs.fold_scores import FoldScores, Pooled, SplitScores
from ecgdl.runs.old_manifests import is_old, upgraded
from ecgdl.runs.storage import AXES, StoredExperiment, StoredFold

FORMAT = 1
RECORD, ARRAYS, CONFIG = "row.json", "arrays.npz", "config.yaml"
# The format fixes the order of both.
SETS = ("train", "val", "test")
_CLASS_METRICS = ("sensitivity", "ppv", "specificity", "f1", "auc", "average_precision", "support")
_MANIFEST_KEYS = {"experiment", "family", "settings", "multi_label", "unit", "optimistic", "model", "notes", "engine"}
_MOST_UNPACKED_BYTES = 2**31


@dataclass(frozen=True)
class RowFold(StoredFold):
    """What a stored row keeps of one fold: its facts and its patients, but no predictions."""

    facts: Mapping[str, Any]
    patients: Mapping[str, np.ndarray]

    def split(self) -> dict[str, list[str]]:
        return {name: patients.tolist() for name, patients in self.patients.items()}

    def info(self) -> dict[str, Any]:
        return dict(self.facts)

    def predictions(self, split: str | None = None) -> pd.DataFrame:
        raise InputError(f"{self.folder.name} is a stored row, which keeps counts and no predictions.")

    def mistakes(self) -> pd.DataFrame:
        return pd.DataFrame()

    def history(self) -> pd.DataFrame:
        return pd.DataFrame()


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredRow(StoredExperiment):
    """A finished experiment without its predictions. Tables take it as they take one of a run folder.

    Attributes:
        ranks: What intervals and tests of AUC need, if it was kept.
        challenge: The official scores, if its task is a challenge's.
        config: The YAML that trains it again.
        shown_as: The names of the setting that it was added to, where it stands beside a run's own experiments.
    """

    scores: FoldScores
    finished: Sequence[RowFold]
    ranks: Ranks | None
    challenge: Mapping[str, float]
    config: str
    shown_as: Mapping[str, str] = field(default_factory=dict)

    # Its arrays cannot be compared as values, so a row equals only itself.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def name(self) -> str:
        return self.manifest["experiment"]

    @property
    def hashes(self) -> Mapping[str, str]:
        return self.manifest["hashes"]

    @property
    def suspect(self) -> None:
        """A suspect experiment is never stored as a row."""
        return None

    def error(self) -> None:
        return None

    def folds(self) -> list[StoredFold]:
        return list(self.finished)

    def files(self) -> dict[str, bytes]:
        """The content of its folder, by name."""
        data = dict(self.manifest["data"])
        left_out = data.pop("left_out")
        # A part of a large database leaves out thousands of records, which would swell the text.
        arrays = {"left_out": np.array(list(left_out.items()), str).reshape(-1, 2), **self._arrays()}
        packed = io.BytesIO()
        np.savez_compressed(packed, allow_pickle=False, **arrays)
        record = {
            "format": FORMAT,
            "manifest": {**self.manifest, "data": data},
            "arrays_sha256": hashlib.sha256(packed.getvalue()).hexdigest(),
            "test_items": f"{self.scores.test_items:016x}",
            "challenge": {name: None if np.isnan(value) else value for name, value in self.challenge.items()},
            "folds": [fold.facts for fold in self.finished],
        }
        return {RECORD: json_text(record).encode(), ARRAYS: packed.getvalue(), CONFIG: self.config.encode()}

    def _arrays(self) -> dict[str, Any]:
        pooled = self.scores.pooled["test"]
        tally = pooled.tally
        patients = np.unique(np.concatenate([names for fold in self.finished for names in fold.patients.values()]))
        arrays = {
            "patients": patients,
            "members": np.array([[np.isin(patients, fold.patients[name]) for name in SETS] for fold in self.finished]),
            "counts": _narrow(tally.counts),
            "items": _narrow(tally.items),
            "correct": _narrow(tally.correct),
            **_score_arrays("pooled", {0: pooled.scores}),
            **_score_arrays("test", self.scores.folds["test"]),
            **_score_arrays("val", self.scores.folds["val"]),
        }
        if tally.confusion is not None:
            arrays["confusion"] = _narrow(tally.confusion)
        if self.ranks is not None:
            # In the order of patients and then of ranks, they compress better and show less of a recording's course.
            order = np.lexsort((self.ranks.ranks[:, 0], self.ranks.patient))
            arrays["targets"] = np.ascontiguousarray(self.ranks.targets[order].T)
            arrays["ranks"] = _narrow(self.ranks.ranks[order].T)
        return arrays


def tests_each_patient_once(folds: Sequence[RowFold]) -> bool:
    """Whether an item's patient tells its fold. A row keeps no fold for an item, so its ranks need that."""
    tested = np.concatenate([fold.patients["test"] for fold in folds])
    return len(tested) == len(set(tested))


def open_row(folder: Path) -> StoredRow:
    """Read a row's folder."""
    manifest = read_manifest(folder)
    try:
        record = json.loads((folder / RECORD).read_bytes())
        config = (folder / CONFIG).read_text(encoding="utf-8")
        with np.load(folder / ARRAYS, allow_pickle=False) as packed:
            if sum(member.file_size for member in packed.zip.infolist()) > _MOST_UNPACKED_BYTES:
                raise ValueError(f"{ARRAYS} is too large")
            arrays = dict(packed)
        # Two rows of one setting have arrays of the same shapes, so nothing else would show that they were mixed up.
        if "arrays_sha256" in record and record["arrays_sha256"] != file_digest(folder / ARRAYS):
            raise ValueError(f"{ARRAYS} does not belong to its {RECORD}")
        return _row_of(folder, manifest, record, arrays, config)
    except (OSError, EOFError, ValueError, LookupError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise _damaged(folder, error) from error


def read_manifest(folder: Path) -> dict[str, Any]:
    """What a row is, without reading its arrays. It lacks the records that were left out."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if (version := record["format"]) == FORMAT:
            manifest = _checked(record["manifest"])
            return upgraded(manifest, [facts["model"] for facts in record["folds"]]) if is_old(manifest) else manifest
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise _damaged(folder, error) from error
    raise InputError(f"{folder / RECORD} has format {version}, and this ecgdl reads format {FORMAT}. Upgrade ecgdl.")


def _checked(manifest: dict[str, Any]) -> dict[str, Any]:
    if missing := sorted(_MANIFEST_KEYS - set(manifest)):
        raise KeyError(missing[0])
    texts = [manifest["experiment"], manifest["versions"]["ecgdl"], *manifest["classes"]]
    texts += [manifest["names"][axis] for axis in AXES]
    texts += [manifest["hashes"][part] for part in PARTS]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError("a name or a hash is not text")
    return manifest


def _damaged(folder: Path, error: Exception) -> InputError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return InputError(f"The stored row {folder} cannot be read ({cause}). Restore its files, or store it again.")


def _row_of(
    folder: Path, manifest: dict[str, Any], record: Mapping[str, Any], arrays: Mapping[str, np.ndarray], config: str
) -> StoredRow:
    patients, members = arrays["patients"], arrays["members"]
    finished = []
    for index, (facts, in_sets) in enumerate(zip(record["folds"], members, strict=True)):
        sets = {name: patients[is_member] for name, is_member in zip(SETS, in_sets, strict=True)}
        finished.append(RowFold(index, folder, facts, sets))

    is_tested = members[:, SETS.index("test")]
    tested = patients[is_tested.any(axis=0)]
    counts, items, correct = (arrays[name].astype(np.int64) for name in ("counts", "items", "correct"))
    if counts.shape != (len(tested), len(manifest["classes"]), 3) or len(finished) != manifest["folds"]:
        raise ValueError(f"{ARRAYS} does not belong to its {RECORD}")
    confusion = arrays["confusion"].astype(np.int64) if "confusion" in arrays else None
    tally = Tally(tested, counts, items, correct, confusion)
    folds = {"test": _split_scores("test", arrays), "val": _split_scores("val", arrays), "train": {}}
    # Not from the arrays `pooled_...`: an earlier method ranked the items of all folds together for those.
    pooled = Pooled(tally, SplitScores.together(tally, folds["test"].values()))

    ranks = None
    if "ranks" in arrays and tests_each_patient_once(finished):
        patient = np.repeat(np.arange(len(tested), dtype=np.int32), items)
        fold = is_tested.argmax(axis=0)[is_tested.any(axis=0)][patient]
        ranks = Ranks(tested, patient, fold, arrays["targets"].T, arrays["ranks"].T.astype(np.int32))
    return StoredRow(
        folder,
        {**manifest, "data": {**manifest["data"], "left_out": dict(arrays["left_out"].tolist())}},
        scores=FoldScores(folds, {"test": pooled}, int(record["test_items"], 16)),
        finished=finished,
        ranks=ranks,
        challenge={name: np.nan if value is None else value for name, value in record["challenge"].items()},
        config=config,
    )


def _score_arrays(prefix: str, folds: Mapping[int, SplitScores]) -> dict[str, np.ndarray]:
    scores = list(folds.values())
    return {
        f"{prefix}_folds": np.array(list(folds), np.int64),
        f"{prefix}_items": np.array([fold.items for fold in scores], np.int64),
        f"{prefix}_accuracy": np.array([fold.accuracy for fold in scores], np.float64),
        f"{prefix}_by_class": np.array([[fold.by_class[name] for name in _CLASS_METRICS] for fold in scores]),
        f"{prefix}_answered": np.array([fold.answered for fold in scores], np.int64),
        f"{prefix}_one_class": np.array([fold.one_class for fold in scores], bool),
    }


def _split_scores(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[int, SplitScores]:
    scores = {}
    for place, index in enumerate(arrays[f"{prefix}_folds"].tolist()):
        by_class = dict(zip(_CLASS_METRICS, arrays[f"{prefix}_by_class"][place], strict=True))
        scores[index] = SplitScores(
            items=int(arrays[f"{prefix}_items"][place]),
            accuracy=float(arrays[f"{prefix}_accuracy"][place]),
            by_class={**by_class, "support": by_class["support"].astype(np.int64)},
            answered=arrays[f"{prefix}_answered"][place],
            one_class=bool(arrays[f"{prefix}_one_class"][place]),
        )
    return scores


def _narrow(counts: np.ndarray) -> np.ndarray:
    """Whole numbers from 0 upwards, in the smallest type that holds them."""
    return np.ascontiguousarray(counts, np.min_scalar_type(int(counts.max(initial=0))))
