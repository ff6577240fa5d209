"""One fold: fit the classifier, predict, and make the files that are stored. This is what a worker runs."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl._own_code.tracing import Reach
from ecgdl._own_code.watching import watching
from ecgdl.errors import EcgdlError, warn
from ecgdl.evaluation.decisions import Goal, pool_windows
from ecgdl.files.atomic import json_text
from ecgdl.models import Classifier, Examples, FitSetup, Inputs, Model, Network
from ecgdl.models.base import FittedState
from ecgdl.models.probabilities import checked_probabilities
from ecgdl.models.spans import Scale
from ecgdl.runs.fold_files import (
    SplitAnswers,
    external_file,
    history_table,
    mistakes_table,
    model_facts,
    model_files,
    parquet,
    predictions_table,
    stacked,
)
from ecgdl.runs.job import Progress, describe
from ecgdl.runs.readout import Readout, Recalibration
from ecgdl.runs.storage import EXTERNAL_FILE, STRESS_FILE

_ASKED_TWICE = 8
_ROUNDING = 0.01  # float16 moves a probability by less


@dataclass(frozen=True, eq=False)
class Part:
    """The segments of one split. `ecgdl.transforms.Cuts` describes the arrays."""

    examples: Examples
    start_s: np.ndarray
    label: np.ndarray
    missed: np.ndarray

    def for_fitting(self) -> Examples:
        """A copy, which a fit may change, without the false and missed beats that are only scored."""
        return self.examples.select(np.flatnonzero((self.label >= 0) & ~self.missed))

    def answers(self, outputs: np.ndarray, aggregate: str | None) -> SplitAnswers:
        """Its scored items with their likeliest classes, from a model's (segments, classes) outputs."""
        record = self.examples.inputs.record
        if aggregate is None:
            rows, start_s = np.arange(len(record)), self.start_s
            winner = np.where(self.missed, -1, outputs.argmax(axis=1))
        else:
            # A recording gets one answer from all its windows, and stands in the row of its first.
            rows, outputs, winner = pool_windows(record, outputs, aggregate)
            start_s = np.zeros(len(rows))
        return SplitAnswers(
            segment=rows,
            record=record[rows],
            start_s=start_s,
            label=self.label[rows],
            targets=self.examples.targets[rows],
            predicted=winner[:, None] == np.arange(outputs.shape[1]),
            probabilities=outputs,
        )


@dataclass(frozen=True, eq=False)
class ExternalPart:
    """What one fold's model is given of an external set.

    Attributes:
        hash: Of the set as it is scored.
        records: The name of each record in its store; `patients` has its patient.
    """

    part: Part
    hash: str
    records: list[str]
    patients: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class FoldFit:
    """The function of a fold's job. It holds all that it needs but the signals, which it reads from the cache.

    Attributes:
        parts: The `train`, `val` and `test` segments.
        scored: The splits whose predictions are stored.
        records: The name of each record in the store; `patients` has its patient.
        split: The content of split.json.
        is_users: Whether the classifier is the user's own, so that its answers are checked.
        reach: What the classifier names, if its files and packages are to be watched.
        code_folder: The folder of that classifier's file, if it has one.
        fitted: The network that `tune` chose, which is then not trained again.
        given: The probabilities of each scored split, for a model that was trained elsewhere.
        stressed: The test segments with noise, by its kind and its level in dB.
        external: The external sets, by name. `given` has the probabilities for each under "external/NAME".
        goal: What the thresholds must reach on the validation set.
        recalibration: How its outputs are recalibrated, if they are.
    """

    classifier: Classifier
    setup: FitSetup
    parts: Mapping[str, Part]
    scored: tuple[str, ...]
    records: list[str]
    patients: list[str]
    split: Mapping[str, list[str]]
    is_users: bool = False
    reach: Reach | None = None
    code_folder: Path | None = None
    fitted: FittedState | None = None
    given: Mapping[str, np.ndarray] | None = None
    stressed: Mapping[tuple[str, float], Part] = field(default_factory=dict)
    external: Mapping[str, ExternalPart] = field(default_factory=dict)
    goal: Goal = None
    recalibration: Recalibration | None = None

    def __call__(self, progress: Progress) -> dict[str, bytes]:
        """Fit, predict, and return the files to store, by name."""
        model, answers, facts = self.fit_and_predict(progress)
        if self.is_users and self._depends_on_company(model):
            facts["depends_on_company"] = True
        if hasattr(model, "_ecgdl_segment_ms"):
            facts["segment_ms"] = model._ecgdl_segment_ms(self.parts["test"].examples.inputs)
        files = self._files(model, answers, facts)
        # These come last, so that they can change nothing of the fold's own results.
        readout = Readout.from_facts(facts, self.setup.multi_label)
        if self.stressed:
            files[STRESS_FILE] = parquet(self._under_noise(model, readout, progress))
        if self.external:
            files[EXTERNAL_FILE] = external_file(
                self.on_external_sets(model, readout, progress), self.external_hashes()
            )
        return files

    def fit_and_predict(self, progress: Progress) -> tuple[Model, dict[str, SplitAnswers], dict[str, Any]]:
        """The model, its answers for each scored split, and the content of fold.json."""
        with watching(self.reach, self.code_folder) if self.reach else nullcontext() as file_use:
            started = time.perf_counter()
            model = self.fit(progress)
            fitted = time.perf_counter()

            progress(1, "predicting")
            answers = {split: self.answers(model, self.parts[split], split) for split in self.scored}
            predicted = time.perf_counter()

        facts = self._facts(model, train_s=fitted - started, predict_s=predicted - fitted)
        if file_use and (files := file_use.record()):
            facts["files"] = files
        if step_files := self.parts["train"].examples.inputs.store.step_inputs:
            facts["step_files"] = step_files
        scale = self.parts["train"].examples.inputs.standardise
        if isinstance(scale, Scale) and self.given is None:
            facts["scale"] = asdict(scale)

        val = answers.get("val")
        calibration = self.recalibration.fitted_to(val) if self.recalibration and val else None
        readout = Readout(self.setup.multi_label, calibration).with_thresholds(val, self.goal, len(self.setup.classes))
        facts |= readout.facts(self.setup.classes)
        return model, {split: readout.read(part) for split, part in answers.items()}, facts

    def on_external_sets(self, model: Model, readout: Readout, progress: Progress) -> list[pd.DataFrame]:
        """The rows of external.parquet for each set."""
        tables = []
        for name, external in self.external.items():
            progress(1, f"predicting {name}")
            answers = readout.read(self.answers(model, external.part, f"external/{name}"))
            table = predictions_table({"test": answers}, self.setup.classes, external.records, external.patients)
            tables.append(table.assign(dataset=name))
        return tables

    def external_hashes(self) -> dict[str, str]:
        return {name: external.hash for name, external in self.external.items()}

    def fit(self, progress: Progress) -> Model:
        """The fold's model."""
        if self.given is not None:
            return _FittedElsewhere()
        train, val = self.parts["train"].for_fitting(), self.parts["val"].for_fitting()
        if self.fitted and isinstance(self.classifier, Network):
            return self.classifier._ecgdl_restored(train, self.setup, self.fitted)
        model = self.classifier.fit(train, val, replace(self.setup, progress=progress))
        if not hasattr(model, "predict"):
            raise EcgdlError(
                f"{self.classifier.name}.fit must return an ecgdl.models.Model, whose predict(inputs) gives "
                f"probabilities. It returned {type(model).__name__}."
            )
        return model

    def _under_noise(self, model: Model, readout: Readout, progress: Progress) -> pd.DataFrame:
        """The rows of stress.parquet. The readout stays that which the clean validation set chose."""
        tables = []
        for (kind, snr_db), part in self.stressed.items():
            progress(1, f"predicting with {kind} at {snr_db:g} dB")
            answers = readout.read(self.answers(model, part, "test"))
            table = predictions_table({"test": answers}, self.setup.classes, self.records, self.patients)
            tables.append(table.assign(noise=kind, snr_db=snr_db))
        return stacked(tables)

    def answers(self, model: Model, part: Part, split: str) -> SplitAnswers:
        """What a model says of some segments, before any readout. `split` is their key in `given`."""
        inputs, targets = part.examples.inputs, part.examples.targets
        # A beat that the detector missed is never put to the model.
        asked = np.flatnonzero(~part.missed)
        probabilities = np.full(targets.shape, np.nan, np.float32)
        if self.given is None:
            probabilities[asked] = self._predict(model, inputs.select(asked))
        else:
            probabilities[asked] = self.given[split][asked]

        return part.answers(probabilities, self.setup.aggregate)

    def _predict(self, model: Model, inputs: Inputs) -> np.ndarray:
        shape = (len(inputs), len(self.setup.classes))
        return checked_probabilities(model.predict(inputs), shape, self.setup.multi_label, self.classifier.name)

    def _depends_on_company(self, model: Model) -> bool:
        """Whether a few validation segments get other answers alone than among others."""
        part = self.parts["val"]
        asked = np.flatnonzero(~part.missed)
        spacing = max(len(asked) // _ASKED_TWICE, 1)
        few = asked[::spacing][:_ASKED_TWICE]
        company = np.union1d(few, asked[: 4 * _ASKED_TWICE])
        # A model that looks at many segments together may fail on a few. It is then asked about half of them.
        for some, more in ((few, company), (asked[: len(asked) // 2], asked)):
            try:
                alone = self._predict(model, part.examples.inputs.select(some))
                in_company = self._predict(model, part.examples.inputs.select(more))
            except Exception as error:  # a user's model can raise anything, and its fold must not be lost
                failure = describe(error).partition("\n")[0]
            else:
                return not np.allclose(alone, in_company[np.isin(more, some)], atol=_ROUNDING)
        warn(f"{self.classifier.name} answers all validation segments together, but fails on fewer. {failure}")
        return True

    def _facts(self, model: Model, train_s: float, predict_s: float) -> dict[str, Any]:
        """What every fold.json holds."""
        segments, class_counts = {}, {}
        for split, part in self.parts.items():
            segments[split] = len(part.label)
            class_counts[split] = self._by_class(part.examples.targets.sum(axis=0))
        return {
            "train_s": round(train_s, 3),
            "compile_s": round(getattr(model, "compile_s", 0.0), 3),
            "predict_s": round(predict_s, 3),
            "segments": segments,
            "class_counts": class_counts,
            "model": model_facts(model, self.classifier.name),
        }

    def _files(self, model: Model, answers: Mapping[str, SplitAnswers], facts: Mapping[str, Any]) -> dict[str, bytes]:
        classes, name = self.setup.classes, self.classifier.name
        predictions = predictions_table(answers, classes, self.records, self.patients)
        mistakes = mistakes_table(answers["test"], self.parts["test"].examples.inputs, classes, self.records)
        return {
            "split.json": json_text(self.split).encode(),
            "fold.json": json_text(facts).encode(),
            "predictions.parquet": parquet(predictions),
            "mistakes.parquet": parquet(mistakes),
            "history.csv": history_table(model, name).to_csv(index=False).encode(),
            **model_files(model, name),
        }

    def _by_class(self, values: np.ndarray) -> dict[str, Any]:
        return dict(zip(self.setup.classes, values.tolist(), strict=True))


class _FittedElsewhere(Model):
    """Stands for a model of which only the answers are known."""

    def predict(self, inputs: Inputs) -> np.ndarray:
        raise EcgdlError("This model was trained elsewhere, and cannot be asked.")


def fold_seed(seed: int, index: int) -> int:
    """The seed of one fold of an experiment."""
    (random_bits,) = np.random.SeedSequence([seed, index]).generate_state(1)
    return int(random_bits >> 1)  # 31 bits, which every library takes
