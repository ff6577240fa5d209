"""The settings to choose among: what `tune` says."""

import importlib.util
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ecgdl._own_code.values import plain
from ecgdl._support import checks, limits
from ecgdl._support.paths import without_paths
from ecgdl.errors import InputError, missing_extra, unknown, warn
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.models import Classifier, Training

# A value for each tuned setting, under names such as "training.learning_rate".
Candidate = Mapping[str, Any]

_TRAINING_SETTINGS = [declared.name for declared in fields(Training)]
_EXAMPLE = "as in training.learning_rate: [1e-3, 1e-2]"


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, whole if both of those are. With `log`, each factor is equally likely."""

    low: float
    high: float
    log: bool = False

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)


@dataclass(frozen=True)
class Tuning:
    """A search.

    Attributes:
        space: For each setting, a list of values or a `Range`.
        budget: How many candidates Optuna proposes in each fold. None tries every combination of the lists.
        score: The validation score that chooses.
    """

    space: Mapping[str, list[Any] | Range]
    budget: int | None = None
    score: str = "macro_f1"

    @classmethod
    def of(cls, given: Any) -> "Tuning":
        """From a mapping of settings, and perhaps `trials` and `score`."""
        if not isinstance(given, Mapping):
            raise InputError(f"tune takes settings and their values, {_EXAMPLE}. Received {given!r}.")
        entries = dict(_flattened(given))
        budget, score = entries.pop("trials", None), checked_metric("score", entries.pop("score", "macro_f1"))
        if budget is not None:
            checks.whole_number("trials", budget, most=limits.TRIALS)
        if not entries:
            raise InputError(f"tune names no setting. Give one, {_EXAMPLE}.")
        tuning = cls(
            {_checked_key(key): _checked_values(key, values) for key, values in entries.items()}, budget, score
        )
        tuning._check_size()
        return tuning

    @property
    def is_grid(self) -> bool:
        """Whether every combination is tried."""
        return self.budget is None or self._combinations() <= self.budget

    @property
    def trials(self) -> int:
        """How many candidates each fold trains."""
        return int(min(self._combinations(), self.budget or math.inf))

    def grid(self) -> list[Candidate]:
        """Every combination of the lists, and of the ends of the ranges."""
        values = [_extremes(choices) for choices in self.space.values()]
        return [dict(zip(self.space, combination, strict=True)) for combination in itertools.product(*values)]

    def to_check(self) -> list[Candidate]:
        """Candidates that show a mistake before anything trains: all of a grid, or else each value once."""
        if self.is_grid:
            return self.grid()
        first = {key: _extremes(choices)[0] for key, choices in self.space.items()}
        return [{**first, key: value} for key, choices in self.space.items() for value in _extremes(choices)]

    def candidate_shown_as(self, shown: Mapping[str, Any]) -> Candidate:
        """The candidate that fold.json shows as `chosen`, in JSON values."""
        candidate = {}
        for key, choices in self.space.items():
            values = [shown[key]] if isinstance(choices, Range) else choices
            candidate[key] = next(each for each in values if without_paths(plain(each)) == without_paths(shown[key]))
        return candidate

    def for_classifier(self, classifier: Classifier) -> "Tuning | None":
        """The part that applies to a classifier, or None if nothing does."""
        space = {key: choices for key, choices in self.space.items() if applies_to(key, classifier)}
        return replace(self, space=space) if space else None

    def settings(self) -> dict[str, Any]:
        """As the manifest shows it."""
        shown: dict[str, Any] = dict(self.space)
        for key, choices in self.space.items():
            if isinstance(choices, Range):
                # JSON values do not tell 1 from 1.0.
                shown[key] = {**vars(choices), "whole": choices.is_whole}
        if not self.is_grid:
            shown["trials"] = self.budget
        if self.score != "macro_f1":
            shown["score"] = self.score
        return plain(shown)

    def _combinations(self) -> float:
        return math.prod(math.inf if isinstance(each, Range) else len(each) for each in self.space.values())

    def _check_size(self) -> None:
        if self.budget is None and self._combinations() == math.inf:
            raise InputError("tune has a range, so it needs a number of trials. Add, for example, trials: 20.")
        if self.trials > limits.TRIALS:
            raise InputError(
                f"tune has {self.trials:,} combinations, over the limit of {limits.TRIALS:,}. Add trials: 20."
            )
        if not self.is_grid and importlib.util.find_spec("optuna") is None:
            raise InputError(missing_extra("optuna", "optuna", "Tuning with a number of trials"))


def applies_to(key: str, classifier: Classifier) -> bool:
    """Whether a setting such as "model.filters" makes a difference to a classifier."""
    part, setting = key.split(".")[:2]
    if part == "training":
        return classifier._ecgdl_training_settings is None or setting in classifier._ecgdl_training_settings
    return setting in classifier._ecgdl_tunable()


def check_applies(tuning: Tuning, classifiers: Sequence[Classifier]) -> None:
    """Refuse a setting of the model that none of the classifiers has, and warn of one of training that none uses."""
    names = " or ".join(dict.fromkeys(classifier.name for classifier in classifiers))
    for key in tuning.space:
        if any(applies_to(key, classifier) for classifier in classifiers):
            continue
        if key.startswith("model."):
            settings = [setting for classifier in classifiers for setting in classifier._ecgdl_tunable()]
            raise InputError(f"tune: {unknown(f'setting of {names}', key.removeprefix('model.'), settings)}")
        warn(f"tune: {key} makes no difference to {names}, so it is not tuned.")


def applied(candidate: Candidate, classifier: Classifier, training: Training) -> tuple[Classifier, Training]:
    """The classifier and the recipe of a candidate."""
    of_model: dict[str, Any] = {}
    of_training: dict[str, Any] = {}
    # The shorter names first, so that "training.optimizer.momentum" goes into the chosen "training.optimizer".
    for key in sorted(candidate, key=lambda key: key.count(".")):
        part, setting, *inner = key.split(".")
        if part == "model":
            of_model[setting] = candidate[key]
        elif inner:
            current = of_training.get(setting, getattr(training, setting))
            of_training[setting] = {**_as_mapping(setting, current), inner[0]: candidate[key]}
        else:
            of_training[setting] = candidate[key]
    if of_model:
        classifier = classifier._ecgdl_with_settings(of_model)
    if of_training:
        training = training._with(of_training)
    return classifier, training


def _as_mapping(setting: str, current: Any) -> dict[str, Any]:
    if current is None:
        return {"name": "adam"} if setting == "optimizer" else {}
    if isinstance(current, str):
        return {"name": current}
    if not isinstance(current, Mapping):
        raise InputError(f"The settings of your own {setting} cannot be tuned. List whole objects instead.")
    return dict(current)


def _flattened(given: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """`training: {epochs: [1, 2]}` is `training.epochs: [1, 2]`."""
    for key, value in given.items():
        name = f"{prefix}{str(key).strip()}"
        if isinstance(value, Mapping) and not {"low", "high"} & {str(inner).lower() for inner in value}:
            yield from _flattened(value, f"{name}.")
        else:
            yield (name.lower() if name.lower() in ("trials", "score") else name), value


def _checked_key(key: str) -> str:
    part, _, rest = key.partition(".")
    part = {"classifier": "model"}.get(part.lower(), part.lower())
    if part == "model" and rest and "." not in rest:
        return f"model.{rest}"
    if part == "training" and rest and rest.count(".") < 2:
        setting, dot, inner = rest.partition(".")
        setting = setting.lower().replace("-", "_")
        if setting not in _TRAINING_SETTINGS:
            raise InputError(f"tune: {unknown('setting of training', setting, _TRAINING_SETTINGS)}")
        return f"training.{setting}{dot}{inner}"
    raise InputError(
        f"tune cannot change '{key}'. It takes settings of the model and of training, {_EXAMPLE}. "
        "Every candidate must have the same segments and folds."
    )


def _checked_values(key: str, values: Any) -> list[Any] | Range:
    if isinstance(values, Mapping):
        return _checked_range(key, {str(name).lower(): value for name, value in values.items()})
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, list | tuple | range) or not len(values):
        raise InputError(
            f"tune: {key} needs a list of values, or a range such as {{low: 1, high: 9}}. Received {values!r}."
        )
    return list(values)


def _checked_range(key: str, given: Mapping[str, Any]) -> Range:
    for name in given:
        if name not in ("low", "high", "log"):
            raise InputError(f"tune: {key}: {unknown('setting of a range', name, ('low', 'high', 'log'))}")
    low, high, log = given.get("low"), given.get("high"), given.get("log", False)
    if not (
        isinstance(low, int | float) and isinstance(high, int | float) and low < high and math.isfinite(high - low)
    ):
        raise InputError(f"tune: the range of {key} needs the numbers low and high, with low the smaller.")
    if not isinstance(log, bool) or (log and low <= 0):
        raise InputError(f"tune: in the range of {key}, log is true or false, and true needs a low above 0.")
    return Range(low, high, log)


def _extremes(choices: list[Any] | Range) -> list[Any]:
    return [choices.low, choices.high] if isinstance(choices, Range) else choices
