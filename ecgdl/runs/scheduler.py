"""Running the folds that are missing, and storing each as it ends."""

import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ecgdl._support.progress import new_progress
from ecgdl.errors import EcgdlError
from ecgdl.runs.executors.base import Executor
from ecgdl.runs.executors.inline import InlineExecutor
from ecgdl.runs.executors.worker import JobFailed, Parcel, describe
from ecgdl.runs.storage import StoredExperiment, StoredFold

_POLL_S = 2
_PLAIN_REPORT_S = 60


@dataclass(frozen=True)
class Task:
    """One job: a fold, or a trial of one.

    Attributes:
        finish: Stores what the job returned. It returns the fold, if that is now whole.
    """

    title: str
    parcel: Parcel
    finish: Callable[[Any], StoredFold | None]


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
