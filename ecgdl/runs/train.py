"""The second half of an experiment: train and store the folds that a run folder lacks.

Each missing fold is one job. The plan makes it, an executor runs it (see `fold.py`), and `storage.py` stores the
files that it returns. A `JobState` follows it all the way. With `tune`, a job for each trial comes first.
"""

import queue
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ecgdl._support.progress import ProgressLines, new_progress, rough_duration
from ecgdl.evaluation import Fold
from ecgdl.models import Answers, Chance, Engine, Majority
from ecgdl.runs.executors.inline import InlineExecutor
from ecgdl.runs.job import Executor, Job, JobFailed, describe
from ecgdl.runs.plan import Plan
from ecgdl.runs.rescoring import lacks_external_sets, renew_thresholds, rescoring_job, store_external_rows
from ecgdl.runs.storage import StoredExperiment, StoredFold
from ecgdl.runs.tracking import WandB
from ecgdl.runs.tuning.tuned_fold import TunedFold

_POLL_S = 2
_TABLES_EVERY_S = 20
_WORK_FOR_EACH_WRITING = 30  # so that writing tables takes a thirtieth of the time at most
_BASELINE_COST = 0.001  # of a fold, against that of any other model


@dataclass(eq=False)
class JobState:
    """The record of one job, from waiting to stored.

    Attributes:
        title: Its name in progress lines.
        make: Makes the job, when its turn has come.
        finish: Stores the files that the job returned. It returns the fold, if that is now whole.
        is_ready: Whether the trials that it depends on have ended.
        weight: Its rough cost, for the time remaining.
        shares_cores: Whether its threads were chosen for it, so that other jobs may run on the same cores.
        share: How much of it is done.
    """

    experiment: StoredExperiment
    title: str
    make: Callable[[], Job]
    finish: Callable[[Mapping[str, bytes]], StoredFold | None]
    is_ready: Callable[[], bool] = lambda: True
    weight: float = 1
    shares_cores: bool = False
    share: float = 0
    started: float = 0
    bar: Any = None


def train_missing_folds(
    plans: Sequence[Plan],
    stored: Sequence[StoredExperiment],
    executor: Executor,
    write_tables: Callable[[], object],
    tracking: WandB | None = None,
    only: Collection[int] | None = None,
) -> dict[str, str]:
    """Fit, predict and store each fold that is not stored yet. The others get new thresholds and external sets.

    Args:
        stored: The folder of each plan.
        write_tables: Called now and then, so that the tables show the folds so far.
        only: Leave out the folds that are not among these.

    Returns:
        The cause for each experiment that failed, by its name. One failure does not stop the others.
    """
    states: list[JobState] = []
    for plan, experiment, title in zip(plans, stored, _titles(plans), strict=True):
        finished = {fold.index for fold in experiment.folds()}
        wanted = range(plan.audit.folds) if only is None else sorted(only)
        missing = [index for index in wanted if index not in finished]
        renew_thresholds(plan, experiment)
        lacking = {fold.index: fold for fold in experiment.folds() if lacks_external_sets(plan, fold)}
        experiment.set_error(None)
        if missing or lacking:
            states += _states(plan, experiment, title, missing, lacking, executor)
    if not states:
        return {}

    tables = _Tables(write_tables)

    def after_fold(experiment: StoredExperiment, fold: StoredFold) -> None:
        if tracking is not None:
            tracking.track(experiment, fold)
        tables.write_if_due()

    tables.write()  # from here on they say that the run is partial, however it ends
    scheduler = Scheduler(states, executor, after_fold)
    states.clear()  # so that a tuned fold lets go of its segments once it is stored
    try:
        scheduler.run()
    except BaseException:
        executor.close()
        with suppress(OSError):
            tables.write()
        raise
    return scheduler.failures


def _states(
    plan: Plan,
    stored: StoredExperiment,
    title: str,
    missing: Sequence[int],
    lacking: Mapping[int, StoredFold],
    executor: Executor,
) -> Iterator[JobState]:
    """The jobs of an experiment's missing folds, and of those that are `lacking` an external set.

    None is made yet, since each lists all its segments.
    """
    # A resumed experiment keeps the engine that it started with, so that all its folds are computed alike.
    if first_engine := stored.manifest["engine"]:
        engine = Engine(**first_engine).resolved(executor.machine())
    else:
        engine = plan.engine(executor.machine())
    is_trivial = isinstance(plan.experiment.classifier, Majority | Chance | Answers)
    weight = _BASELINE_COST if is_trivial else 1
    state = partial(JobState, stored, weight=weight, shares_cores=plan.experiment.engine.threads is None)

    # Folds are begun in order, so the segments are split only once.
    remaining = enumerate(plan.folds())

    def fold_at(index: int) -> Fold:
        return next(fold for position, fold in remaining if position == index)

    def fold_job(index: int) -> Job:
        return plan.fold_job(index, fold_at(index), engine)

    def external_job(index: int) -> Job:
        return rescoring_job(plan, lacking[index], fold_at(index), engine)

    for index in sorted([*missing, *lacking]):
        fold_title, store = f"{title} {stored.fold_folder(index).name}", partial(stored.add_fold, index)
        if index in lacking:
            keep_rows = partial(store_external_rows, lacking[index])
            yield state(f"{fold_title} on external sets", partial(external_job, index), keep_rows)
            continue
        if plan.tuning is None:
            yield state(fold_title, partial(fold_job, index), store)
            continue
        tuned = TunedFold(plan, index, partial(fold_at, index), engine, stored.trials_folder(index))
        for number in tuned.missing_trials():
            make, keep = partial(tuned.trial_job, number), partial(tuned.keep_trial, number)
            yield state(f"{fold_title} trial {number}", make, keep, partial(tuned.can_start, number))
        yield state(fold_title, tuned.winner_job, partial(tuned.finish, store), tuned.has_winner)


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


class Scheduler:
    """Feeds an executor, and shows the progress. An experiment whose job fails is given up, and the others go on.

    Args:
        states: The jobs, in the order in which they should start.
        after_fold: Called after each fold is safely stored.

    Attributes:
        failures: The cause for each experiment that failed, by its name.
    """

    def __init__(
        self, states: Sequence[JobState], executor: Executor, after_fold: Callable[[StoredExperiment, StoredFold], None]
    ) -> None:
        self.failures: dict[str, str] = {}
        self._executor, self._after_fold = executor, after_fold
        self._waiting = list(states)
        self._running: dict[JobState, Job] = {}
        self._ended: queue.Queue[tuple[JobState, Any]] = queue.Queue()
        self._progress = new_progress()
        self._total, self._weight = len(states), sum(state.weight for state in states)
        self._unit = "fits" if any("trials" in state.experiment.manifest for state in states) else "folds"
        self._overall = self._progress.add_task(f"0/{self._total} {self._unit}", total=self._weight)
        self._done, self._done_weight = 0, 0.0
        self._lines = ProgressLines(self._weight)

    def run(self) -> None:
        """Return when every fold is stored or given up."""
        with self._progress:
            while self._waiting or self._running:
                ready = self._next_job()
                if ready is None:
                    self._collect()
                    continue
                state, job = ready
                while self._running and not self._executor.has_room(job, list(self._running.values())):
                    self._collect()
                if state.experiment.name not in self.failures:
                    self._start(state, job)

    def _next_job(self) -> tuple[JobState, Job] | None:
        """Make the first job that is ready. None if all must wait, or if it cannot be made."""
        for state in self._waiting:
            try:
                if state.is_ready():
                    self._waiting.remove(state)
                    return state, self._job_of(state)
            except Exception as error:
                if isinstance(error, OSError) or isinstance(error.__cause__, OSError):
                    raise  # a full disk would fail the others too
                self._fail(state, describe(error))
                break
        return None

    def _job_of(self, state: JobState) -> Job:
        """An experiment of one fold has threads for all cores, and would keep its other seeds waiting."""
        job = state.make()
        cores_for_each_job = max(self._executor.machine().cores // self._total, 1)
        return job.sharing(cores_for_each_job) if state.shares_cores else job

    def _start(self, state: JobState, job: Job) -> None:
        def report(share: float, text: str) -> None:
            state.share = share
            self._progress.update(state.bar, completed=share, description=f"  {state.title}: {text}")
            self._update_overall()
            if self._progress.disable and self._lines.is_due():
                self._say(f"{state.title}: {text}")

        def work() -> None:
            try:
                self._ended.put((state, self._executor.run(job, report)))
            except Exception as error:
                self._ended.put((state, error))

        state.bar = self._progress.add_task(f"  {state.title}", total=1)
        state.started = time.monotonic()
        self._running[state] = job
        if isinstance(self._executor, InlineExecutor):
            work()
            self._collect()
        else:
            threading.Thread(target=work, daemon=True).start()

    def _collect(self) -> None:
        """Wait a moment for a job to end, and store what it returned."""
        if not self._running:
            return
        try:
            state, outcome = self._ended.get(timeout=_POLL_S)
        except queue.Empty:
            return
        del self._running[state]
        self._progress.remove_task(state.bar)
        if isinstance(outcome, JobFailed):
            self._fail(state, str(outcome))
            return
        if isinstance(outcome, Exception):
            raise outcome
        fold = state.finish(outcome)
        self._done += 1
        self._done_weight += state.weight
        self._update_overall()
        if self._progress.disable:
            self._say(f"{state.title}: done in {rough_duration(time.monotonic() - state.started)}")
        if fold:
            self._after_fold(state.experiment, fold)

    def _fail(self, failed: JobState, error: str) -> None:
        """Give up a job's experiment. The first line of `error` is the cause."""
        experiment = failed.experiment
        if experiment.name in self.failures:
            return
        self._waiting = [state for state in self._waiting if state.experiment is not experiment]
        cause = self.failures[experiment.name] = error.partition("\n")[0]
        experiment.set_error(f"{error}\n")
        self._say(f"{failed.title}: failed. {cause}")

    def _completed(self) -> float:
        return self._done_weight + sum(state.share * state.weight for state in list(self._running))

    def _update_overall(self) -> None:
        self._progress.update(
            self._overall, completed=self._completed(), description=f"{self._done}/{self._total} {self._unit}"
        )

    def _say(self, text: str) -> None:
        self._lines.write(self._completed(), f"{self._done}/{self._total}", text)
