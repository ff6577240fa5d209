"""Coverage of the 95% intervals, and the false verdicts and power of the paired test, in simulated studies.

    python benchmarks/coverage.py [--studies 1000] [--seed 0] [--rows 0 1 ...]

The patients are drawn from those of the stored rows, and every training has its own luck. Prints Markdown.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import optimize

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.populations import Answers, Kinds, Rankings
from ecgdl.evaluation.evidence import Evidence
from ecgdl.evaluation.paired import PairedTest, permutation_p, shares_of_difference
from ecgdl.evaluation.statistics import ALPHA, Estimate, difference_interval, intervals

# The level that a pair has to reach against the nine baselines of bench-mitdb-beats.
CORRECTED = ALPHA / 9
_SKILLS = (-8, 5)


@dataclass(frozen=True)
class Design:
    """A study of two models.

    Attributes:
        seeds: How many each model has.
        luck: For each model, the standard deviation of a training's skill.
        same_folds: Whether every seed has the same folds.
    """

    title: str
    population: Answers | Rankings
    patients: int
    folds: int = 1
    seeds: tuple[int, int] = (1, 1)
    luck: tuple[float, float] = (0.3, 0.3)
    same_folds: bool = True

    @property
    def as_fitted(self) -> bool:
        """Whether the study can speak only of two fits. Their luck is then part of the truth, so none is drawn."""
        return self.folds == 1 and self.seeds == (1, 1)

    def study(self, rng: np.random.Generator, skills: Sequence[float]) -> tuple[list[Evidence], list[Evidence], int]:
        """The runs of two models of these skills, and the number of test items."""
        kinds = self.population.kinds
        drawn = rng.integers(len(kinds.items), size=self.patients)
        dealings = [rng.permutation(self.patients) % self.folds for _ in range(max(self.seeds))]
        folds = np.array(dealings[:1] * len(dealings) if self.same_folds else dealings)
        models = []
        for mean, seeds, luck in zip(skills, self.seeds, self.luck, strict=True):
            runs = self.population.runs(rng, drawn, folds[:seeds], mean + luck * self._luck(rng, seeds))
            models.append([replace(run, dealing=fold.tobytes()) for run, fold in zip(runs, folds, strict=False)])
        return models[0], models[1], int(kinds.items[drawn].sum())

    def truth(self, side: int, skill: float = 0) -> np.ndarray:
        """(classes,) a method's score in the whole population, as a mean over the luck of its trainings."""
        return self.population.truth(skill + self.luck[side] * self._many_lucks).mean(axis=0)

    def skills_apart_by(self, lead: float) -> tuple[float, float]:
        """The skills at which the first method truly has this lead. Each gives half of it, as far as there is room."""
        usual = self.truth(0).mean()
        ahead = usual + min(lead, 1 - usual) / 2
        return self._skill_for(0, ahead), self._skill_for(1, ahead - lead)

    def _skill_for(self, side: int, score: float) -> float:
        """NaN if no skill gives so low a score."""
        if score < self.truth(side, _SKILLS[0]).mean():
            return np.nan
        return optimize.brentq(lambda skill: self.truth(side, skill).mean() - score, *_SKILLS, xtol=1e-6)

    def seed_sd(self) -> float:
        """How much the true macro score of one training of the first model varies."""
        return self.population.truth(self.luck[0] * self._many_lucks[:, :1]).mean(axis=1).std()

    @cached_property
    def _many_lucks(self) -> np.ndarray:
        lucks = self._luck(np.random.default_rng(0), 1000)
        return np.concatenate([lucks, -lucks])

    def _luck(self, rng: np.random.Generator, seeds: int) -> np.ndarray:
        """(seeds, folds, classes) of variance 1, of which half is common to the classes."""
        classes = len(self.population.kinds.auc)
        luck = rng.normal(size=(seeds, self.folds, 1)) + rng.normal(size=(seeds, self.folds, classes))
        return luck * (0 if self.as_fitted else np.sqrt(0.5))


def simulate(design: Design, studies: int, seed: int = 0) -> dict[str, float]:
    """The columns of the table, by their headings."""
    rng = np.random.default_rng(seed)
    truth, rarest = design.truth(0), design.population.kinds.support.sum(axis=0).argmin()
    equal_skills = design.skills_apart_by(0)
    outcomes, detectable = [], []
    for _ in range(studies):
        first, second, items = design.study(rng, equal_skills)
        (macro, by_class), test = intervals(first), PairedTest.of(first, second)
        # A class that has no score in a study is no part of its macro score, and has no interval.
        scored = [not np.isnan(estimate.value) for estimate in by_class]
        outcomes.append(
            {
                "Macro": _holds(macro, truth[scored].mean()),
                "Rarest class": _holds(by_class[rarest], truth[rarest]) if scored[rarest] else np.nan,
                "Width": macro.high - macro.low,
                "False verdicts": test.p_value < ALPHA,
                "Without luck": permutation_p(shares_of_difference(first, second)) < ALPHA,
            }
        )
        detectable.append([test.detectable(items, alpha) for alpha in (ALPHA, CORRECTED)])
    columns = {key: float(np.nanmean([outcome[key] for outcome in outcomes])) for key in outcomes[0]}
    if design.as_fitted:
        # The permutation test alone is right at 5%, with no slack, so it takes more studies to tell it from 6%.
        columns["False verdicts"] = columns["Without luck"] = false_verdicts(design, 3 * studies, seed)
    alone, corrected = np.median(detectable, axis=0)
    columns["Could find"], columns["Could find, of 9"] = alone, corrected
    columns["Power"], columns["Difference"] = _with_a_true_lead(design, alone, ALPHA, studies, rng)
    columns["Power, of 9"], _ = _with_a_true_lead(design, corrected, CORRECTED, studies // 4, rng)
    return columns


def false_verdicts(design: Design, studies: int, seed: int) -> float:
    """The share of studies in which two equally good models are distinguishable."""
    rng, skills = np.random.default_rng([seed, 1]), design.skills_apart_by(0)
    pairs = (design.study(rng, skills)[:2] for _ in range(studies))
    return float(np.mean([PairedTest.of(*pair).p_value < ALPHA for pair in pairs]))


def _with_a_true_lead(
    design: Design, lead: float, alpha: float, studies: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The shares of studies that find the lead, and whose interval holds it."""
    skills = design.skills_apart_by(lead)
    if np.isnan(skills).any():
        return np.nan, np.nan
    outcomes = []
    for _ in range(studies):
        first, second, _ = design.study(rng, skills)
        gap = difference_interval(first, second)
        outcomes.append((PairedTest.of(first, second).p_value < alpha and gap.value > 0, _holds(gap, lead)))
    found, held = np.mean(outcomes, axis=0)
    return found, held


def _holds(estimate: Estimate, truth: float) -> bool:
    return estimate.low <= truth <= estimate.high


def designs() -> list[Design]:
    """The rows of the table."""
    mitdb = {"dataset": "mitdb", "evaluation": "inter-patient"}
    beat_kinds = Kinds.stored(**mitdb, task="form", transform="beats2.4s")
    cinc_kinds, ptbxl_kinds = Kinds.stored(dataset="cinc2017", model="contextnet"), Kinds.stored(dataset="ptbxl")
    label_kinds = Kinds.with_rare_classes(20)
    beats, cinc, ptbxl = Answers(beat_kinds), Answers(cinc_kinds), Answers(ptbxl_kinds)
    rhythm = Answers(Kinds.stored(**mitdb, task="rhythm-reduced", transform="windows10s"))
    ds2 = Answers(Kinds.stored(dataset="mitdb", evaluation="holdout"))
    ranked_beats, ranked_ptbxl = Rankings(beat_kinds.thinned(50)), Rankings(ptbxl_kinds)
    slight = (0.15, 0.15)
    return [
        Design("MIT-BIH beats", beats, 47, folds=10),
        Design("MIT-BIH beats", beats, 47, folds=10, luck=(0.8, 0.8)),
        Design("MIT-BIH beats", beats, 40, folds=5),
        Design("MIT-BIH beats", beats, 125, folds=10),
        Design("MIT-BIH beats", beats, 12, folds=3),
        Design("MIT-BIH beats, folds by seed", beats, 47, folds=10, seeds=(3, 3), same_folds=False),
        Design("MIT-BIH rhythm", rhythm, 47, folds=10),
        Design("CinC 2017", cinc, 1000, folds=10),
        Design("CinC 2017", cinc, 1000, folds=3),
        Design("MIT-BIH DS2", ds2, 22),
        Design("MIT-BIH DS2", ds2, 22, seeds=(3, 3)),
        Design("MIT-BIH beats", beats, 47),
        Design("MIT-BIH beats", beats, 47, seeds=(3, 3)),
        Design("PTB-XL", ptbxl, 40),
        Design("PTB-XL", ptbxl, 236, seeds=(2, 2)),
        Design("CinC 2017", cinc, 1000, seeds=(5, 5)),
        Design("CinC 2017", cinc, 1000, seeds=(3, 1)),
        Design("CinC 2017, one model has no luck", cinc, 1000, seeds=(3, 3), luck=(0.3, 0)),
        Design("20 labels, many rare", Answers(label_kinds), 500),
        Design("MIT-BIH beats", ranked_beats, 47, folds=10),
        Design("MIT-BIH beats", ranked_beats, 47),
        Design("CinC 2017", Rankings(cinc_kinds), 500, folds=5),
        Design("PTB-XL", ranked_ptbxl, 40),
        Design("PTB-XL", ranked_ptbxl, 236),
        Design("PTB-XL", ranked_ptbxl, 236, seeds=(3, 3), luck=slight),
        Design("PTB-XL", ranked_ptbxl, 236, seeds=(3, 1), luck=slight),
        Design("20 labels, many rare", Rankings(label_kinds), 500),
    ]


_SHARES = ("Macro", "Rarest class", "Difference", "False verdicts", "Without luck", "Power", "Power, of 9")
_COLUMNS = (*_SHARES[:3], "Width", *_SHARES[3:5], "Could find", "Power", "Could find, of 9", "Power, of 9")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rows", type=int, nargs="+", help="only these rows, counted from 0")
    options = parser.parse_args()
    print(f"| Population | Score | Patients | Folds | Seeds | Seed SD | {' | '.join(_COLUMNS)} |")
    print("|---|---|" + "--:|" * (4 + len(_COLUMNS)))
    for index, design in enumerate(designs()):
        if options.rows and index not in options.rows:
            continue
        found = simulate(design, options.studies, options.seed + index)
        cells = [design.title, design.population.metric, f"{design.patients:,}", str(design.folds)]
        cells += ["{} and {}".format(*design.seeds), "" if design.as_fitted else f"{design.seed_sd():.3f}"]
        for heading in _COLUMNS:
            cells.append(
                format(found[heading], ".1%" if heading in _SHARES else ".3f") if np.isfinite(found[heading]) else "-"
            )
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
