"""How often the interval of macro AUC holds the true value, how often its test errs, and how long both take.

Usage: python benchmarks/auc.py [STUDIES]
"""

import sys
import time
from typing import NamedTuple

import numpy as np

from ecgdl.evaluation.auc import Ranks, auc_difference_interval, auc_intervals, auc_permutation_p


class Population(NamedTuple):
    """Patients who have so many items each. `shares` is how common each class is."""

    title: str
    patients: int
    items: int
    shares: tuple[float, ...]


COVERAGE = [
    Population("47 patients of 30 items", 47, 30, (0.4, 0.15, 0.05)),
    Population("200 patients of 1 item", 200, 1, (0.4, 0.25, 0.1)),
]
TIMES = [
    Population("2,200 records, 71 classes", 2200, 1, tuple(np.geomspace(0.45, 0.002, 71))),
    Population("8,528 records, 4 classes", 8528, 1, (0.6, 0.28, 0.09, 0.03)),
    Population("100,000 beats of 47 patients, 3 classes", 47, 2128, (0.9, 0.07, 0.03)),
]


def two_models(population: Population, rng: np.random.Generator) -> tuple[Ranks, Ranks]:
    """Two equally good models. Each finds some patients harder, and they put their scores on different scales."""
    patient = np.repeat(np.arange(population.patients), population.items)
    shape = (population.patients, len(population.shares))
    proneness = rng.gamma(2, 0.5, shape)[patient]
    targets = rng.random(proneness.shape) < proneness * population.shares
    models = []
    for scale in (1, 0.1):
        skill, bias = rng.normal(1.2, 0.5, shape)[patient], rng.normal(0, 0.5, shape)[patient]
        scores = scale * (skill * targets + bias + rng.normal(size=targets.shape))
        models.append(Ranks.of(patient, targets, scores))
    return models[0], models[1]


def coverage(population: Population, studies: int, rng: np.random.Generator) -> str:
    """A line of the table: the shares of studies whose intervals held the truth, and whose p was below 0.05."""
    huge = population._replace(patients=600_000 // population.items)
    truth = two_models(huge, rng)[0].auc.mean()
    outcomes = []
    for _ in range(studies):
        first, second = two_models(population, rng)
        score, gap = auc_intervals([first])[0], auc_difference_interval([first], [second])
        false_alarm = auc_permutation_p([first], [second], 999) < 0.05
        outcomes.append((score.low <= truth <= score.high, gap.low <= 0 <= gap.high, false_alarm))
    return f"| {population.title} | " + " | ".join(f"{share:.1%}" for share in np.mean(outcomes, axis=0)) + " |"


def times(population: Population, rng: np.random.Generator) -> str:
    """A line of the table: the processor's seconds for one model's interval, and for one pair's test."""
    first, second = two_models(population, rng)
    started = time.process_time()
    auc_intervals([first])
    resampled = time.process_time()
    auc_permutation_p([first], [second])
    return f"| {population.title} | {resampled - started:.1f} s | {time.process_time() - resampled:.1f} s |"


def main(studies: int = 500) -> None:
    rng = np.random.default_rng(0)
    print("| Population | Macro AUC | Difference | False alarms |\n|---|--:|--:|--:|")
    for population in COVERAGE:
        print(coverage(population, studies, rng))
    print("\n| Test set | One model's interval | One pair's test |\n|---|--:|--:|")
    for population in TIMES:
        print(times(population, rng))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
