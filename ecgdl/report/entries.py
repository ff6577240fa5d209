"""Entries: the lines of a table. An entry is one experiment, or several that differ in their seed alone."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ecgdl.evaluation.metrics import Tally, mean_defined
from ecgdl.evaluation.statistics import Estimate, intervals
from ecgdl.report.description import Description
from ecgdl.report.f1_variants import F1_VARIANTS, evidence_of, scores_by_fold
from ecgdl.report.formats import listed
from ecgdl.report.published import Published, published
from ecgdl.report.scores import NO_ESTIMATE, Scores
from ecgdl.report.settings import SCORE_NAMES
from ecgdl.runs.storage import DEFAULT_METRIC

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Entry(Description):
    """One model in one setting, with its scores. They are means over seeds, and provisional unless it is `complete`.

    Attributes:
        metric: The score that `pooled`, `fold_mean` and their like give.
    """

    metric: str = DEFAULT_METRIC

    @property
    def metric_name(self) -> str:
        """Such as "macro F1"."""
        return SCORE_NAMES[self.metric]

    @property
    def metric_title(self) -> str:
        """Such as "Macro F1"."""
        return self.metric_name[0].upper() + self.metric_name[1:]

    @cached_property
    def published(self) -> Published | None:
        """The figures that were published for its setting and its metric, if any."""
        return published(self.manifest) if self.metric == "macro_f1" else None

    @property
    def testable(self) -> bool:
        """Whether its metric can have an interval and a paired test. For AUC, a stored row needs its ranks."""
        return self.metric != "macro_auc" or all(run._has_ranks for run in self.runs)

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
        return self._over_seeds(lambda run: scores_by_fold(run, self.metric, "val").mean()).mean()

    @cached_property
    def fold_std(self) -> float:
        return self._over_seeds(lambda run: scores_by_fold(run, self.metric).std()).mean()

    @cached_property
    def seed_std(self) -> float:
        return self._fold_means.std()

    @cached_property
    def pooled_seed_std(self) -> float:
        """The standard deviation over seeds of the pooled score, which is the one that comparisons use."""
        return self._pooled_scores.std()

    @cached_property
    def pooled(self) -> Estimate:
        if self.metric in F1_VARIANTS and self.scored:
            return intervals([evidence_of(run, self.metric) for run in self.scored])[0]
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
    def _f1_intervals(self) -> tuple[Estimate, list[Estimate]]:
        if len(self.scored) > 1:
            return intervals([run._evidence("macro_f1") for run in self.scored])
        return (self.scored or [self.runs[0].so_far()])[0].intervals

    @cached_property
    def _auc_intervals(self) -> tuple[Estimate, list[Estimate]]:
        if len(self.scored) < 2:
            return self.scored[0]._auc_intervals if self.scored else (NO_ESTIMATE, [])
        if self.testable:
            return intervals([run._evidence("macro_auc") for run in self.scored])
        by_class = mean_defined(np.array([run.per_class["auc"] for run in self.scored]), axis=0)
        macro, *of_classes = (Estimate(float(auc), np.nan, np.nan) for auc in [self._pooled_scores.mean(), *by_class])
        return macro, of_classes

    @cached_property
    def _fold_means(self) -> pd.Series:
        return self._over_seeds(lambda run: scores_by_fold(run, self.metric).mean())

    @cached_property
    def _pooled_scores(self) -> pd.Series:
        if self.metric in F1_VARIANTS:
            return self._over_seeds(lambda run: evidence_of(run, self.metric).scores[0])
        return self._over_seeds(lambda run: run.macro_auc if self.metric == "macro_auc" else run.macro_f1_pooled)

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


def what_seeds_vary(entries: Sequence[Entry]) -> str:
    """A sentence, or nothing if no entry has several seeds."""
    repeated = [entry for entry in entries if len(entry.runs) > 1]
    with_other_folds = [entry for entry in repeated if entry.seeds_vary_folds]
    if not repeated:
        return ""
    if not with_other_folds:
        return "The seeds varied training alone, on the same folds."
    if len(with_other_folds) == len(repeated):
        return "The seeds varied the folds as well as training."
    names = listed([f"{entry.model} ({entry.block.title})" for entry in with_other_folds])
    return f"The seeds varied the folds as well as training for {names}, and training alone otherwise."


def training_s(facts: Mapping[str, Any]) -> float:
    """The seconds that a fold trained, without building and compiling where its fold.json tells them apart."""
    return max(facts["train_s"] - facts.get("compile_s", 0), 0.0)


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
