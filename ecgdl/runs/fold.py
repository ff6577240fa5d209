"""One fold, from segments to the files that are stored. This is what a worker runs."""

import io
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.errors import EcgdlError
from ecgdl.evaluation.decisions import choose_thresholds, pool_windows
from ecgdl.files.atomic import json_text
from ecgdl.models import Classifier, Examples, FitSetup, Inputs, Model
from ecgdl.runs.predictions import Answers, mistakes_table, predictions_table

_HISTORY = ["epoch", "loss", "val_loss", "learning_rate", "seconds"]


@dataclass(frozen=True, eq=False)
class Part:
    """The segments of one split. `ecgdl.transforms.Cuts` describes the arrays."""

    examples: Examples
    start_s: np.ndarray
    label: np.ndarray
    missed: np.ndarray

    def for_fitting(self) -> Examples:
        """Without false and missed beats, which are only scored."""
        usable = (self.label >= 0) & ~self.missed
        return self.examples if usable.all() else self.examples.select(np.flatnonzero(usable))


@dataclass(frozen=True, eq=False, kw_only=True)
class FoldJob:
    """All that a fold needs but the signals, which it reads from the cache.

    Attributes:
        parts: The `train`, `val` and `test` segments.
        scored: The splits whose predictions are stored.
        aggregate: How windows decide for a recording, or None if segments are scored.
        records: The name of each record in the store; `patients` has its patient.
        split: The content of split.json.
    """

    classifier: Classifier
    setup: FitSetup
    parts: Mapping[str, Part]
    scored: tuple[str, ...]
    aggregate: str | None
    records: list[str]
    patients: list[str]
    split: Mapping[str, list[str]]

    def __call__(self, progress: Callable[[float, str], None]) -> dict[str, bytes]:
        """Fit, predict, and return the fold's files by name."""
        classes = self.setup.classes
        started = time.perf_counter()
        train, val = self.parts["train"].for_fitting(), self.parts["val"].for_fitting()
        model = self.classifier.fit(train, val, replace(self.setup, progress=progress))
        fitted = time.perf_counter()
        progress(1, "predicting")
        answers = {split: self._answers(model, self.parts[split]) for split in self.scored}
        info: dict[str, Any] = {
            "train_s": round(fitted - started, 3),
            "predict_s": round(time.perf_counter() - fitted, 3),
            "segments": {split: len(part.label) for split, part in self.parts.items()},
            "class_counts": {
                split: dict(zip(classes, part.examples.targets.sum(axis=0).tolist(), strict=True))
                for split, part in self.parts.items()
            },
            "model": dict(model.info()),
        }
        if self.setup.multi_label:
            thresholds = choose_thresholds(answers["val"].probabilities, answers["val"].targets)
            info["thresholds"] = dict(zip(classes, thresholds.tolist(), strict=True))
            answers = {split: part.above(thresholds) for split, part in answers.items()}

        predictions = predictions_table(answers, classes, self.records, self.patients)
        mistakes = mistakes_table(answers["test"], self.parts["test"].examples.inputs, classes, self.records)
        return {
            "split.json": json_text(self.split).encode(),
            "fold.json": json_text(info).encode(),
            "predictions.parquet": _parquet(predictions),
            "mistakes.parquet": _parquet(mistakes),
            "history.csv": pd.DataFrame(model.history, columns=_HISTORY).to_csv(index=False).encode(),
            **_model_files(model),
        }

    def _answers(self, model: Model, part: Part) -> Answers:
        inputs, targets = part.examples.inputs, part.examples.targets
        probabilities = np.full(targets.shape, np.nan, np.float32)
        seen = np.flatnonzero(~part.missed)
        probabilities[seen] = self._predict(model, inputs.select(seen))
        if self.aggregate is None:
            rows, start_s = np.arange(len(inputs)), part.start_s
            winner = np.where(part.missed, -1, probabilities.argmax(axis=1))
        else:
            rows, probabilities, winner = pool_windows(inputs.record, probabilities, self.aggregate)
            start_s = np.zeros(len(rows))
        predicted = winner[:, None] == np.arange(targets.shape[1])
        return Answers(rows, inputs.record[rows], start_s, part.label[rows], targets[rows], predicted, probabilities)

    def _predict(self, model: Model, inputs: Inputs) -> np.ndarray:
        probabilities = np.asarray(model.predict(inputs))
        shape = (len(inputs), len(self.setup.classes))
        if probabilities.shape != shape:
            raise EcgdlError(f"{self.classifier.name} must predict an array shaped {shape}, not {probabilities.shape}.")
        if not np.isfinite(probabilities).all():
            raise EcgdlError(f"{self.classifier.name} predicted NaN or infinity. Try a lower learning_rate.")
        return probabilities


def _parquet(table: pd.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.to_parquet(buffer, index=False)
    return buffer.getvalue()


def _model_files(model: Model) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory(prefix="ecgdl-") as name:
        model.save(Path(name))
        files = (path for path in Path(name).rglob("*") if path.is_file())
        return {f"model/{path.relative_to(name).as_posix()}": path.read_bytes() for path in files}
