"""The second half of an experiment: train and store the folds that a run folder lacks."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

from ecgdl.models import Answers, Chance, Engine, Majority
from ecgdl.runs.content import content_hashes
from ecgdl.runs.executors.base import Executor
from ecgdl.runs.jobs import fold_parcels
from ecgdl.runs.manifest import description_of, manifest_of
from ecgdl.runs.plan import Plan
from ecgdl.runs.scheduler import Scheduler, Task, Work
from ecgdl.runs.storage import DEFAULT_METRIC, RunFolder, StoredExperiment, StoredFold
from ecgdl.runs.tracking import WandB
from ecgdl.runs.tuning.tuned_fold import TunedFold, interleaved
from ecgdl.runs.upgrades import on_installed_libraries

_TABLES_EVERY_S = 20
_WORK_FOR_EACH_WRITING = 30  # so that writing tables takes a thirtieth of the time at most
_BASELINE_COST = 0.001  # of a fold, against that of any other model


def register(
    plans: Sequence[Plan], folder: RunFolder, name: str, executor: Executor, metric: str = DEFAULT_METRIC
) -> list[StoredExperiment]:
    """Give each plan its folder in the run folder, and its row in the tables. The caller holds the lock."""
    manifests: list[Mapping[str, Any]] = []
    for plan in plans:
        plan.identity = plan.identity.settled_in(folder, plan.own)
        if earlier := folder.manifest(plan.name):
            manifest = {**earlier, **description_of(plan)}
        else:
            manifest = manifest_of(plan, executor.machine())
        if "hashes" not in manifest:  # they take a pass over all signals
            manifest["hashes"] = content_hashes(plan)
        manifests.append(manifest)
    experiments = folder.register(name, manifests, metric)
    for experiment in experiments:
        experiment.set_aside_suspect_folds()
    for experiment, corpus in product(folder.readable(), {plan.corpus for plan in plans}):
        experiment.note_copies_in(corpus)
    return on_installed_libraries(plans, experiments)


def train_missing_folds(
    plans: Sequence[Plan],
    stored: Sequence[StoredExperiment],
    executor: Executor,
    write_tables: Callable[[], object],
    tracking: WandB | None = None,
    only: Collection[int] | None = None,
) -> dict[str, str]:
    """Fit, predict and store each fold that is not stored yet.

    Args:
        stored: The folder of each plan.
        write_tables: Called now and then, so that the tables show the folds so far.
        only: Leave out the folds that are not among these.

    Returns:
        The cause for each experiment that failed, by its name. One failure does not stop the others.
    """
    works = []
    for plan, experiment, title in zip(plans, stored, _titles(plans), strict=True):
        finished = {fold.index for fold in experiment.folds()}
        wanted = range(plan.audit.folds) if only is None else sorted(only)
        missing = [index for index in wanted if index not in finished]
        if missing:
            works.append(_work(plan, experiment, title, missing, executor))
    if not works:
        return {}

    tables = _Tables(write_tables)

    def after_fold(experiment: StoredExperiment, fold: StoredFold) -> None:
        if tracking is not None:
            tracking.track(experiment, fold)
        tables.write_if_due()

    tables.write()  # from here on they say that the run is partial, however it ends
    scheduler = Scheduler(works, executor, after_fold)
    try:
        scheduler.run()
    except BaseException:
        executor.close()
        with suppress(OSError):
            tables.write()
        raise
    return scheduler.failures


class _Tables:
    """Writes the tables while folds are trained, but not so often that it slows them."""

    def __init__(self, write: Callable[[], object]) -> None:
        self._write = write
        self._due = 0.0

    def write(self) -> None:
        started = time.monotonic()
        self._write()
        ended = time.monotonic()
        self._due = ended + max(_TABLES_EVERY_S, _WORK_FOR_EACH_WRITING * (ended - started))

    def write_if_due(self) -> None:
        if time.monotonic() > self._due:
            self.write()


def _work(plan: Plan, stored: StoredExperiment, title: str, folds: list[int], executor: Executor) -> Work:
    # A resumed experiment keeps the engine that it started with, so that all its folds are computed alike.
    if first_engine := stored.manifest["engine"]:
        engine = Engine(**first_engine).resolved(executor.machine())
    else:
        engine = plan.engine(executor.machine())
    is_trivial = isinstance(plan.experiment.classifier, Majority | Chance | Answers)
    weight = _BASELINE_COST if is_trivial else 1
    if plan.tuning is None:
        return Work(stored, title, _fold_tasks(plan, stored, title, folds, engine), len(folds), weight)

    trials_done = sum(len(list(stored.trials_folder(index).glob("trial-*"))) for index in folds)
    size = len(folds) * (plan.tuning.trials + 1) - trials_done
    return Work(stored, title, interleaved(_tuned_folds(plan, stored, title, folds, engine)), size, weight)


def _fold_tasks(plan: Plan, stored: StoredExperiment, title: str, folds: list[int], engine: Engine) -> Iterator[Task]:
    for index, parcel in zip(folds, fold_parcels(plan, set(folds), engine), strict=True):
        yield Task(f"{title} {stored.fold_folder(index).name}", parcel, partial(stored.add_fold, index))


def _tuned_folds(
    plan: Plan, stored: StoredExperiment, title: str, folds: list[int], engine: Engine
) -> Iterator[Iterator[Task | None]]:
    for index, fold in enumerate(plan.folds()):
        if index in folds:
            tuned = TunedFold(plan, index, fold, engine, stored.trials_folder(index))
            yield tuned.tasks(f"{title} {stored.fold_folder(index).name}", partial(stored.add_fold, index))


def _titles(plans: Sequence[Plan]) -> list[str]:
    """For progress lines: the model, and whatever else tells an experiment from the others."""
    names = []
    for plan in plans:
        share = plan.experiment.train_share or 1
        names.append({**plan.names, "share": f"{share:.0%}", "seed": f"seed {plan.experiment.seed}"})
    varied = {axis for own in names for axis in own if own[axis] != names[0][axis]}
    titles = []
    for own in names:
        words = [name for axis, name in own.items() if axis == "model" or axis in varied]
        titles.append(" ".join(words))
    return titles
