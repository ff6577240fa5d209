"""Planning the experiments of a study together: fetching their data, and checking that they fit one another."""

import sys
from collections.abc import Collection, Sequence
from functools import partial

from ecgdl._own_code.values import digest
from ecgdl.datasets import Dataset
from ecgdl.datasets.combined import parts_of
from ecgdl.datasets.download import is_half_in_place
from ecgdl.errors import InputError, warn
from ecgdl.evaluation.decisions import Goal
from ecgdl.runs.ensembles import EnsemblePlan, member_experiments, plan_of
from ecgdl.runs.noise import noise_needed
from ecgdl.runs.plan import Plan, Shared
from ecgdl.runs.preconditions import check_before_download
from ecgdl.runs.settings import ExperimentLike


def plan_all(experiments: Sequence[ExperimentLike]) -> list[Plan]:
    """Plan every experiment, fetching missing databases first, and warn of their notes. Equal ones are kept once."""
    shared = Shared()
    for experiment in experiments:
        experiment.check_without_data()
        if missing := missing_datasets(experiment, shared):
            for each in member_experiments(experiment) or [experiment]:
                check_before_download(each, missing)
    fetch_missing_data(experiments)

    planned = [plan_of(experiment, shared) for experiment in experiments]
    check_each_is_scored_one_way(planned)
    plans = {plan.name: plan for plan in planned}
    check_answers_are_used_once(plans.values())

    # A corpus has warned of its own notes while it was loaded.
    said = {note for plan in plans.values() for note in plan.corpus.notes}
    for plan in plans.values():
        for note in [*plan.notes, *(note for external in plan.external for note in external.notes)]:
            if note not in said:
                said.add(note)
                warn(note)
    return list(plans.values())


def difference_in_split(plans: Sequence[Plan]) -> str | None:
    """The first setting by which some of the plans have other segments or folds than the rest."""
    for key in ("dataset", "task", "transform", "preprocess", "train_share"):
        if len({digest(plan.settings.get(key)) for plan in plans}) > 1:
            return key
    return "evaluation or seed" if len({plan.audit.digest for plan in plans}) > 1 else None


def check_each_is_scored_one_way(plans: Sequence[Plan]) -> None:
    """`thresholds` and `external` are in no hash, so experiments that differ in them could share a folder or a row."""
    members = [member for plan in plans if isinstance(plan, EnsemblePlan) for member in plan.members]
    goals: dict[str, Goal] = {}
    sets: dict[str, set[tuple[str, str]]] = {}
    for plan in (*plans, *members):
        own_sets = {(each.name, each.hash) for each in plan.external}
        has_other_goal = goals.setdefault(plan.identity.family, plan.goal) != plan.goal
        if has_other_goal or sets.setdefault(plan.name, own_sets) != own_sets:
            key = "thresholds" if has_other_goal else "external"
            raise InputError(
                f"The study has {plan.names['model']} twice, with different values of `{key}`. Give both the same, "
                "or run each in a folder of its own."
            )


def check_answers_are_used_once(plans: Collection[Plan]) -> None:
    """Two segmentations can have the same ids, but a table of answers was made for one of them."""
    for content in {plan.prepared.content for plan in plans if plan.prepared.given}:
        sharing = [plan for plan in plans if plan.prepared.content == content]
        if setting := difference_in_split(sharing):
            raise InputError(
                f"The answers of '{sharing[0].experiment.classifier.name}' are in experiments that differ in "
                f"{setting}, but they were made for one of them. Run them in a config that has only that one."
            )


def fetch_missing_data(experiments: Sequence[ExperimentLike]) -> None:
    """Download each public database that the experiments need and the data root lacks."""
    datasets = {id(dataset): dataset for experiment in experiments for dataset in datasets_read(experiment)}
    noise_records = [records for experiment in experiments for records in noise_needed(experiment)]
    for dataset in [*datasets.values(), *noise_records]:
        if needs_download(dataset):
            size = dataset.download_size()
            print(f"Downloading {dataset.name} ({size}) to {dataset.folder}", file=sys.stderr, flush=True)
            dataset.download()


def missing_datasets(experiment: ExperimentLike, shared: Shared) -> list[Dataset]:
    """Those of its datasets that a run would fetch. Each folder is looked into once for a whole study."""
    datasets = datasets_read(experiment)
    return [each for each in datasets if shared.get(("missing", id(each)), partial(needs_download, each))]


def datasets_read(experiment: ExperimentLike) -> list[Dataset]:
    """Every database or folder that an experiment reads records from."""
    datasets = [*experiment.datasets, *(external.dataset for external in experiment._external())]
    return [part for dataset in datasets for part in parts_of(dataset)]


def needs_download(dataset: Dataset) -> bool:
    """Whether a run would fetch a dataset."""
    # A path that the user gave is more likely mistyped than meant to be filled.
    if dataset.path is not None or not dataset.download_size():
        return False
    return not dataset.is_present() or is_half_in_place(dataset.folder)
