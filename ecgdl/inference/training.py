"""Fitting one experiment on all its patients, to keep."""

import copy
import hashlib
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl._support.progress import progress_bar
from ecgdl.errors import EcgdlError, InputError, some, warn
from ecgdl.evaluation import Fold, Scheme
from ecgdl.evaluation.schemes.stratify import validation_patients
from ecgdl.files.atomic import naming_a_full_disk
from ecgdl.inference.cutting import check_transform
from ecgdl.inference.fold_model import about_of, inherited_databases
from ecgdl.inference.pretrained import Pretrained
from ecgdl.inference.provenance import TRAINED_ON_FILE, TrainedOn
from ecgdl.inference.saved import (
    LOG_FILES,
    Card,
    SavedContext,
    SavedPart,
    check_earlier_model,
    check_model_folder,
    lowest_format,
    save,
)
from ecgdl.models import Classifier, Engine
from ecgdl.models.context_network import context_of
from ecgdl.models.saved import KINDS, foreign_parts, kind_in
from ecgdl.processing import STEPS
from ecgdl.runs.dry_run import Rehearsal
from ecgdl.runs.executors import choose_executor
from ecgdl.runs.job import Executor, Job, JobFailed
from ecgdl.runs.manifest import manifest_of
from ecgdl.runs.plan import Plan
from ecgdl.runs.settings import ExperimentLike
from ecgdl.runs.study_plans import fetch_missing_data
from ecgdl.runs.tuning.tuned_fold import TunedFold
from ecgdl.transforms import Beats, Segments


class _AllPatients(Scheme):
    """About a tenth of the patients steer early stopping and thresholds, and the rest are fitted."""

    name = "all-patients"
    deals_records = True
    _has_test_set = False

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        everyone = np.ones(len(segments.patients), bool)
        held = validation_patients(segments.patient_counts, everyone, seed)[segments.patient]
        if held.sum() < 2:
            # Too few people to set any aside.
            held = np.arange(len(segments)) >= min(0.9 * len(segments), len(segments) - 2)
        if held.all():
            raise InputError(f"{segments.corpus.name} gives only {len(segments)} segments. Train on more data.")
        # A fold must have a test set. One segment fills that place, and goes back to validation for the fit.
        spare = np.flatnonzero(held)
        yield Fold(np.flatnonzero(~held), spare[:-1], spare[-1:])


def train(experiment: ExperimentLike, out: Path | str, *, jobs: int | None = None, overwrite: bool = False) -> Path:
    """Fit an experiment with no test set, and save the model for `load_model` and `ecgdl predict`.

    The experiment's evaluation scheme plays no part, and nothing is scored: `Experiment.run` does that.

    Args:
        experiment: With a transform of beats, windows or sequence, and a network, xgboost or majority.
        out: The model's folder: new, empty, or that of a model which the same experiment gave.
        jobs: 0 fits in this process, not in a worker.
        overwrite: Replace any model there, even one of other data or settings, or one that was edited.

    Returns:
        The folder.
    """
    folder, classifier = Path(out).expanduser(), experiment.classifier
    kind = _savable_kind(classifier)
    check_transform(experiment.transform)
    check_model_folder(folder)
    if experiment.evaluation.more_datasets():
        warn(f"Only {experiment.dataset.name} is trained on: the datasets under `evaluation` play no part.")
    experiment = copy.copy(experiment)
    experiment.evaluation, experiment.score_train, experiment.stress = _AllPatients(), False, None
    experiment.external = None
    if isinstance(experiment.transform, Beats) and experiment.transform.peaks is None:
        experiment.transform = replace(experiment.transform, peaks="detected")  # where `predict` will cut
    experiment.check_without_data()
    fetch_missing_data([experiment])
    plan = Plan(experiment)
    made_from = digest([plan.name, plan.goal] if plan.goal else plan.name)
    if not overwrite:
        check_earlier_model(folder, made_from)
    (fold,) = plan.folds()
    if absent := [name for name, count in plan.segments.class_counts(fold.train).items() if not count]:
        warn(f"No training patient has the class {some(absent)}, so the model cannot learn it.")

    with (
        closing(choose_executor(jobs)) as executor,
        progress_bar(f"Training {classifier.name}", 1) as advance,
    ):
        manifest, engine, done = manifest_of(plan, executor.machine()), plan.engine(executor.machine()), 0.0

        def progress(share: float, text: str) -> None:
            nonlocal done
            advance(share - done)
            done = share

        fold = replace(fold, val=np.concatenate([fold.val, fold.test]))
        try:
            if plan.own and kind == "network":
                _refuse_unsavable(plan, executor)
            if plan.tuning:
                plan, results = _tuned(plan, fold, engine, executor, progress)
                manifest, classifier = manifest_of(plan, executor.machine()), plan.experiment.classifier
            else:
                results = executor.run(plan.fold_job(0, fold, engine), progress)
        except JobFailed as error:
            raise EcgdlError(f"Training failed. {str(error).splitlines()[0]}") from error

    files = {name.removeprefix("model/"): content for name, content in results.items() if name.startswith("model/")}
    if not files:
        raise EcgdlError(f"{classifier.name} was trained, but could not be saved. The warning above says why.")
    split = json.loads(results["split.json"])
    trained_on = TrainedOn.of(plan.corpus, {*split["train"], *split["val"]})
    info = json.loads(results["fold.json"])
    about = about_of(manifest, info, split)
    if isinstance(classifier, Pretrained):
        trained_on |= classifier._seen.marks
        if classifier._seen.fold:  # which has no marks to hand down
            about["trained_on"] = [*about.get("trained_on", ()), *inherited_databases(manifest)]
    files[TRAINED_ON_FILE] = trained_on.content()
    context = context_of(classifier) if kind == "network" else None
    card = Card(
        format=lowest_format(context is not None, has_scale="scale" in info, has_calibration="calibration" in info),
        task=plan.task.name,
        classes=dict(zip(plan.task.classes, map(list, plan.task.types), strict=True)),
        multi_label=plan.task.multi_label,
        thresholds=list(info["thresholds"].values()) if plan.task.multi_label else None,
        per_recording=plan.segments.per_recording,
        fs=plan.fs,
        leads=list(plan.corpus.leads),
        transform=SavedPart.of(plan.transform, plan.transform.kind),
        preprocess=[
            SavedPart.of(step, step.name if type(step) in STEPS.values() else None) for step in experiment.preprocess
        ],
        classifier=SavedPart.of(classifier, None if kind == "network" and _needs_class(files) else kind),
        context=SavedContext(neighbours=context.neighbours) if context else None,
        scale=info.get("scale"),
        calibration=info.get("calibration"),
        made_from=made_from,
        about=about,
        files={name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    )
    save(folder, card, files | {name: results[name] for name in LOG_FILES if name in results})
    if own := card.own_classes():
        flags = " ".join(f"--code FILE.py:{name}" for name in own)
        warn(f"This model depends on code of yours, which is not saved with it. Give `ecgdl predict` {flags}.")
    return folder


def _savable_kind(classifier: Classifier) -> str:
    """Its key in `KINDS`."""
    fix = "Use a network, xgboost or majority."
    if classifier._ecgdl_kind in ("scikit-learn", "answers", "probe", "ensemble"):
        raise InputError(f"{classifier.name} can be scored with `ecgdl run`, but not saved for `predict`. {fix}")
    if isinstance(classifier, Pretrained) and classifier.network:
        raise InputError("A fine-tuned model that has layers of its author's own can be scored, but not saved.")
    for kind, base in KINDS.items():
        if type(classifier).fit is base.fit:
            return kind
    raise InputError(f"{classifier.name} has a fit method of its own, so ecgdl could not load what it saves. {fix}")


def _tuned(
    plan: Plan, fold: Fold, engine: Engine, executor: Executor, progress: Callable[[float, str], None]
) -> tuple[Plan, dict[str, bytes]]:
    """The plan and the files of the candidate that does best on the validation patients."""
    assert plan.tuning
    jobs = plan.tuning.trials + 1
    results: dict[str, bytes] = {}
    with tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
        tuned = TunedFold(plan, 0, lambda: fold, engine, Path(folder) / "trials")
        for number in tuned.missing_trials():
            tuned.keep_trial(number, executor.run(tuned.trial_job(number), lambda share, text: None))
            progress((number + 1) / jobs, f"trial {number}")
        tuned.finish(results.update, executor.run(tuned.winner_job(), lambda share, text: None))
        progress(1, "")
    return tuned.winning_plan(), results


def _refuse_unsavable(plan: Plan, executor: Executor) -> None:
    """Say so before the training, not after it."""
    engine = plan.engine(executor.machine())
    outcome = executor.run(Job.of(Rehearsal.of(plan, engine), engine, plan.own), lambda share, text: None)
    if outcome.unsaved:
        raise InputError(f"{plan.experiment.classifier.name} could not be saved. {outcome.unsaved}")


def _needs_class(files: Mapping[str, bytes]) -> bool:
    with naming_a_full_disk(), tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        return kind_in(Path(folder)) == "pytorch" or bool(foreign_parts(Path(folder)))
