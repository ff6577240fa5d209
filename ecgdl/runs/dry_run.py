"""Checking a study without training it, so that a mistake shows in seconds and not after hours."""

import copy
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._own_code.values import digest
from ecgdl.datasets import Dataset
from ecgdl.datasets.folder import NOT_IN_COPY
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.datasets.loading.store import samples_in
from ecgdl.errors import InputError, some, warn
from ecgdl.models import Engine, Examples, FitSetup, Network
from ecgdl.models.context_network import context_of
from ecgdl.models.network import Shape
from ecgdl.models.probabilities import checked_probabilities
from ecgdl.models.training.initial_weights import check_weight_types
from ecgdl.runs.ensembles import member_experiments, plan_of
from ecgdl.runs.executors import choose_executor
from ecgdl.runs.fold_files import saved_files, why_unsaved
from ecgdl.runs.job import Executor, Job, JobFailed, Progress
from ecgdl.runs.noise import noise_needed
from ecgdl.runs.plan import Plan, Shared, engine_for
from ecgdl.runs.preconditions import check_before_download, stated_leads
from ecgdl.runs.settings import ExperimentLike, given_settings, recipe_of
from ecgdl.runs.storage import StoredExperiment, with_variants
from ecgdl.runs.study_plans import (
    check_answers_are_used_once,
    check_each_is_scored_one_way,
    datasets_read,
    missing_datasets,
    needs_download,
)

# For a network that takes the dataset's own rate, or the task "labels", while the data is missing.
_USUAL_FS = 360
_USUAL_CLASSES = 2


class Outcome(NamedTuple):
    """The network's number of parameters, and why it could not be saved, if it could not."""

    parameters: int
    unsaved: str | None = None


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """Builds a network in a worker. Given a batch, it also takes one training step, predicts and saves.

    Attributes:
        batch: Examples to train on, with their `setup`.
    """

    network: Network
    shape: Shape
    batch: Examples | None = None
    setup: FitSetup | None = None

    @classmethod
    def of(cls, plan: Plan, engine: Engine) -> "Rehearsal":
        """For a plan whose classifier is a network. Built-in networks are known to train, and are only built."""
        network = plan.experiment.classifier
        assert isinstance(network, Network)
        context = context_of(network)
        layout = context.layout(plan.transform, plan.fs) if context else None
        shape = Shape(plan.samples, len(plan.corpus.leads), len(plan.task.classes), plan.task.multi_label, layout)
        is_known = plan.own is None and plan.prepared.content is None
        if is_known or type(network).fit is not Network.fit:
            return cls(network, shape)
        fit = plan.fold_fit(0, next(plan.folds()), engine, stress=False)
        train, training = fit.parts["train"].for_fitting(), fit.setup.training
        batch = train.select(np.linspace(0, len(train) - 1, min(training.batch_size, len(train))).astype(int))
        return cls(network, shape, batch, replace(fit.setup, training=replace(training, epochs=1, warmup_epochs=None)))

    def __call__(self, progress: Progress) -> Outcome:
        if self.batch is None or self.setup is None:
            from ecgdl.models.training.initial_weights import build_seeded

            built = build_seeded(lambda: self.network._ecgdl_build_for(self.shape), seed=0)
            check_weight_types(self.network.name, built)
            return Outcome(built.count_params())

        model = self.network.fit(self.batch, self.batch, self.setup)
        predicted = model.predict(self.batch.inputs)
        checked_probabilities(predicted, self.batch.targets.shape, self.setup.multi_label, self.network.name)
        try:
            saved_files(model)
        except Exception as error:
            return Outcome(model.info()["parameters"], why_unsaved(error))
        return Outcome(model.info()["parameters"])


@dataclass
class Checked:
    """What a dry run found out about one experiment.

    Attributes:
        plan: None while data is missing.
        missing: The databases that a run would download.
        variant: The settings that tell it from other experiments of the same names.
        parameters: Of its network, if it has one and its shape is known.
        failure: Why its network cannot be built or trained.
    """

    experiment: ExperimentLike
    status: str
    plan: Plan | None = None
    missing: Sequence[Dataset] = field(default_factory=list)
    variant: str = ""
    parameters: int | None = None
    failure: str | None = None


def dry_run(experiments: Sequence[ExperimentLike], jobs: int | None = None) -> list[Checked]:
    """Plan each experiment, and try each distinct network. Nothing is downloaded, and no run folder is written."""
    shared = Shared()
    checked = [_planned(experiment, shared) for experiment in experiments]
    plans = [row.plan for row in checked if row.plan]
    check_each_is_scored_one_way(plans)
    check_answers_are_used_once(plans)
    _name_variants(checked)
    with closing(choose_executor(jobs)) as executor:
        for row in checked:
            if isinstance(row.experiment.classifier, Network):
                _try_network(row, executor, shared)
            for member in member_experiments(row.experiment):
                if isinstance(member.classifier, Network):
                    _try_network(alone := _planned(member, shared), executor, shared)
                    row.failure = row.failure or alone.failure
    return checked


def _planned(experiment: ExperimentLike, shared: Shared) -> Checked:
    experiment.check_without_data()
    missing = missing_datasets(experiment, shared)
    missing_noise = list(filter(needs_download, noise_needed(experiment)))
    if missing or missing_noise:
        _check_what_is_at_hand(experiment, missing, shared)
        return Checked(experiment, "data missing", missing=[*missing, *missing_noise])
    try:
        plan = plan_of(experiment, shared)
    except InputError as error:
        copies = [each for each in datasets_read(experiment) if each.download_size() and each.path is None]
        if incomplete := [each.name for each in copies if NOT_IN_COPY in each.absent_records().values()]:
            hint = f"If that is because the copy here is partial, `ecgdl download {' '.join(incomplete)}` completes it."
            raise InputError(f"{error}\n{hint}") from error
        raise
    for note in [*plan.notes, *(note for external in plan.external for note in external.notes)]:
        warn(note)
    status = f"{len(plan.segments):,} segments, {plan.audit.folds} folds"
    if plan.tuning:
        status += f" of {plan.tuning.trials} trials"
    if experiment.train_share:
        people = "patients" if plan.corpus.patients_known else "records"
        status += f", {experiment.train_share:.0%} of the training {people}"
    if plan.stress:
        status += f", {len(plan.stress.noise) * len(plan.stress.snr_db)} tests under noise"
    if plan.external:
        status += f", also scored on {some(external.name for external in plan.external)}"
    return Checked(experiment, status, plan)


def _check_what_is_at_hand(experiment: ExperimentLike, missing: Sequence[Dataset], shared: Shared) -> None:
    without_stress = copy.copy(experiment)
    without_stress.stress = None
    if not missing and not noise_needed(without_stress):
        plan_of(without_stress, shared)
        return
    check_before_download(experiment, missing)
    for dataset in datasets_read(experiment):
        if dataset not in missing:
            shared.get(("at hand", id(dataset)), partial(load_corpus, dataset))


def _name_variants(checked: Sequence[Checked]) -> None:
    """As the tables will name them."""
    unstored = []
    for number, row in enumerate(checked, start=1):
        manifest = {"names": row.experiment.names, "settings": given_settings(row.experiment)}
        unstored.append(StoredExperiment(Path(row.plan.name if row.plan else f"#{number}"), manifest))
    for row, named in zip(checked, with_variants(unstored), strict=True):
        row.variant = named.variant


def _try_network(row: Checked, executor: Executor, shared: Shared) -> None:
    experiment, plan = row.experiment, row.plan
    own = plan.own if plan else OwnClassifier.of(experiment.classifier, recipe_of(experiment))
    engine = engine_for(experiment, own, executor.machine())
    rehearsal = Rehearsal.of(plan, engine) if plan else _without_data(experiment)

    def rehearse() -> Outcome | JobFailed:
        try:
            return executor.run(Job.of(rehearsal, engine, own), lambda share, text: None)
        except JobFailed as error:
            return error

    training = rehearsal.setup.training if rehearsal.setup else None
    key = digest([rehearsal.network, own and own.digest, rehearsal.shape, engine, training])
    outcome = shared.get(("rehearsal", key), rehearse)
    if isinstance(outcome, JobFailed):
        row.failure = str(outcome).partition("\n")[0]
        return
    if plan or (experiment.classifier.fs and hasattr(experiment._built_task(), "classes")):
        row.parameters = outcome.parameters
    if outcome.unsaved:
        warn(f"{experiment.classifier.name} can be scored, but its models will not be stored. {outcome.unsaved}")


def _without_data(experiment: ExperimentLike) -> Rehearsal:
    network, task = experiment.classifier, experiment._built_task()
    assert isinstance(network, Network)
    fs = network.fs or _USUAL_FS
    classes = len(getattr(task, "classes", ())) or _USUAL_CLASSES
    context = context_of(network)
    layout = context.layout(experiment.transform, fs) if context else None
    samples = samples_in(experiment.transform.duration_s, fs)
    leads = stated_leads(experiment.dataset, task) or 1
    return Rehearsal(network, Shape(samples, leads, classes, task.multi_label, layout))
