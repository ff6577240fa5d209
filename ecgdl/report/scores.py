"""The scores of one experiment, from its stored predictions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.errors import InputError, unknown, warn
from ecgdl.evaluation.metrics import Ranking, Tally, class_f1, ratio
from ecgdl.evaluation.statistics import Estimate, f1_intervals
from ecgdl.report import html
from ecgdl.runs.fold_scores import CLASS_METRICS, SplitScores, read_split
from ecgdl.runs.storage import StoredExperiment

SPLITS = ("test", "val", "train")
# Pooled AUC is exact up to this many distinct probabilities. Past it, near ones are tied to bound memory.
_EXACT_VALUES = 500_000
_CURVE_POINTS = 600


@dataclass(frozen=True, eq=False)
class Pooled:
    """One split over all finished folds. `rankings` keep just enough points to draw each class's curves."""

    tally: Tally
    scores: SplitScores
    rankings: list[Ranking]


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """The scores of one experiment. They are of the test patients unless a split is named.

    Until every fold is done, the scores of the whole experiment are NaN and its tables are empty;
    `so_far()` gives those of the finished folds.
    """

    stored: StoredExperiment
    _folds: Mapping[str, Mapping[int, SplitScores]]
    _pooled: Mapping[str, Pooled]
    _items: int
    _provisional: bool = False

    @classmethod
    def of(cls, stored: StoredExperiment) -> "Scores":
        """Read an experiment's predictions, one split of one fold at a time."""
        folds: dict[str, dict[int, SplitScores]] = {split: {} for split in SPLITS}
        pooled, items, finished = {}, 0, stored.folds()
        for split in SPLITS if stored.manifest["settings"].get("score_train") else SPLITS[:2]:
            tallies: list[Tally] = []
            together: list[Ranking] = []
            for fold in finished:
                tally, rankings, digest = read_split(stored.manifest, fold, split)
                if split != "test" and not len(tally.patients):
                    continue
                folds[split][fold.index] = SplitScores.of(tally, rankings)
                tallies = [Tally.merged([*tallies, tally])]
                added = [a + b for a, b in zip(together, rankings, strict=True)] if together else rankings
                together = [ranking.thinned(_EXACT_VALUES) for ranking in added]
                items += digest if split == "test" else 0
            if tallies and len(tallies[0].patients):
                curves = [ranking.thinned(_CURVE_POINTS) for ranking in together]
                pooled[split] = Pooled(tallies[0], SplitScores.of(tallies[0], together), curves)
        return cls(stored, folds, pooled, items % 2**64)

    @property
    def name(self) -> str:
        """The name of the experiment's folder."""
        return self.stored.name

    @property
    def classes(self) -> list[str]:
        """The task's class names, in order."""
        return list(self.stored.manifest["classes"])

    @property
    def folds(self) -> int:
        """How many folds a complete run has."""
        return self.stored.manifest["folds"]

    @property
    def folds_done(self) -> int:
        """How many folds are stored."""
        return len(self._folds["test"])

    @property
    def complete(self) -> bool:
        """Whether every fold is stored."""
        return self.folds_done == self.folds

    @property
    def optimistic(self) -> bool:
        """Whether the model was trained on data of the patients it was tested on."""
        return bool(self.stored.manifest["optimistic"])

    def so_far(self) -> "Scores":
        """The provisional scores of the folds that are done."""
        return self if self.complete else replace(self, _provisional=True)

    @property
    def macro_f1(self) -> float:
        """The mean over folds of macro F1."""
        return float(self._fold_f1().mean())

    @property
    def macro_f1_std(self) -> float:
        """The sample standard deviation over folds; NaN for one fold."""
        return float(self._fold_f1().std())

    @property
    def val_macro_f1(self) -> float:
        """The mean over folds of macro F1 on the validation patients: the score to choose settings by."""
        scores = [fold.overall["macro_f1"] for fold in self._folds["val"].values()] if self._shown() else []
        return float(pd.Series(scores, dtype=float).mean())

    @property
    def macro_f1_pooled(self) -> float:
        """Macro F1 of all test predictions together."""
        part = self.pooled()
        return part.scores.overall["macro_f1"] if part else np.nan

    @property
    def ci_low(self) -> float:
        """The low end of the 95% interval of `macro_f1_pooled`, from a bootstrap over patients."""
        return self.intervals[0].low

    @property
    def ci_high(self) -> float:
        """The high end of that interval."""
        return self.intervals[0].high

    @property
    def accuracy(self) -> float:
        """The share of all test items that got exactly the right class or classes."""
        part = self.pooled()
        return part.tally.accuracy if part else np.nan

    @property
    def per_fold(self) -> pd.DataFrame:
        """A row for each finished fold: `items`, `macro_f1`, `accuracy` and the other macro scores."""
        rows = [{"fold": index, "items": fold.items, **fold.overall} for index, fold in self._folds["test"].items()]
        return pd.DataFrame(rows or {"fold": [], "items": [], "macro_f1": []}).set_index("fold")

    def per_fold_and_class(self, metric: str = "f1") -> pd.DataFrame:
        """A score of `per_class`, with a row for each finished fold and a column for each class."""
        if metric not in CLASS_METRICS:
            raise InputError(unknown("metric", metric, CLASS_METRICS))
        tests = self._folds["test"]
        values = [fold.by_class[metric] for fold in tests.values()]
        return pd.DataFrame(values, index=pd.Index(tests, name="fold"), columns=self.classes, dtype=float)

    @property
    def per_class(self) -> pd.DataFrame:
        """A row for each class: its pooled scores, the interval of its F1, and how many patients carry it.

        `f1_mean` and `auc_mean` are means over the folds in which they are defined. Pooled AUC ranks the
        probabilities of different folds' models together, which tends to lower it.
        """
        index, part = pd.Index(self.classes, name="class"), self.pooled()
        if not part:
            return pd.DataFrame(
                columns=[*CLASS_METRICS, "f1_low", "f1_high", "patients", "f1_mean", "auc_mean"],
                index=index[:0],
            )
        return pd.DataFrame(part.scores.by_class, index=index).assign(
            f1_low=[estimate.low for estimate in self.intervals[1]],
            f1_high=[estimate.high for estimate in self.intervals[1]],
            patients=(part.tally.support > 0).sum(axis=0),
            f1_mean=self.per_fold_and_class("f1").mean(),
            auc_mean=self.per_fold_and_class("auc").mean(),
        )

    @property
    def per_patient(self) -> pd.DataFrame:
        """A row for each patient: `items`, `errors`, `accuracy`, `support_<class>` and `f1_<class>`.

        F1 is missing for a class that the patient does not have.
        """
        part = self.pooled()
        if not part:
            return pd.DataFrame(columns=["items", "errors", "accuracy"])
        tally = part.tally
        f1 = np.where(tally.support > 0, class_f1(tally.counts), np.nan)
        columns = {
            "items": tally.items,
            "errors": tally.items - tally.correct,
            "accuracy": ratio(tally.correct, tally.items),
            **{f"support_{name}": tally.support[:, index] for index, name in enumerate(self.classes)},
            **{f"f1_{name}": f1[:, index] for index, name in enumerate(self.classes)},
        }
        return pd.DataFrame(columns, index=pd.Index(tally.patients, name="patient"))

    @property
    def confusion(self) -> pd.DataFrame:
        """Pooled counts, truth by prediction; empty for a multi-label task.

        With detected peaks, a last row counts false beats and a last column missed ones.
        """
        part = self.pooled()
        if not part or part.tally.confusion is None:
            return pd.DataFrame()
        matrix = part.tally.confusion
        size = len(self.classes) + bool(matrix[-1].any() or matrix[:, -1].any())
        return pd.DataFrame(
            matrix[:size, :size],
            index=pd.Index([*self.classes, "(no beat)"][:size], name="label"),
            columns=pd.Index([*self.classes, "(missed)"][:size], name="predicted"),
        )

    @property
    def one_class_folds(self) -> list[int]:
        """The folds that gave every test item the same answer, some of them wrongly."""
        return [index for index, fold in self._folds["test"].items() if fold.one_class]

    def long(self) -> pd.DataFrame:
        """Every score of every split, as in scores.csv. The fold "pooled" is there once all are done."""
        rows: list[tuple[Any, ...]] = [
            (index, split, *value)
            for split, folds in self._folds.items()
            for index, fold in folds.items()
            for value in fold.values(self.classes)
        ]
        for split, part in self._pooled.items() if self.complete else []:
            rows += [("pooled", split, *value) for value in part.scores.values(self.classes)]
        frame = pd.DataFrame(rows, columns=["fold", "split", "metric", "class", "value"])
        frame.insert(0, "experiment", self.name)
        return frame

    def pooled(self, split: str = "test") -> Pooled | None:
        """The counts of a split over all folds; None if there are none, or the experiment is partial."""
        if split not in SPLITS:
            raise InputError(unknown("split", split, SPLITS))
        return self._pooled.get(split) if self._shown() else None

    @property
    def intervals(self) -> tuple[Estimate, list[Estimate]]:
        """Pooled macro F1 and the F1 of each class, with their intervals."""
        return self._intervals if self.pooled() else (Estimate(np.nan, np.nan, np.nan), [])

    def same_items(self, other: "Scores") -> bool:
        """Whether both were tested on the same segments of the same patients, with the same labels."""
        return (self._items, self.classes) == (other._items, other.classes)

    def __repr__(self) -> str:
        marks = ", optimistic" if self.optimistic else ""
        if self.stored.suspect:
            marks += ", suspect"
        if self.stored.manifest["model"].get("kind") == "answers":
            marks += ", trained elsewhere"
        if not self.complete:
            return f"Scores({self.name}: partial, {self.folds_done} of {self.folds} folds done{marks})"
        return (
            f"Scores({self.name}: macro F1 {self.macro_f1:.3f}, pooled {self.macro_f1_pooled:.3f}, "
            f"95% interval {self.ci_low:.3f} to {self.ci_high:.3f}{marks})"
        )

    def _repr_html_(self) -> str | None:
        return html.view(self)

    def _shown(self) -> bool:
        if not self.complete and not self._provisional:
            warn(
                f"{self.name} is partial ({self.folds_done} of {self.folds} folds), so it has no score yet. "
                "Run it again to finish it, or call so_far() on its scores."
            )
        return self.complete or self._provisional

    def _fold_f1(self) -> pd.Series:
        return self.per_fold["macro_f1"] if self._shown() else pd.Series([], dtype=float)

    @cached_property
    def _intervals(self) -> tuple[Estimate, list[Estimate]]:
        return f1_intervals(self._pooled["test"].tally.counts[:, None])
