"""The search of one fold: which candidates to train next, and which has won."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ecgdl._own_code.values import plain
from ecgdl._support.paths import without_paths
from ecgdl.errors import EcgdlError, require
from ecgdl.runs.tuning.space import Candidate, Range, Tuning

# What a trial has drawn for each setting: a number from a range, or a position in a list. Unlike a value, which may
# be any object, it can be stored.
Draw = Mapping[str, float]


@dataclass(eq=False)
class Search:
    """The trials of one fold. What it proposes depends on `seed` and on earlier trials, never on timing.

    Attributes:
        finished: The trial.json of each trial that has ended, by its number.
    """

    tuning: Tuning
    seed: int
    finished: dict[int, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def is_over(self) -> bool:
        return len(self.finished) == self.tuning.trials

    def can_start(self, number: int) -> bool:
        """Whether a trial is drawn blindly, or all those that it learns from have ended."""
        if self.tuning.is_grid or number < self._random_trials():
            return True
        return all(earlier in self.finished for earlier in range(number))

    def draw(self, number: int) -> Draw:
        """What to try in a trial that can start."""
        return self._of_grid(number) if self.tuning.is_grid else self._proposed(number)

    def candidate(self, draw: Draw) -> Candidate:
        """The values that a draw stands for."""
        values = {}
        for key, choices in self.tuning.space.items():
            values[key] = draw[key] if isinstance(choices, Range) else choices[int(draw[key])]
        return values

    def winner(self) -> int:
        """The trial with the best validation score. The earliest wins a tie."""
        scores = {number: trial["val_score"] for number, trial in sorted(self.finished.items())}
        scored = {number: score for number, score in scores.items() if score is not None}
        if not scored:
            raise EcgdlError(f"Every candidate of tune failed. The first: {self.finished[0]['error']}")
        return max(scored, key=scored.__getitem__)

    def table(self) -> pd.DataFrame:
        """The rows of trials.csv."""
        rows, winner = [], self.winner()
        for number, trial in sorted(self.finished.items()):
            settings = {key: _cell(value) for key, value in self.candidate(trial["draw"]).items()}
            outcome = {"val_score": trial["val_score"], "chosen": number == winner}
            rows.append({"trial": number, **settings, **outcome, "train_s": trial["train_s"], "error": trial["error"]})
        return pd.DataFrame(rows, dtype=object)

    def _of_grid(self, number: int) -> Draw:
        draw = {}
        for key, choices in reversed(list(self.tuning.space.items())):
            assert isinstance(choices, list)
            number, draw[key] = divmod(number, len(choices))
        return draw

    def _random_trials(self) -> int:
        """How many trials are drawn blindly, before there is something to learn from."""
        return min(max(math.ceil(self.tuning.trials / 3), 2), 10)

    def _proposed(self, number: int) -> Draw:
        """From a new Optuna study that is told the earlier trials, so that a resumed search proposes the same."""
        optuna = require("optuna", "optuna", "Tuning with a number of trials")
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            distributions = {key: _distribution(optuna, choices) for key, choices in self.tuning.space.items()}
            sampler = optuna.samplers.TPESampler(seed=(self.seed + number) % 2**32, n_startup_trials=1)
            study = optuna.create_study(direction="maximize", sampler=sampler)
            for earlier in range(number if number >= self._random_trials() else 0):
                trial = self.finished[earlier]
                score = trial["val_score"] or 0.0  # a failure is the worst score
                study.add_trial(
                    optuna.trial.create_trial(params=trial["draw"], distributions=distributions, value=score)
                )
            return study.ask(distributions).params
        finally:
            optuna.logging.set_verbosity(verbosity)


def _distribution(optuna: Any, choices: list[Any] | Range) -> Any:
    if not isinstance(choices, Range):
        return optuna.distributions.CategoricalDistribution(list(range(len(choices))))
    kind = optuna.distributions.IntDistribution if choices.is_whole else optuna.distributions.FloatDistribution
    return kind(choices.low, choices.high, log=choices.log)


def _cell(value: Any) -> Any:
    return without_paths(value if isinstance(value, str | int | float) else str(plain(value)))
