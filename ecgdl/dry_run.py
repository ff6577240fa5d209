"""Checking a study without training it."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from ecgdl.cache.store import samples_in
from ecgdl.datasets import Dataset
from ecgdl.errors import InputError, warn
from ecgdl.experiment import Experiment
from ecgdl.identity import digest
from ecgdl.models import Network
from ecgdl.models.context_network import context_of
from ecgdl.plan import Plan, Shared
from ecgdl.runs.executors import Executor, choose_executor
from ecgdl.runs.manifest import given_settings
from ecgdl.runs.own_classifier import OwnClassifier
from ecgdl.runs.rehearsal import Outcome, Rehearsal
from ecgdl.runs.shipping import pack
from ecgdl.runs.storage import StoredExperiment, with_variants
from ecgdl.runs.worker import JobFailed
from ecgdl.study import Study

# For a network that takes the dataset's own rate, or the task "labels", while the data is missing.
_USUAL_FS = 360
_USUAL_CLASSES = 2


@dataclass
class Checked:
    """What a dry run found out about one experiment.

    Attributes:
        plan: None while data is missing.
        missing: The datasets that are not at hand.
        variant: The settings that tell it from other experiments of the same names.
        parameters: Of its network, if it has one and its shape is known.
        failure: Why its network cannot be built or trained.
    """

    experiment: Experiment
    status: str
    plan: Plan | None = None
    missing: Sequence[Dataset] = field(default_factory=list)
    variant: str = ""
    parameters: int | None = None
    failure: str | None = None


def dry_run(study: Study, jobs: int | None = None) -> list[Checked]:
    """Plan each experiment, and try each distinct network. Nothing is downloaded, and no run folder is written."""
    shared = Shared()
    checked = [_planned(experiment, shared) for experiment in study.experiments]
    _name_variants(checked)
    with closing(choose_executor(jobs)) as executor:
        for row in checked:
            if isinstance(row.experiment.classifier, Network):
                _try_network(row, executor, shared)
    return checked


def _planned(experiment: Experiment, shared: Shared) -> Checked:
    experiment.check_without_data()
    if absent := [dataset for dataset in experiment.datasets if not dataset.is_present()]:
        return Checked(experiment, "data missing", missing=absent)
    try:
        plan = Plan(experiment, shared)
    except InputError as error:
        # Too little of a database is missing data, not a mistake in the config.
        partial = [item for item in experiment.datasets if item.only_records is None and item.absent_records()]
        if not partial:
            raise
        warn(str(error))
        return Checked(experiment, "too few records at hand", missing=partial)
    for note in plan.notes:
        warn(note)
    return Checked(experiment, f"{len(plan.segments):,} segments, {plan.audit.folds} folds", plan)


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
    own = plan.own if plan else OwnClassifier.of(experiment.classifier)
    engine = experiment.engine.resolved(executor.machine(), needs_tensorflow=bool(own and own.needs_tensorflow))
    rehearsal = Rehearsal.of(plan, engine) if plan else _without_data(experiment)

    def rehearse() -> Outcome | JobFailed:
        try:
            return executor.run(pack(rehearsal, engine, own), lambda share, text: None)
        except JobFailed as error:
            return error

    training = rehearsal.setup.training if rehearsal.setup else None
    key = digest([rehearsal.network, own and own.digest, rehearsal.shape, rehearsal.layout, engine, training])
    outcome = shared.get(("rehearsal", key), rehearse)
    if isinstance(outcome, JobFailed):
        row.failure = str(outcome).partition("\n")[0]
        return
    if plan or (experiment.classifier.fs and hasattr(experiment.task, "classes")):
        row.parameters = outcome.parameters
    if outcome.unsaved:
        warn(f"{experiment.classifier.name} can be scored, but its models will not be stored. {outcome.unsaved}")


def _without_data(experiment: Experiment) -> Rehearsal:
    network, task = experiment.classifier, experiment.task
    assert isinstance(network, Network)
    fs = network.fs or _USUAL_FS
    classes = len(getattr(task, "classes", ())) or _USUAL_CLASSES
    shape = (samples_in(experiment.transform.duration_s, fs), 1, classes, getattr(task, "multi_label", False))
    context = context_of(network)
    return Rehearsal(network, shape, context.layout(experiment.transform, fs) if context else None)
