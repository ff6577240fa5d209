"""The scores of one experiment, from its stored predictions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.errors import InputError, some, unknown, warn
from ecgdl.evaluation.auc import auc_evidence
from ecgdl.evaluation.evidence import Evidence, f1_evidence
from ecgdl.evaluation.luck import SAME_PATIENTS
from ecgdl.evaluation.metrics import class_f1, ratio
from ecgdl.evaluation.statistics import Estimate, intervals
from ecgdl.reference.row import StoredRow
from ecgdl.report import html
from ecgdl.runs.fold_scores import (
    CLASS_METRICS,
    SPLITS,
    ExternalExperiment,
    Pooled,
    SplitScores,
    StressedExperiment,
    external_sets,
    read_ranks,
    read_scores,
    stress_levels,
)
from ecgdl.runs.storage import StoredExperiment

NO_ESTIMATE = Estimate(np.nan, np.nan, np.nan)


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
    _kept_evidence: dict[str, Evidence] = field(default_factory=dict)
    _kept_under_noise: dict[tuple[str, float], "Scores"] = field(default_factory=dict)
    _kept_external: dict[str, "Scores"] = field(default_factory=dict)

    @classmethod
    def of(cls, stored: StoredExperiment) -> "Scores":
        """Read an experiment's predictions, one split of one fold at a time. A stored row has its scores already."""
        scores = stored.scores if isinstance(stored, StoredRow) else read_scores(stored)
        return cls(stored, scores.folds, scores.pooled, scores.test_items)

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

    def under_noise(self, noise: str, snr_db: float) -> "Scores":
        """The test scores at one kind and level of the experiment's `stress`, such as `under_noise("em", 6)`."""
        level, levels = (noise, snr_db), stress_levels(self.stored)
        if level not in levels:
            has = some((f"{kind} at {ratio_db:g} dB" for kind, ratio_db in levels), 20) or "no stress test"
            raise InputError(f"{self.name} was not scored with {noise} at {snr_db} dB. It has {has}.")
        if level not in self._kept_under_noise:
            # More folds may have ended since these scores were read.
            stressed = StressedExperiment.of(self.stored, noise, snr_db, set(self._folds["test"]))
            self._kept_under_noise[level] = Scores.of(stressed)
        scores = self._kept_under_noise[level]
        return scores.so_far() if self._provisional else scores

    @property
    def external_sets(self) -> list[str]:
        """The names of the experiment's external sets."""
        return list(external_sets(self.stored))

    def on_external(self, name: str) -> "Scores":
        """The scores on an external set, over the classes that it has. The answers of all folds' models are pooled."""
        if name not in self.external_sets:
            raise InputError(
                f"{self.name} was not scored on {name}. It has {some(self.external_sets) or 'no external set'}."
            )
        if name not in self._kept_external:
            self._kept_external[name] = Scores.of(ExternalExperiment.of(self.stored, name, set(self._folds["test"])))
        scores = self._kept_external[name]
        return scores.so_far() if self._provisional else scores

    @property
    def macro_f1(self) -> float:
        """The mean over folds of macro F1, which is for comparing with the ECGDL paper."""
        return float(self._by_fold("macro_f1").mean())

    @property
    def macro_f1_std(self) -> float:
        """The sample standard deviation over folds; NaN for one fold."""
        return float(self._by_fold("macro_f1").std())

    @property
    def val_macro_f1(self) -> float:
        """The mean over folds of macro F1 on the validation patients: the score to choose settings by."""
        return float(self._by_fold("macro_f1", "val").mean())

    @property
    def macro_f1_pooled(self) -> float:
        """Macro F1 of all test predictions together: the headline score."""
        part = self.pooled()
        return part.scores.overall["macro_f1"] if part else np.nan

    @property
    def ci_low(self) -> float:
        """The low end of the 95% interval of `macro_f1_pooled`."""
        return self.intervals[0].low

    @property
    def ci_high(self) -> float:
        """The high end of that interval."""
        return self.intervals[0].high

    @property
    def macro_auc(self) -> float:
        """Macro AUC over the pairs of test items that share a fold, without the classes in `auc_left_out`."""
        part = self.pooled()
        return part.scores.overall["macro_auc"] if part else np.nan

    @property
    def macro_auc_ci_low(self) -> float:
        """The low end of the 95% interval of `macro_auc`."""
        return self._auc_intervals[0].low if self.pooled() else np.nan

    @property
    def macro_auc_ci_high(self) -> float:
        """The high end of that interval."""
        return self._auc_intervals[0].high if self.pooled() else np.nan

    @property
    def auc_left_out(self) -> list[str]:
        """The classes that have no AUC, since no test fold has items both with and without them."""
        part = self.pooled()
        by_class = zip(self.classes, part.scores.by_class["auc"], strict=True) if part else ()
        return [name for name, auc in by_class if np.isnan(auc)]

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
    def predicted_per_fold(self) -> pd.DataFrame:
        """How many test items were given each class, with a row for each finished fold."""
        tests = self._folds["test"]
        answered = [fold.answered for fold in tests.values()]
        return pd.DataFrame(answered, index=pd.Index(tests, name="fold"), columns=self.classes, dtype=int)

    @property
    def per_class(self) -> pd.DataFrame:
        """A row for each class: its pooled scores, the interval of its F1, and how many patients carry it.

        `f1_mean` and `auc_mean` are means over the folds in which they are defined. `auc` and
        `average_precision` are such means too, but weight each fold by its pairs of an item with the class and one
        without.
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
        return self._intervals if self.pooled() else (NO_ESTIMATE, [])

    def same_items(self, other: "Scores") -> bool:
        """Whether both were tested on the same segments of the same patients, with the same labels."""
        return (self._items, self.classes) == (other._items, other.classes)

    def __repr__(self) -> str:
        marks = ", optimistic" if self.optimistic else ""
        if self.stored.suspect:
            marks += ", suspect"
        if self.stored.manifest["model"]["kind"] == "answers":
            marks += ", trained elsewhere"
        if isinstance(self.stored, StressedExperiment):
            marks += f", with {self.stored.noise} at {self.stored.snr_db:g} dB"
        if isinstance(self.stored, ExternalExperiment):
            marks += f", on {self.stored.dataset}"
        if isinstance(self.stored, StoredRow):
            marks += ", stored"
        if not self.complete:
            return f"Scores({self.name}: partial, {self.folds_done} of {self.folds} folds done{marks})"
        return (
            f"Scores({self.name}: macro F1 {self.macro_f1_pooled:.3f}, "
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

    def _by_fold(self, metric: str, split: str = "test") -> pd.Series:
        scores = [fold.overall[metric] for fold in self._folds[split].values()] if self._shown() else []
        return pd.Series(scores, dtype=float)

    @property
    def _has_ranks(self) -> bool:
        """Whether AUC can have an interval and a test. A stored row may keep counts alone."""
        return not isinstance(self.stored, StoredRow) or self.stored.ranks is not None

    def _evidence(self, metric: str) -> Evidence:
        """What the intervals and tests of "macro_f1" or "macro_auc" take. There is a finished fold."""
        if metric not in self._kept_evidence:
            # More folds may have ended since these scores were read.
            folds = [fold for fold in self.stored.folds() if fold.index in self._folds["test"]]
            if metric == "macro_auc":
                ranks = (
                    self.stored.ranks if isinstance(self.stored, StoredRow) else read_ranks(self.stored.manifest, folds)
                )
                assert ranks is not None
                evidence = auc_evidence(ranks)
            else:
                tally = self._pooled["test"].tally
                fold_counts = np.array([scores.counts for scores in self._folds["test"].values()])
                evidence = f1_evidence(tally.patients, tally.counts, fold_counts)
            dealing = tuple(frozenset(fold.split()["test"]) for fold in folds)
            self._kept_evidence[metric] = replace(
                evidence,
                dealing=SAME_PATIENTS if isinstance(self.stored, ExternalExperiment) else dealing,
                constant=self.stored.manifest["names"]["model"] == "majority",
            )
        return self._kept_evidence[metric]

    @cached_property
    def _auc_intervals(self) -> tuple[Estimate, list[Estimate]]:
        scores = self._pooled["test"].scores
        if self._has_ranks:
            return intervals([self._evidence("macro_auc")])
        by_class = [Estimate(float(auc), np.nan, np.nan) for auc in scores.by_class["auc"]]
        return Estimate(scores.overall["macro_auc"], np.nan, np.nan), by_class

    @cached_property
    def _intervals(self) -> tuple[Estimate, list[Estimate]]:
        return intervals([self._evidence("macro_f1")])
