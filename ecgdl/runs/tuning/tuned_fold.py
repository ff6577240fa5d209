"""A fold with `tune`: its trials, and then the winner, which alone is given the test segments."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ecgdl._own_code.values import plain
from ecgdl._support.paths import without_paths
from ecgdl.errors import warn
from ecgdl.evaluation import Fold
from ecgdl.files.atomic import json_text, remove, remove_partials, write_folder
from ecgdl.files.escaping import csv_text
from ecgdl.models import Engine
from ecgdl.runs.fold import fold_seed
from ecgdl.runs.job import Job
from ecgdl.runs.plan import Plan
from ecgdl.runs.tuning.search import Search
from ecgdl.runs.tuning.trial import TRIAL_FILE, Trial, fitted_state

Files = Mapping[str, bytes]


class TunedFold:
    """The jobs of one fold of a plan that has `tuning`.

    Args:
        fold: Gives the fold. It is called once, when the first job is made.
        folder: Where each trial is kept until the fold is stored, so that a stopped run repeats none.
    """

    def __init__(self, plan: Plan, index: int, fold: Callable[[], Fold], engine: Engine, folder: Path) -> None:
        assert plan.tuning
        self._plan, self._tuning, self._index, self._engine, self._folder = plan, plan.tuning, index, engine, folder
        self._fold = cache(fold)

    def missing_trials(self) -> list[int]:
        """The numbers of the trials that are not kept yet."""
        numbers = range(self._tuning.trials)
        return [number for number in numbers if not (self._trial_folder(number) / TRIAL_FILE).exists()]

    def can_start(self, number: int) -> bool:
        """Whether the trials that this one learns from have ended."""
        return self._search.can_start(number)

    def trial_job(self, number: int) -> Job:
        """The job of a trial that can start. Its files go to `keep_trial`."""
        draw = self._search.draw(number)
        plan = self._plan.of_candidate(self._search.candidate(draw))
        fit = plan.fold_fit(self._index, self._fold(), self._engine, stress=False)
        return plan.job(Trial.of(fit, draw, self._tuning.score), fit.setup)

    def keep_trial(self, number: int, files: Files) -> None:
        write_folder(self._trial_folder(number), files)
        trial = self._search.finished[number] = json.loads(files[TRIAL_FILE])
        if trial["error"]:
            warn(f"A candidate of {self._plan.experiment.classifier.name} failed, and is left out. {trial['error']}")

    def has_winner(self) -> bool:
        """Whether all trials have ended."""
        return self._search.is_over

    def winning_plan(self) -> Plan:
        """The plan of the best candidate, once all have ended."""
        winner = self._search.finished[self._search.winner()]
        return self._plan.of_candidate(self._search.candidate(winner["draw"]))

    def winner_job(self) -> Job:
        """The job of the fold itself, with the best candidate. Its files go to `finish`."""
        number, plan = self._search.winner(), self.winning_plan()
        files = {path.name: path.read_bytes() for path in self._trial_folder(number).iterdir()}
        fit = plan.fold_fit(self._index, self._fold(), self._engine)
        return plan.job(replace(fit, fitted=fitted_state(files)), fit.setup)

    def finish(self, store: Callable[[Files], Any], files: Files) -> Any:
        """Add what the trials showed to the winner's files, `store` those, and delete the trials."""
        trials = list(self._search.finished.values())
        winner = self._search.finished[self._search.winner()]
        facts = json.loads(files["fold.json"])
        facts |= {key: winner["facts"][key] for key in ("train_s", "compile_s")}
        facts["tuning"] = {
            "chosen": without_paths(plain(self._search.candidate(winner["draw"]))),
            "train_s": round(sum(trial["train_s"] for trial in trials), 3),
            "failed": sum(trial["error"] is not None for trial in trials),
        }
        if file_records := [trial["facts"]["files"] for trial in trials if "files" in trial.get("facts", ())]:
            facts["tuning"]["files"] = file_records
        table = csv_text(self._search.table())
        stored = store({**files, "fold.json": json_text(facts).encode(), "trials.csv": table.encode()})
        remove(self._folder)
        return stored

    @cached_property
    def _search(self) -> Search:
        remove_partials(self._folder)
        finished = {}
        for path in self._folder.glob(f"trial-*/{TRIAL_FILE}"):
            finished[int(path.parent.name.removeprefix("trial-"))] = json.loads(path.read_bytes())
        return Search(self._tuning, fold_seed(self._plan.experiment.seed, self._index), finished)

    def _trial_folder(self, number: int) -> Path:
        return self._folder / f"trial-{number:03d}"
