"""Entries: the lines of a table. An entry is one experiment, or several that differ in their seed alone."""

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ecgdl.evaluation.auc import auc_intervals
from ecgdl.evaluation.metrics import Tally, mean_defined
from ecgdl.evaluation.schemes.base import WITHOUT_PATIENTS
from ecgdl.evaluation.statistics import Estimate, f1_intervals
from ecgdl.report.people import patients_known, worded
from ecgdl.report.published import Published, published
from ecgdl.report.scores import NO_ESTIMATE, Scores
from ecgdl.report.settings import SCORE_NAMES, percent, train_share, used_settings
from ecgdl.rows.row import Row
from ecgdl.runs.storage import AXES, DEFAULT_METRIC

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

BASELINES = ("majority", "chance")
_FITTED_BY_NO_USER_CODE = ("scikit-learn", "answers")


class Block(NamedTuple):
    """What the entries of one table share: they differ in model and segmentation."""

    dataset: str
    task: str
    evaluation: str
    optimistic: bool
    patients_known: bool = True

    @property
    def scheme(self) -> str:
        """The evaluation as a reader is told it."""
        return self.evaluation if self.patients_known else WITHOUT_PATIENTS.get(self.evaluation, self.evaluation)

    @property
    def title(self) -> str:
        return f"{self.dataset}, {self.task}, {self.scheme}" + (" (optimistic)" if self.optimistic else "")


@dataclass(frozen=True, eq=False)
class Entry:
    """One model in one setting. Its scores are means over seeds, and provisional unless it is `complete`.

    Attributes:
        runs: The scores of each seed.
        variant: The settings that tell it from other entries of the same names.
        metric: The score that `pooled`, `fold_mean` and their like give.
    """

    runs: tuple[Scores, ...]
    variant: str = ""
    metric: str = DEFAULT_METRIC

    @property
    def metric_name(self) -> str:
        """Such as "macro F1"."""
        return SCORE_NAMES[self.metric]

    @property
    def metric_title(self) -> str:
        """Such as "Macro F1"."""
        return self.metric_name.replace("macro", "Macro")

    @property
    def row(self) -> Row | None:
        """The stored row of its first seed, unless it is an experiment of this run."""
        stored = self.runs[0].stored
        return stored if isinstance(stored, Row) else None

    @cached_property
    def published(self) -> Published | None:
        """The figures that were published for its setting and its metric, if any."""
        return published(self.manifest) if self.metric == "macro_f1" else None

    @property
    def testable(self) -> bool:
        """Whether its metric can have an interval and a paired test. For AUC, a stored row needs its ranks."""
        return self.metric != "macro_auc" or all(run._has_ranks for run in self.runs)

    @property
    def manifest(self) -> Mapping[str, Any]:
        return self.runs[0].stored.manifest

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The manifest's settings, without the values that tuning overrode."""
        return used_settings(self.manifest)

    @property
    def names(self) -> dict[str, str]:
        """The dataset, task, transform, model and evaluation."""
        names = {**self.manifest["names"], **(self.row.shown_as if self.row else {})}
        return {axis: names[axis] for axis in AXES}

    @property
    def block(self) -> Block:
        names = self.names
        return Block(names["dataset"], names["task"], names["evaluation"], self.runs[0].optimistic, self.patients_known)

    @property
    def patients_known(self) -> bool:
        """False if records stand in for its patients."""
        return patients_known(self.manifest)

    @property
    def transform(self) -> str:
        return self.names["transform"]

    @property
    def model(self) -> str:
        """The model's name, with the variant."""
        return f"{self.names['model']} ({self.variant})" if self.variant else self.names["model"]

    @property
    def share(self) -> float:
        """The share of the training patients that it was trained on; 1 for all."""
        return train_share(self.manifest)

    @property
    def label(self) -> str:
        """The model, with its share unless that is all."""
        return self._with_share(self.model)

    @property
    def arena(self) -> str:
        """The segmentation, with the share unless that is all. In a block, entries that have it in common compete."""
        return self._with_share(self.transform)

    @property
    def title(self) -> str:
        return f"{self.model} on {self.arena}; {self.block.title}"

    @property
    def kind(self) -> str | None:
        """Such as "network", "scikit-learn" or "answers". Release 0.2.0 did not record it."""
        return self.manifest["model"].get("kind")

    @property
    def trained_elsewhere(self) -> bool:
        """Whether its predictions came from a file, so that ecgdl saw nothing of its training."""
        return self.kind == "answers"

    @property
    def trials(self) -> int | None:
        """How many candidates each fold chose from: 1 without tuning, and None if it was trained elsewhere."""
        return None if self.trained_elsewhere else self.manifest.get("trials") or 1

    @property
    def tuned(self) -> bool:
        return bool(self.manifest["settings"].get("tune"))

    @property
    def baseline(self) -> bool:
        """Whether it ignores the signal."""
        return self.names["model"] in BASELINES

    @property
    def own_fit(self) -> bool:
        """Whether the user's own code fitted it, so that the report cannot know how."""
        if self.kind in _FITTED_BY_NO_USER_CODE:
            return False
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
        boosted = {"trees", "depth", "learning_rate", "patience"} <= self.settings["model"].keys()
        return boosted and self.manifest["engine"] is None and not self.own_fit and self.kind != "scikit-learn"

    @property
    def takes_class_weights(self) -> bool:
        return self.has_epochs or self.has_trees or self.kind == "scikit-learn"

    @property
    def detector(self) -> int | None:
        """The version of the QRS detector that gave its segments, context or features; None if none did."""
        if "detector" in self.manifest:
            return int(self.manifest["detector"])
        # The first version was not recorded.
        peaks = self.settings["transform"].get("peaks")
        has_features = self.has_trees or self.settings["model"].get("inputs") == "features"
        return 1 if peaks == "detected" or has_features or (self.looks_ahead and peaks != "annotated") else None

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
        holds = {"suspect": self.suspect, "partial": not self.complete, "trained elsewhere": self.trained_elsewhere}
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
    def fold_mean(self) -> float:
        return self._fold_means.mean()

    @cached_property
    def validation(self) -> float:
        """The mean over folds on the validation patients."""
        return self._over_seeds(lambda run: run._by_fold(self.metric, "val").mean()).mean()

    @cached_property
    def parameters(self) -> int | None:
        return parameters_of(self.fold_facts)

    @cached_property
    def fold_std(self) -> float:
        return self._over_seeds(lambda run: run._by_fold(self.metric).std()).mean()

    @cached_property
    def seed_std(self) -> float:
        return self._fold_means.std()

    @cached_property
    def pooled_seed_std(self) -> float:
        """The standard deviation over seeds of the pooled score, which is the one that comparisons use."""
        return self._pooled_scores.std()

    @cached_property
    def seeds_vary_folds(self) -> bool:
        """Whether its seeds differ in their folds too, and not in training alone."""
        if len(self.runs) == 1 or self.settings["evaluation"].get("seed") is not None:
            return False
        if self.block.optimistic:
            # Such a scheme splits items, which the stored lists of patients cannot show.
            return True
        # Some schemes, such as a database's own split, ignore the seed.
        splits_of_fold = defaultdict(set)
        for run in self.runs:
            for fold in run.stored.folds():
                split = fold.split()
                splits_of_fold[fold.index].add(tuple(frozenset(split[part]) for part in ("train", "val", "test")))
        return any(len(splits) > 1 for splits in splits_of_fold.values())

    @cached_property
    def training_patients(self) -> float:
        """How many patients a fold trained on, as a mean over the finished folds."""
        counts = [len(fold.split()["train"]) for run in self.runs for fold in run.stored.folds()]
        return pd.Series(counts, dtype=float).mean()

    @property
    def pooled(self) -> Estimate:
        return (self._auc_intervals if self.metric == "macro_auc" else self._f1_intervals)[0]

    @property
    def left_out_classes(self) -> list[str]:
        """The classes that its macro AUC has to leave out, if that is its metric."""
        runs = self.scored if self.metric == "macro_auc" else []
        return list(dict.fromkeys(name for run in runs for name in run.auc_left_out))

    @property
    def rank_key(self) -> tuple[bool, float]:
        """Sorts the best first, and last an entry whose score is undefined."""
        undefined = bool(np.isnan(self.pooled.value))
        return undefined, 0.0 if undefined else -self.pooled.value

    @cached_property
    def per_class(self) -> pd.DataFrame:
        """Pooled scores by class, as `Scores.per_class`. The entry has a finished fold."""
        frame = pd.concat([run.per_class for run in self.scored]).groupby("class", sort=False).mean()
        estimates = {"f1": self._f1_intervals[1]}
        if self.metric == "macro_auc":
            estimates["auc"] = self._auc_intervals[1]
        for score, by_class in estimates.items():
            frame[f"{score}_low"] = [estimate.low for estimate in by_class]
            frame[f"{score}_high"] = [estimate.high for estimate in by_class]
        return frame

    @cached_property
    def fold_facts(self) -> list[dict[str, Any]]:
        """The fold.json of each finished fold."""
        return [fold.info() for run in self.runs for fold in run.stored.folds()]

    @cached_property
    def _f1_intervals(self) -> tuple[Estimate, list[Estimate]]:
        if len(self.scored) > 1:
            return f1_intervals(stacked(self.tallies))
        return (self.scored or [self.runs[0].so_far()])[0].intervals

    @cached_property
    def _auc_intervals(self) -> tuple[Estimate, list[Estimate]]:
        if len(self.scored) < 2:
            return self.scored[0]._auc_intervals if self.scored else (NO_ESTIMATE, [])
        if self.testable:
            return auc_intervals([run._ranks() for run in self.scored])
        by_class = mean_defined(np.array([run.per_class["auc"] for run in self.scored]), axis=0)
        macro, *of_classes = (Estimate(float(auc), np.nan, np.nan) for auc in [self._pooled_scores.mean(), *by_class])
        return macro, of_classes

    @cached_property
    def _fold_means(self) -> pd.Series:
        return self._over_seeds(lambda run: run._by_fold(self.metric).mean())

    @cached_property
    def _pooled_scores(self) -> pd.Series:
        return self._over_seeds(lambda run: run.macro_auc if self.metric == "macro_auc" else run.macro_f1_pooled)

    @property
    def method(self) -> str:
        """Equal for the entries that differ in their scheme alone, which can also change the overlap."""
        settings = self.settings
        # A setting that an earlier release lacked is None in a later one.
        training = {key: value for key, value in settings["training"].items() if value is not None}
        parts = [training, *(settings[key] for key in ("task", "model", "preprocess", "tune")), self.share]
        parts += [{**settings["transform"], "overlap": None}, self.manifest["data"]["fingerprint"]]
        parts += [self.manifest.get("model_code"), self.row is None]
        return json.dumps([self.block.dataset, *parts], sort_keys=True)

    def _with_share(self, name: str) -> str:
        return name if self.share == 1 else f"{name}, {percent(self.share)} {worded('of training patients', [self])}"

    def _over_seeds(self, score: Callable[[Scores], float]) -> pd.Series:
        return pd.Series([score(run) for run in self.scored], dtype=float)


def meaningful_baselines(entries: Sequence[Entry]) -> list[Entry]:
    """The complete baselines of one block. On a multi-label task, `chance` takes the place of `majority`."""
    baselines = [entry for entry in entries if entry.baseline and entry.complete]
    with_chance = {e.arena for e in baselines if e.names["model"] == "chance" and e.manifest["multi_label"]}
    return [entry for entry in baselines if entry.names["model"] == "chance" or entry.arena not in with_chance]


def by_arena(entries: Sequence[Entry]) -> list[list[Entry]]:
    """The entries of one block that compete: each segmentation in turn, from its least share to all patients."""
    groups: list[list[Entry]] = []
    for same_transform in grouped(entries, lambda entry: entry.transform).values():
        by_share = grouped(same_transform, lambda entry: entry.share)
        groups += [by_share[share] for share in sorted(by_share)]
    return groups


def has_training(manifest: Mapping[str, Any]) -> bool:
    """Whether all training settings can affect the result: it is a network, or the user's code may read them."""
    if manifest["model"].get("kind") in _FITTED_BY_NO_USER_CODE:
        return False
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
    found = [entry.settings[part] for entry in entries]
    settings = [value if isinstance(value, dict) else {part: value} for value in found]
    keys = dict.fromkeys(key for own in settings for key in own if key != "path")
    return [key for key in keys if any(own.get(key) != settings[0].get(key) for own in settings)]
