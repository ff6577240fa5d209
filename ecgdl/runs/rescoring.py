"""What a finished fold can gain without training: other thresholds, and rows for new external sets."""

import io
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecgdl.errors import EcgdlError, warn
from ecgdl.evaluation import Fold
from ecgdl.files.atomic import json_text, write_atomic
from ecgdl.models import Chance, Engine, Model
from ecgdl.models.reloading import reloaded
from ecgdl.runs.fold import FoldFit
from ecgdl.runs.fold_files import SplitAnswers, class_names, external_file, mistakes_table, parquet
from ecgdl.runs.job import Job, Progress
from ecgdl.runs.plan import Plan
from ecgdl.runs.readout import Readout
from ecgdl.runs.storage import (
    EXTERNAL_FILE,
    GOAL_KEY,
    STRESS_FILE,
    StoredExperiment,
    StoredFold,
    external_hashes,
    with_raw_outputs,
)

_ROUNDING = 0.02  # other kernels, threads or float16 move an output by less


def renew_thresholds(plan: Plan, stored: StoredExperiment) -> None:
    """Choose the thresholds of stored folds again, where they had another goal. The caller holds the lock."""
    outdated = {fold.index: fold for fold in stored.folds() if fold.info().get(GOAL_KEY) != plan.goal}
    for index, fold in enumerate(plan.folds() if outdated else ()):
        if index in outdated:
            _decide_again(_fitted_plan(plan, outdated[index]), outdated[index], fold)


def _decide_again(plan: Plan, stored: StoredFold, fold: Fold) -> None:
    facts, classes = stored.info(), plan.task.classes

    def unread(split: str) -> SplitAnswers | None:
        part, outputs = plan.part(fold.parts()[split]), _outputs(stored.predictions(split), classes)
        aggregate = "mean" if plan.segments.per_recording else None  # it gives the items, whose outputs are stored
        items = part.answers(np.zeros(part.examples.targets.shape), aggregate)
        return replace(items, probabilities=outputs) if len(outputs) else None

    earlier = Readout.from_facts(facts, plan.task.multi_label)
    readout = earlier.with_thresholds(unread("val"), plan.goal, len(classes))
    files = {}
    if plan.task.multi_label:
        for name in ("predictions.parquet", STRESS_FILE, EXTERNAL_FILE):
            if (stored.folder / name).exists():
                rows = stored.table(name)
                rows["predicted"] = class_names(
                    readout.probabilities(_outputs(rows, classes)) >= readout.thresholds, classes
                )
                files[name] = external_file([rows], stored.external_sets()) if name == EXTERNAL_FILE else parquet(rows)
        if test := unread("test"):
            records = [recording.name for recording in plan.corpus.recordings]
            mistakes = mistakes_table(readout.read(test), plan.part(fold.test).examples.inputs, classes, records)
            files["mistakes.parquet"] = parquet(mistakes)

    # A run that is killed halfway leaves a goal that no study has, so that the next run does this again.
    write_atomic(stored.folder / "fold.json", json_text({**facts, GOAL_KEY: {"unfinished": 1}}))
    for name, content in files.items():
        write_atomic(stored.folder / name, content)
    others = {key: value for key, value in facts.items() if key not in earlier.facts(classes)}
    write_atomic(stored.folder / "fold.json", json_text(others | readout.facts(classes)))


def lacks_external_sets(plan: Plan, stored: StoredFold) -> bool:
    """Whether a fold's model has yet to score some external set as it is now."""
    wanted = {external.name: external.hash for external in plan.external if stored.index in external.folds}
    return bool(wanted) and not wanted.items() <= stored.external_sets().items()


def rescoring_job(plan: Plan, stored: StoredFold, fold: Fold, engine: Engine) -> Job:
    """The job that scores a stored fold on the external sets that it lacks. Its files go to `store_external_rows`."""
    plan, done = _fitted_plan(plan, stored), stored.external_sets()
    fit = plan.fold_fit(stored.index, fold, engine, stress=False)
    parts = plan.external_parts(stored.index, plan.scale(fold))
    fit = replace(fit, external={name: part for name, part in parts.items() if done.get(name) != part.hash})
    model_folder = stored.folder / "model"
    rescoring = Rescoring(
        fit,
        {
            path.relative_to(model_folder).as_posix(): path.read_bytes()
            for path in model_folder.rglob("*")
            if path.is_file()
        },
        Readout.from_facts(stored.info(), plan.task.multi_label),
        _outputs(stored.predictions("val"), plan.task.classes),
    )
    return plan.job(rescoring, fit.setup)


def store_external_rows(stored: StoredFold, files: Mapping[str, bytes]) -> None:
    """Add a job's rows to those of the fold's other external sets."""
    new = io.BytesIO(files[EXTERNAL_FILE])
    tables, hashes = [pd.read_parquet(new)], external_hashes(new)
    if earlier := stored.external_sets():
        rows = stored.table(EXTERNAL_FILE)
        tables.insert(0, rows[~rows["dataset"].isin(hashes)])
    write_atomic(stored.folder / EXTERNAL_FILE, external_file(tables, earlier | hashes))


@dataclass(frozen=True, eq=False)
class Rescoring:
    """The function of a job that gives a finished fold's rows for external sets.

    Attributes:
        model_files: What the fold kept of its model.
        val_outputs: (items, classes) what the model said of the validation set. It must say so again.
    """

    fit: FoldFit
    model_files: Mapping[str, bytes]
    readout: Readout
    val_outputs: np.ndarray

    def __call__(self, progress: Progress) -> dict[str, bytes]:
        fit = self.fit
        with tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
            model = self._model(Path(folder), progress)
            outputs = fit.answers(model, fit.parts["val"], "val").probabilities
            if not np.allclose(outputs, self.val_outputs, atol=_ROUNDING, equal_nan=True):
                raise EcgdlError(
                    f"{fit.classifier.name} does not give its stored validation answers again, so its scores on an "
                    "external set would be another model's. Run the study with `external` in a new folder."
                )
            tables = fit.on_external_sets(model, self.readout, progress)
        return {EXTERNAL_FILE: external_file(tables, fit.external_hashes())}

    def _model(self, folder: Path, progress: Progress) -> Model:
        classifier = self.fit.classifier
        for name, content in self.model_files.items():
            write_atomic(folder / name, content)
        train = self.fit.parts["train"].for_fitting()
        if self.model_files and (model := reloaded(classifier, folder, train, self.fit.setup)):
            return model
        if self.fit.given is None and not isinstance(classifier, Chance):
            warn(f"No model of {classifier.name} can be loaded, so it is fitted again to score the external sets.")
        return self.fit.fit(progress)


def _fitted_plan(plan: Plan, stored: StoredFold) -> Plan:
    """The plan itself, or with `tune`, that of the candidate which the fold chose."""
    return plan.of_candidate(plan.tuning.candidate_shown_as(stored.info()["tuning"]["chosen"])) if plan.tuning else plan


def _outputs(rows: pd.DataFrame, classes: Sequence[str]) -> np.ndarray:
    return with_raw_outputs(rows)[[f"p_{name}" for name in classes]].to_numpy()
