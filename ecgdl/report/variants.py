"""How often a model was tried on the same test patients. The best of several test scores is too high.

A grid that was planned before any score was seen, and whose every result is shown, is no such picking.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ecgdl.errors import InputError, warn
from ecgdl.report.description import has_training
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.settings import used_settings
from ecgdl.runs.storage import RunFolder, StoredExperiment

# What a reader calls the parts whose single settings are not worth naming.
_PART_WORDS = {
    "transform": "segmentation",
    "preprocess": "preprocessing",
    "task": "classes",
    "data": "records",
    "tune": "tuning",
}


@dataclass(frozen=True)
class Variants:
    """The variants of an entry's model that were scored on any of its test patients, with the same task.

    Attributes:
        count: How many, the entry's own included.
        tried_in_turn: Whether some were added after others had a score, or were taken out of the tables.
        replaced: How many of them a later run took out of the tables.
        differences: What they differ in, such as "learning_rate" or "code".
        dropped_seeds: Seeds of the entry's own variant that were scored, but are not in its mean.
    """

    count: int = 1
    tried_in_turn: bool = False
    replaced: int = 0
    differences: tuple[str, ...] = ()
    dropped_seeds: tuple[int, ...] = ()


@dataclass(frozen=True)
class History:
    """What was run in a folder.

    Attributes:
        experiments: Every experiment, replaced or not.
        current: The names of those that no later run has replaced.
        grids: The names of those that were planned together.
    """

    experiments: Sequence[StoredExperiment]
    current: Collection[str]
    grids: Sequence[Collection[str]]

    @classmethod
    def of(cls, run: RunFolder) -> "History":
        """A damaged experiment among the replaced ones must not stop the report of the others."""
        experiments = current = run.experiments()
        try:
            experiments = run.experiments(everything=True)
        except InputError as error:
            warn(f"The count of variants leaves out the replaced experiments. {error}")
        shown = {stored.name for stored in current}
        # A member that only an ensemble lists has had no score of its own.
        members = {each["experiment"] for stored in experiments for each in stored.manifest["model"].get("members", ())}
        unscored = members - shown - {name for grid in run.grids for name in grid}
        return cls([stored for stored in experiments if stored.name not in unscored], shown, run.grids)


class _Attempt:
    """A stored experiment with a scored fold."""

    def __init__(self, stored: StoredExperiment, replaced: bool) -> None:
        self.stored, self.manifest, self.replaced = stored, stored.manifest, replaced
        self.settings = {part: _given(value) for part, value in used_settings(self.manifest).items()}

    @cached_property
    def patients(self) -> set[str]:
        """The test patients, named as "dataset/patient", which is how joined datasets store them."""
        datasets = self.manifest["data"]["datasets"]
        prefix = f"{datasets[0]['name']}/" if len(datasets) == 1 else ""
        return {prefix + patient for fold in self.stored.folds() for patient in fold.split()["test"]}

    @cached_property
    def method(self) -> dict[str, Any]:
        """What makes it a variant under any scheme. A scheme can change the overlap, so that is left to `split`.

        The share of training patients is no part of it: nobody picks the best point of a learning curve.
        """
        method = {part: self.settings[part] for part in ("model", "preprocess", "task", "tune")}
        method["transform"] = {**self.settings["transform"], "overlap": None}
        method["training"] = self._training()
        method["code"] = self.manifest["model_code"]
        method["data"] = self.manifest["data"]["fingerprint"]
        return method

    @cached_property
    def split(self) -> dict[str, Any]:
        """What makes it a variant among the experiments of one scheme."""
        overlap = self.settings["transform"].get("overlap")
        return {"evaluation": self.settings["evaluation"], "overlap": overlap}

    def _training(self) -> dict[str, Any]:
        training = self.settings["training"]
        if has_training(self.manifest):
            return training
        return {"class_weights": training.get("class_weights")}


def count_variants(entries: Sequence[Entry], history: History) -> dict[Entry, Variants]:
    """The variants of each entry."""
    attempts = []
    for experiment in history.experiments:
        replaced = experiment.name not in history.current
        # A suspect experiment was replaced to correct it, not because its score was disliked.
        if experiment.folds() and not (replaced and experiment.suspect):
            attempts.append(_Attempt(experiment, replaced))
    by_question = grouped(attempts, lambda attempt: _question(attempt.manifest))
    return {entry: _variants_of(entry, by_question.get(_question(entry.manifest), []), history) for entry in entries}


def _question(manifest: Mapping[str, Any]) -> tuple[str, str]:
    return manifest["names"]["model"], manifest["names"]["task"]


def _variants_of(entry: Entry, attempts: Sequence[_Attempt], history: History) -> Variants:
    # A stored row can have the name of one of this run's experiments.
    folders = {(run.name, type(run.stored)) for run in entry.runs}
    own = [attempt for attempt in attempts if (attempt.stored.name, type(attempt.stored)) in folders]
    if entry.baseline or not own:
        return Variants()
    rivals = [attempt for attempt in attempts if attempt in own or _share_patients(attempt, own)]
    same_family = [attempt for attempt in rivals if attempt.manifest["family"] == entry.manifest["family"]]
    dropped_seeds = {attempt.settings["seed"] for attempt in same_family} - set(entry.seeds)

    count, shown = _count(rivals), _count([attempt for attempt in rivals if not attempt.replaced])
    by_grid = ([attempt for attempt in rivals if attempt.stored.name in grid] for grid in history.grids)
    in_one_grid = count == 1 or any(_count(planned) == count for planned in by_grid)
    return Variants(
        count=count,
        tried_in_turn=shown < count or not in_one_grid,
        replaced=count - shown,
        differences=_differences(rivals) if count > 1 else (),
        dropped_seeds=tuple(sorted(dropped_seeds)),
    )


def _share_patients(attempt: _Attempt, others: Sequence[_Attempt]) -> bool:
    try:
        return any(not attempt.patients.isdisjoint(other.patients) for other in others)
    except InputError:
        # A damaged fold of a replaced experiment must neither stop the report nor lower the count.
        return attempt.manifest["names"]["dataset"] == others[0].manifest["names"]["dataset"]


def _count(attempts: Sequence[_Attempt]) -> int:
    """One method under several schemes is one variant. Under one scheme with 5 and with 10 folds, it is two."""
    total = 0
    for same_method in grouped(attempts, lambda attempt: _key(attempt.method)).values():
        schemes = grouped(same_method, lambda attempt: attempt.manifest["names"]["evaluation"]).values()
        total += max(_count_within_scheme(same_scheme) for same_scheme in schemes)
    return total


def _count_within_scheme(attempts: Sequence[_Attempt]) -> int:
    total = 0
    for same_split in grouped(attempts, lambda attempt: _key(attempt.split)).values():
        # Equal settings with another hash: the user's code has changed, in a filter or a transform for example.
        twins = grouped(same_split, lambda attempt: _key({**attempt.settings, "seed": None, "dataset": None})).values()
        total += max(len({attempt.manifest["family"] for attempt in same_settings}) for same_settings in twins)
    return total


def _differences(attempts: Sequence[_Attempt]) -> tuple[str, ...]:
    found = []
    for part in attempts[0].method:
        values = [attempt.method[part] for attempt in attempts]
        if part in ("model", "training"):
            found += _differing_keys(values)
        elif any(value != values[0] for value in values):
            found.append(_PART_WORDS.get(part, part))
    for same_scheme in grouped(attempts, lambda attempt: attempt.manifest["names"]["evaluation"]).values():
        found += _differing_keys([attempt.split["evaluation"] for attempt in same_scheme])
        if len({attempt.split["overlap"] for attempt in same_scheme}) > 1:
            found.append(_PART_WORDS["transform"])
    return tuple(dict.fromkeys(found)) or ("code",)


def _differing_keys(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for own in settings for key in own)
    return [key for key in keys if any(own.get(key) != settings[0].get(key) for own in settings)]


def _given(value: Any) -> Any:
    """Without the settings that are None, which a manifest may omit."""
    return {key: item for key, item in value.items() if item is not None} if isinstance(value, dict) else value


def _key(value: Mapping[str, Any]) -> str:
    return json.dumps(value, sort_keys=True)
