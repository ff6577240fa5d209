"""How long the intervals and the paired test of macro AUC take. benchmarks/coverage.py checks their level.

Usage: python benchmarks/auc.py
"""

import time
from typing import NamedTuple

import numpy as np

from ecgdl.evaluation.auc import Ranks, auc_evidence
from ecgdl.evaluation.paired import PairedTest
from ecgdl.evaluation.statistics import difference_interval, intervals

FOLDS = 10


class TestSet(NamedTuple):
    """Patients who have so many items each. `shares` is how common each class is."""

    title: str
    patients: int
    items: int
    shares: tuple[float, ...]


TEST_SETS = [
    TestSet("2,200 records, 71 classes", 2200, 1, tuple(np.geomspace(0.45, 0.002, 71))),
    TestSet("8,528 records, 4 classes", 8528, 1, (0.6, 0.28, 0.09, 0.03)),
    TestSet("100,000 beats of 47 patients, 3 classes", 47, 2128, (0.9, 0.07, 0.03)),
]


def times(test_set: TestSet, rng: np.random.Generator) -> str:
    """A line of the table: the processor's seconds for one model's intervals, and for one pair's interval and test."""
    patient = np.repeat(np.arange(test_set.patients), test_set.items)
    targets = rng.random((len(patient), len(test_set.shares))) < test_set.shares
    scores = targets + rng.normal(size=(2, *targets.shape))
    first = [auc_evidence(Ranks.of(patient, patient % FOLDS, targets, scores[0]))]

    started = time.process_time()
    second = [auc_evidence(Ranks.of(patient, patient % FOLDS, targets, scores[1]))]
    intervals(second)
    scored = time.process_time()
    difference_interval(first, second)
    PairedTest.of(first, second)
    return f"| {test_set.title} | {scored - started:.2f} s | {time.process_time() - scored:.2f} s |"


def main() -> None:
    rng = np.random.default_rng(0)
    print("| Test set | One model | One pair |\n|---|--:|--:|")
    for test_set in TEST_SETS:
        print(times(test_set, rng))


if __name__ == "__main__":
    main()
