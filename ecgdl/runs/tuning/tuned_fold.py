"""A fold with `tune`: its trials, and then the winner, which alone is given the test segments."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ecgdl._own_code.values import plain
from ecgdl.errors import warn
from ecgdl.evaluation import Fold
from ecgdl.files.atomic import json_text, remove, remove_partials, write_folder
from ecgdl.files.escaping import csv_text
from ecgdl.models import Engine
from ecgdl.runs.executors.worker import Parcel
from ecgdl.runs.jobs import fold_job, fold_seed, packed, parcel_of
from ecgdl.runs.plan import Plan
from ecgdl.runs.storage import StoredFold
from ecgdl.runs.tuning.search import Draw, Search
from ecgdl.runs.tuning.trial import TRIAL_FILE, TrialJob, fitted_state

Files = Mapping[str, bytes]


@dataclass(frozen=True)
class Task:
    """One job: a fold, or a trial of one.

    Attributes:
        finish: Stores what the job returned. It returns the fold, if that is now whole.
    """

    title: str
    parcel: Parcel
    finish: Callable[[Any], StoredFold | None]


class TunedFold:
    """The jobs of one fold of a plan that has `tuning`.

    Args:
        folder: Where each trial is kept until the fold is stored, so that a stopped run repeats none.
    """

    def __init__(self, plan: Plan, index: int, fold: Fold, engine: Engine, folder: Path) -> None:
        assert plan.tuning
        self._plan, self._index, self._fold, self._engine, self._folder = plan, index, fold, engine, folder
        self._search = Search(plan.tuning, fold_seed(plan.experiment.seed, index))
        remove_partials(folder)
        for path in folder.glob(f"trial-*/{TRIAL_FILE}"):
            self._search.finished[int(path.parent.name.removeprefix("trial-"))] = json.loads(path.read_bytes())

    def tasks(self, title: str, store: Callable[[Files], Any]) -> Iterator[Task | None]:
        """Each trial, then the winner's job, whose files go to `store`. None while running trials must end first."""
        while not self._search.is_over:
            if trial := self._search.next_trial():
                number, draw = trial
                yield Task(f"{title} trial {number}", self._trial(draw), partial(self._keep_trial, number))
            else:
                yield None
        yield Task(title, self._winner(), partial(self._finish, store))

    def winning_plan(self) -> Plan:
        """The plan of the best candidate, once all have ended."""
        winner = self._search.finished[self._search.winner()]
        return self._plan.of_candidate(self._search.candidate(winner["draw"]))

    def _trial(self, draw: Draw) -> Parcel:
        plan = self._plan.of_candidate(self._search.candidate(draw))
        job = fold_job(plan, self._index, self._fold, self._engine, stress=False)
        return packed(plan, TrialJob.of(job, draw, self._search.tuning.score), job.setup)

    def _keep_trial(self, number: int, files: Files) -> None:
        write_folder(self._trial_folder(number), files)
        trial = self._search.finished[number] = json.loads(files[TRIAL_FILE])
        if trial["error"]:
            warn(f"A candidate of {self._plan.experiment.classifier.name} failed, and is left out. {trial['error']}")

    def _winner(self) -> Parcel:
        number, plan = self._search.winner(), self.winning_plan()
        files = {path.name: path.read_bytes() for path in self._trial_folder(number).iterdir()}
        job = fold_job(plan, self._index, self._fold, self._engine)
        return parcel_of(plan, replace(job, fitted=fitted_state(files)))

    def _finish(self, store: Callable[[Files], Any], files: Files) -> Any:
        trials = list(self._search.finished.values())
        winner = self._search.finished[self._search.winner()]
        facts = json.loads(files["fold.json"])
        facts |= {key: winner["facts"][key] for key in ("train_s", "compile_s")}
        facts["tuning"] = {
            "chosen": plain(self._search.candidate(winner["draw"])),
            "train_s": round(sum(trial["train_s"] for trial in trials), 3),
            "failed": sum(trial["error"] is not None for trial in trials),
        }
        if file_records := [trial["facts"]["files"] for trial in trials if "files" in trial.get("facts", ())]:
            facts["tuning"]["files"] = file_records
        table = csv_text(self._search.table())
        stored = store({**files, "fold.json": json_text(facts).encode(), "trials.csv": table.encode()})
        remove(self._folder)
        return stored

    def _trial_folder(self, number: int) -> Path:
        return self._folder / f"trial-{number:03d}"


def interleaved(sources: Iterator[Iterator[Task | None]]) -> Iterator[Task | None]:
    """The tasks of several folds. A later fold is begun only while all the earlier ones must wait."""
    begun: list[Iterator[Task | None]] = []
    while True:
        if task := first_ready(begun):
            yield task
        elif source := next(sources, None):
            begun.append(source)
        elif begun:
            yield None
        else:
            return


def first_ready(sources: list[Iterator[Task | None]]) -> Task | None:
    """The first task that one of the sources has ready. Those that have ended are taken off the list."""
    for source in list(sources):
        try:
            if task := next(source):
                return task
        except StopIteration:
            sources.remove(source)
    return None
