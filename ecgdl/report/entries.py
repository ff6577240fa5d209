"""Entries: the lines of a table. An entry is one experiment, or several that differ in their seed alone."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ecgdl.evaluation.metrics import Tally
from ecgdl.evaluation.statistics import Estimate, f1_intervals
from ecgdl.report.paths import without_paths
from ecgdl.report.scores import Scores
from ecgdl.runs.storage import AXES, with_variants

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

BASELINES = ("majority", "chance")


class Block(NamedTuple):
    """What the entries of one table share: they differ in model and segmentation."""

    dataset: str
    task: str
    evaluation: str
    optimistic: bool

    @property
    def title(self) -> str:
        return f"{self.dataset}, {self.task}, {self.evaluation}" + (" (optimistic)" if self.optimistic else "")


@dataclass(frozen=True, eq=False)
class Entry:
    """One model in one setting. Its scores are means over seeds, and provisional unless it is `complete`.

    Attributes:
        runs: The scores of each seed.
        variant: The settings that tell it from other entries of the same names.
    """

    runs: tuple[Scores, ...]
    variant: str = ""

    @property
    def manifest(self) -> Mapping[str, Any]:
        return self.runs[0].stored.manifest

    @property
    def names(self) -> dict[str, str]:
        """The dataset, task, transform, model and evaluation."""
        return {axis: self.manifest["names"][axis] for axis in AXES}

    @property
    def block(self) -> Block:
        names = self.names
        return Block(names["dataset"], names["task"], names["evaluation"], self.runs[0].optimistic)

    @property
    def transform(self) -> str:
        return self.names["transform"]

    @property
    def model(self) -> str:
        """The model's name, with the variant."""
        return f"{self.names['model']} ({self.variant})" if self.variant else self.names["model"]

    @property
    def title(self) -> str:
        return f"{self.model} on {self.transform}; {self.block.title}"

    @property
    def baseline(self) -> bool:
        """Whether it ignores the signal."""
        return self.names["model"] in BASELINES

    @property
    def own_fit(self) -> bool:
        """Whether the user's own code fitted it, so that the report cannot know how."""
        if "own_fit" in self.manifest["model"]:
            return bool(self.manifest["model"]["own_fit"])
        # Release 0.2.0 did not record it. Of a user's classifier, only the traces of ecgdl's own fitting tell.
        traces = {"best_epoch"} if self.manifest["engine"] else {"trees", "importances"}
        fitted_by_ecgdl = any(traces <= facts["model"].keys() for facts in self.fold_facts)
        return bool(self.manifest.get("model_code")) and not fitted_by_ecgdl

    @property
    def has_epochs(self) -> bool:
        """Whether ecgdl's trainer fitted it, so that the training settings say how."""
        return self.manifest["engine"] is not None and not self.own_fit

    @property
    def has_trees(self) -> bool:
        """Whether ecgdl's XGBoost fitted it. Of the training settings, only the class weights apply."""
        boosted = {"trees", "depth", "learning_rate", "patience"} <= self.manifest["settings"]["model"].keys()
        return boosted and self.manifest["engine"] is None and not self.own_fit

    @property
    def looks_ahead(self) -> bool:
        """Whether it takes context from the whole record, and so from after the segment that it labels."""
        if "looks_ahead" in self.manifest["model"]:
            return bool(self.manifest["model"]["looks_ahead"])
        # Release 0.2.0 did not record it. Only its networks with context counted simulated beats.
        with_context = any("simulated_beats" in facts["model"] for facts in self.fold_facts)
        return with_context or self.names["model"] == "contextnet"

    @cached_property
    def suspect(self) -> str | None:
        """Why its scores may be wrong, if those of any of its seeds may be."""
        return next(filter(None, (run.stored.suspect for run in self.runs)), None)

    @property
    def sound(self) -> bool:
        """Whether its scores are final and can be trusted, so that it may be ranked or set in bold."""
        return self.complete and not self.suspect

    @property
    def marks(self) -> list[str]:
        """The words that must stand beside its scores."""
        holds = {"suspect": self.suspect, "partial": not self.complete}
        return [mark for mark in holds if holds[mark]]

    @property
    def seeds(self) -> list[int]:
        return [run.stored.manifest["settings"]["seed"] for run in self.runs]

    @property
    def complete(self) -> bool:
        return all(run.complete for run in self.runs)

    @property
    def status(self) -> str:
        """Empty when complete, else such as "partial: 3 of 10 folds"."""
        done, folds = sum(run.folds_done for run in self.runs), sum(run.folds for run in self.runs)
        failed = any(run.stored.error() for run in self.runs if not run.complete)
        return "" if self.complete else f"{'failed, ' if failed else ''}partial: {done} of {folds} folds"

    @cached_property
    def scored(self) -> list[Scores]:
        """The seeds that have a finished fold."""
        return [run.so_far() for run in self.runs if run.so_far().pooled()]

    @cached_property
    def tallies(self) -> list[Tally]:
        return [part.tally for run in self.scored if (part := run.pooled())]

    @cached_property
    def macro_f1(self) -> float:
        return self._over_seeds("macro_f1").mean()

    @cached_property
    def val_macro_f1(self) -> float:
        return self._over_seeds("val_macro_f1").mean()

    @cached_property
    def parameters(self) -> int | None:
        return parameters_of(self.fold_facts)

    @cached_property
    def fold_std(self) -> float:
        return self._over_seeds("macro_f1_std").mean()

    @cached_property
    def seed_std(self) -> float:
        return self._over_seeds("macro_f1").std()

    @property
    def pooled(self) -> Estimate:
        return self._intervals[0]

    @cached_property
    def per_class(self) -> pd.DataFrame:
        """Pooled scores by class, as `Scores.per_class`. The entry has a finished fold."""
        frame = pd.concat([run.per_class for run in self.scored]).groupby("class", sort=False).mean()
        lows, highs = zip(*((estimate.low, estimate.high) for estimate in self._intervals[1]), strict=True)
        return frame.assign(f1_low=lows, f1_high=highs)

    @cached_property
    def fold_facts(self) -> list[dict[str, Any]]:
        """The fold.json of each finished fold."""
        return [fold.info() for run in self.runs for fold in run.stored.folds()]

    @cached_property
    def _intervals(self) -> tuple[Estimate, list[Estimate]]:
        if len(self.scored) > 1:
            return f1_intervals(stacked(self.tallies))
        return (self.scored or [self.runs[0].so_far()])[0].intervals

    @property
    def method(self) -> str:
        """Equal for the entries that differ in their scheme alone, which can also change the overlap."""
        settings = self.manifest["settings"]
        # A setting that an earlier release lacked is None in a later one.
        training = {key: value for key, value in settings["training"].items() if value is not None}
        parts = [training, *(settings[key] for key in ("task", "model", "preprocess"))]
        parts += [{**settings["transform"], "overlap": None}, self.manifest["data"]["fingerprint"]]
        parts.append(self.manifest.get("model_code"))
        return json.dumps([self.block.dataset, *parts], sort_keys=True)

    def _over_seeds(self, score: str) -> pd.Series:
        return pd.Series([getattr(run, score) for run in self.scored], dtype=float)


def meaningful_baselines(entries: Sequence[Entry]) -> list[Entry]:
    """The complete baselines of one block. On a multi-label task, `chance` takes the place of `majority`."""
    baselines = [entry for entry in entries if entry.baseline and entry.complete]
    with_chance = {e.transform for e in baselines if e.names["model"] == "chance" and e.manifest["multi_label"]}
    return [entry for entry in baselines if entry.names["model"] == "chance" or entry.transform not in with_chance]


def has_training(manifest: Mapping[str, Any]) -> bool:
    """Whether all training settings can affect the result: it is a network, or the user's code may read them."""
    return manifest["engine"] is not None or bool(manifest.get("model_code"))


def parameters_of(fold_facts: Sequence[Mapping[str, Any]]) -> int | None:
    """The number of weights of the largest fold's model, if it reports one."""
    counts = [facts["model"].get("parameters") for facts in fold_facts]
    return max((count for count in counts if isinstance(count, int)), default=None)


def training_s(facts: Mapping[str, Any]) -> float:
    """The seconds that a fold trained, without building and compiling where its fold.json tells them apart."""
    return max(facts["train_s"] - facts.get("compile_s", 0), 0.0)


def stacked(tallies: Sequence[Tally]) -> np.ndarray:
    """(patients, runs, classes, 3) counts, with zeros for a patient whom a run did not test."""
    patients = np.unique(np.concatenate([tally.patients for tally in tallies]))
    counts = np.zeros((len(patients), len(tallies), *tallies[0].counts.shape[1:]), np.int64)
    for run, tally in enumerate(tallies):
        counts[np.searchsorted(patients, tally.patients), run] = tally.counts
    return counts


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Group items, in the order in which their keys first occur."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def differing(entries: Sequence[Entry], part: str) -> list[str]:
    """The settings of one part, such as "training", that are not the same in all entries."""
    found = [entry.manifest["settings"][part] for entry in entries]
    settings = [value if isinstance(value, dict) else {part: value} for value in found]
    keys = dict.fromkeys(key for own in settings for key in own if key != "path")
    return [key for key in keys if any(own.get(key) != settings[0].get(key) for own in settings)]


def entries_of(scores: Sequence[Scores]) -> list[Entry]:
    """Join the experiments that differ in their seed alone, and name what tells the others apart."""
    families = []
    for runs in grouped(scores, lambda run: run.stored.manifest["family"]).values():
        seeds = Counter(run.stored.manifest["settings"]["seed"] for run in runs)
        # Two results for one seed: something that the manifests do not show has changed.
        families += [[run] for run in runs] if max(seeds.values()) > 1 else [runs]
    unseeded = []
    for runs in families:
        stored = runs[0].stored
        settings = {**without_paths(stored.manifest["settings"]), "seed": 0}
        unseeded.append(replace(stored, manifest={**stored.manifest, "settings": settings}))
    return [Entry(tuple(runs), stored.variant) for runs, stored in zip(families, with_variants(unseeded), strict=True)]
