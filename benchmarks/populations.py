"""Simulated patients and models for benchmarks/coverage.py, shaped by the stored rows.

A model has a skill for each class, which is 0 for the stored models. A training's luck adds to it. Each population can
tell the true score of any skill.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ecgdl.evaluation.auc import Ranks, auc_evidence
from ecgdl.evaluation.evidence import Evidence, f1_evidence
from ecgdl.evaluation.metrics import FN, FP, TP, class_f1, ratio
from ecgdl.reference.reading import open_rows


@dataclass(frozen=True, eq=False)
class Kinds:
    """The kinds of patient that a study draws from, with replacement.

    Attributes:
        items: (kinds,) how many items each has.
        counts: (kinds, classes, 3) the true positives, false positives and false negatives of a typical model.
        auc: (classes,) that model's AUC.
    """

    items: np.ndarray
    counts: np.ndarray
    auc: np.ndarray

    @classmethod
    def stored(cls, **names: str) -> "Kinds":
        """The test patients of the bundled rows that have these names, with the mean of those models' results."""
        pooled = [row.scores.pooled["test"] for row in open_rows(True, names)]
        counts = np.mean([part.tally.counts for part in pooled], axis=0)
        return cls(pooled[0].tally.items, counts, np.mean([part.scores.by_class["auc"] for part in pooled], axis=0))

    @classmethod
    def with_rare_classes(cls, classes: int) -> "Kinds":
        """Single records with many labels, from 40% down to 0.5% of them. The rarer ones are found less often."""
        rng, shares = np.random.default_rng(0), np.geomspace(0.4, 0.005, classes)
        sensitivity = np.linspace(0.85, 0.15, classes)
        has_class = rng.random((20_000, classes)) < shares
        answered = rng.random(has_class.shape) < np.where(has_class, sensitivity, shares * (1 - sensitivity))
        counts = np.stack([has_class & answered, ~has_class & answered, has_class & ~answered], axis=-1)
        return cls(np.ones(len(counts), int), counts.astype(float), np.linspace(0.96, 0.88, classes))

    @cached_property
    def support(self) -> np.ndarray:
        """(kinds, classes) how many items have each class."""
        return np.rint(self.counts[..., TP] + self.counts[..., FN]).astype(int)

    def thinned(self, factor: int) -> "Kinds":
        """The same with fewer items each, which are quicker to rank. A carrier of a class stays one."""
        support = -(-self.support // factor)
        counts = np.stack([support, 0 * support, 0 * support], axis=-1)
        return replace(self, items=support.sum(axis=1), counts=counts)


@dataclass(frozen=True, eq=False)
class Answers:
    """Models that are scored by F1. Skill adds to the log-odds of each right answer."""

    kinds: Kinds
    metric = "F1"
    # How much a patient suits one model more than another, as a standard deviation of log-odds.
    suitability_sd = 1.0

    def runs(
        self, rng: np.random.Generator, drawn: np.ndarray, folds: np.ndarray, skills: np.ndarray
    ) -> list[Evidence]:
        """One model's runs on the (patients,) kinds `drawn`.

        Args:
            folds: (seeds, patients) the fold that tests each patient.
            skills: (seeds, folds, classes) the skill of each training.
        """
        sizes, log_odds = self._sizes[drawn], self._log_odds[drawn]
        # Most of it belongs to the method, and the rest to each seed.
        suitability = rng.normal(0, 0.8 * self.suitability_sd, sizes.shape)
        runs = []
        for fold, skill in zip(folds, skills, strict=True):
            own = rng.normal(0, 0.6 * self.suitability_sd, sizes.shape)
            right = rng.binomial(sizes, expit(log_odds + suitability + own + skill[fold][..., None]))
            counts = self._counts(sizes, right)
            fold_counts = np.tensordot(np.eye(len(skill), dtype=int)[fold].T, counts, 1)
            runs.append(f1_evidence(np.arange(len(drawn)), counts, fold_counts))
        return runs

    def truth(self, skills: np.ndarray) -> np.ndarray:
        """(..., classes) the whole population's F1 under (..., folds, classes) skills, with the folds pooled."""
        steps, expected = self._expected_counts
        counts = np.empty((*skills.shape, 3))
        for index, outcome in np.ndindex(counts.shape[-2:]):
            counts[..., index, outcome] = np.interp(skills[..., index], steps, expected[:, index, outcome])
        return class_f1(counts.sum(axis=-3))

    @cached_property
    def _sizes(self) -> np.ndarray:
        """(kinds, classes, 2) the items that have each class, and those that have not."""
        return np.stack([self.kinds.support, self.kinds.items[:, None] - self.kinds.support], axis=-1)

    @cached_property
    def _log_odds(self) -> np.ndarray:
        """(kinds, classes, 2) of a right answer for those items. An item more, of the usual rate, keeps it finite."""
        wrong = self.kinds.counts[..., [FN, FP]]
        usual = np.clip(ratio(wrong.sum(axis=0), self._sizes.sum(axis=0)), 1e-4, 1 - 1e-4)
        return -logit((wrong + usual) / (self._sizes + 1))

    @cached_property
    def _expected_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """(steps,) skills, and the (steps, classes, 3) counts that each gives in the whole population."""
        steps = np.linspace(-12, 6, 361)
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        right = np.empty((len(steps), *self._sizes.shape[1:]))
        for index, side in np.ndindex(right.shape[1:]):
            log_odds, kind = np.unique(self._log_odds[:, index, side], return_inverse=True)
            rates = expit(steps[:, None, None] + log_odds[:, None] + self.suitability_sd * nodes) @ weights
            right[:, index, side] = rates @ np.bincount(kind, self._sizes[:, index, side]) / weights.sum()
        return steps, self._counts(self._sizes.sum(axis=0), right)

    @staticmethod
    def _counts(sizes: np.ndarray, right: np.ndarray) -> np.ndarray:
        wrong = sizes - right
        return np.stack([right[..., 0], wrong[..., 1], wrong[..., 0]], axis=-1)


@dataclass(frozen=True, eq=False)
class Rankings:
    """Models that are scored by AUC. Skill adds to the scores of a class's items, in standard deviations of noise."""

    kinds: Kinds
    metric = "AUC"
    # Standard deviations: of the shift in all scores of a patient, and of that in the scores of their class's items.
    bias_sd, ease_sd = 0.5, 0.8

    def runs(
        self, rng: np.random.Generator, drawn: np.ndarray, folds: np.ndarray, skills: np.ndarray
    ) -> list[Evidence]:
        """As `Answers.runs`. Half of each variance is shared by all models, as the same patients are hard for all."""
        items, support = self.kinds.items[drawn], self.kinds.support[drawn]
        patient = np.repeat(np.arange(len(drawn)), items)
        place = np.arange(len(patient)) - (np.cumsum(items) - items)[patient]
        targets = place[:, None] < support[patient]

        def noise(source: np.random.Generator) -> np.ndarray:
            bias, ease = (source.normal(0, sd, support.shape)[patient] for sd in (self.bias_sd, self.ease_sd))
            return bias + ease * targets + source.normal(size=targets.shape)

        lasting = np.sqrt(0.5) * noise(np.random.default_rng(drawn)) + np.sqrt(0.3) * noise(rng)
        runs = []
        for fold, skill in zip(folds, skills, strict=True):
            scores = (self._separation + skill[fold[patient]]) * targets + lasting + np.sqrt(0.2) * noise(rng)
            runs.append(auc_evidence(Ranks.of(patient, fold[patient], targets, scores)))
        return runs

    def truth(self, skills: np.ndarray) -> np.ndarray:
        """(..., classes) the AUC between items of different patients, under (..., folds, classes) skills."""
        return ndtr((self._separation + skills) / self._spread).mean(axis=-2)

    @cached_property
    def _spread(self) -> float:
        return np.sqrt(2 + 2 * self.bias_sd**2 + self.ease_sd**2)

    @cached_property
    def _separation(self) -> np.ndarray:
        return ndtri(self.kinds.auc) * self._spread
