"""The second half of an experiment: train and store the folds that a run folder lacks."""

import queue
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from ecgdl._support.progress import new_progress
from ecgdl.errors import EcgdlError
from ecgdl.models import Answers, Chance, Engine, Majority
from ecgdl.runs.content import content_hashes
from ecgdl.runs.executors.base import Executor
from ecgdl.runs.executors.inline import InlineExecutor
from ecgdl.runs.executors.worker import JobFailed, describe
from ecgdl.runs.jobs import fold_parcels
from ecgdl.runs.manifest import description_of, manifest_of
from ecgdl.runs.plan import Plan
from ecgdl.runs.registering import on_installed_libraries
from ecgdl.runs.storage import DEFAULT_METRIC, RunFolder, StoredExperiment, StoredFold
from ecgdl.runs.tracking import WandB
from ecgdl.runs.tuning.tuned_fold import Task, TunedFold, interleaved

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


def _work(plan: Plan, stored: StoredExperiment, title: str, folds: list[int], executor: Executor) -> "Work":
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


_POLL_S = 2
_PLAIN_REPORT_S = 60


@dataclass(frozen=True, eq=False)
class Work:
    """The missing folds of one experiment.

    Attributes:
        tasks: Makes their jobs one by one. It gives None while it needs the result of one that is running.
        size: How many jobs those are.
        weight: A job's rough cost, for the time remaining.
    """

    experiment: StoredExperiment
    title: str
    tasks: Iterator[Task | None]
    size: int
    weight: float = 1


@dataclass(eq=False)
class _Running:
    work: Work
    task: Task
    bar: Any = None
    share: float = 0
    started: float = 0

    @property
    def title(self) -> str:
        return self.task.title


class Scheduler:
    """Feeds an executor. An experiment whose fold fails is given up, and the others go on.

    Args:
        stored: Called after each fold is safely stored.

    Attributes:
        failures: The cause for each experiment that failed, by its name.
    """

    def __init__(
        self,
        works: Sequence[Work],
        executor: Executor,
        stored: Callable[[StoredExperiment, StoredFold], None],
    ) -> None:
        self.failures: dict[str, str] = {}
        self._works, self._executor, self._stored = list(works), executor, stored
        self._ended: queue.Queue[tuple[_Running, Any]] = queue.Queue()
        self._running: list[_Running] = []
        self._progress = new_progress()
        self._total = sum(work.size for work in works)
        self._weight = sum(work.size * work.weight for work in works)
        self._unit = "fits" if any("trials" in work.experiment.manifest for work in works) else "folds"
        self._overall = self._progress.add_task(f"0/{self._total} {self._unit}", total=self._weight)
        self._done, self._done_weight = 0, 0.0
        self._started = self._said = time.monotonic()

    def run(self) -> None:
        """Return when every fold is stored or given up."""
        for work in self._works:
            work.experiment.set_error(None)
        with self._progress:
            while self._works or self._running:
                item = self._next()
                if item is None:
                    self._collect()
                    continue
                while not self._has_room(item):
                    self._collect()
                if item.work.experiment.name not in self.failures:
                    self._start(item)

    def _has_room(self, item: _Running) -> bool:
        running = [other.task.parcel for other in self._running]
        return not running or self._executor.has_room(item.task.parcel, running)

    def _next(self) -> _Running | None:
        """The first job that is ready. Works that have ended or failed are taken off the list."""
        for work in list(self._works):
            try:
                if work.experiment.name not in self.failures:
                    if task := next(work.tasks):
                        return _Running(work, task)
                    continue
            except StopIteration:
                pass
            except Exception as error:
                if isinstance(error, OSError) or isinstance(error.__cause__, OSError):
                    raise  # a full disk would fail the others too
                self._fail(work, work.title, JobFailed(describe(error)))
            self._works.remove(work)
        return None

    def _start(self, item: _Running) -> None:
        def report(share: float, text: str) -> None:
            item.share = share
            self._progress.update(item.bar, completed=share, description=f"  {item.title}: {text}")
            self._update_overall()
            if self._progress.disable and time.monotonic() - self._said > _PLAIN_REPORT_S:
                self._say(f"{item.title}: {text}")

        def work() -> None:
            try:
                self._ended.put((item, self._executor.run(item.task.parcel, report)))
            except Exception as error:
                self._ended.put((item, error))

        item.bar = self._progress.add_task(f"  {item.title}", total=1)
        item.started = time.monotonic()
        self._running.append(item)
        if isinstance(self._executor, InlineExecutor):
            work()
            self._collect()
        else:
            threading.Thread(target=work, daemon=True).start()

    def _collect(self) -> None:
        if not self._running:
            return
        try:
            item, outcome = self._ended.get(timeout=_POLL_S)
        except queue.Empty:
            return
        self._running.remove(item)
        self._progress.remove_task(item.bar)
        if isinstance(outcome, JobFailed):
            self._fail(item.work, item.title, outcome)
            return
        if isinstance(outcome, Exception):
            raise outcome
        fold = item.task.finish(outcome)
        self._done += 1
        self._done_weight += item.work.weight
        self._update_overall()
        if self._progress.disable:
            self._say(f"{item.title}: done in {_duration(time.monotonic() - item.started)}")
        if fold:
            self._stored(item.work.experiment, fold)

    def _fail(self, work: Work, title: str, error: EcgdlError) -> None:
        if work.experiment.name not in self.failures:
            cause = str(error).partition("\n")[0]
            self.failures[work.experiment.name] = cause
            work.experiment.set_error(f"{error}\n")
            self._say(f"{title}: failed. {cause}")

    def _completed(self) -> float:
        return self._done_weight + sum(item.share * item.work.weight for item in list(self._running))

    def _update_overall(self) -> None:
        self._progress.update(
            self._overall, completed=self._completed(), description=f"{self._done}/{self._total} {self._unit}"
        )

    def _say(self, text: str) -> None:
        """A line for a log file, where no bar is drawn."""
        self._said, completed = time.monotonic(), self._completed()
        left = ""
        if 0.01 * self._weight < completed < self._weight - 1e-9:
            seconds_so_far = self._said - self._started
            seconds_left = seconds_so_far * (self._weight - completed) / completed
            left = f", about {_duration(seconds_left)} left"
        print(f"[{self._done}/{self._total}{left}] {text}", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
