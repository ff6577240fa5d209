"""How often the test between subgroups finds a difference, on simulated patients. It should be 5% at most with none.

Usage: python benchmarks/subgroups.py [STUDIES]
"""

import sys
from typing import NamedTuple

import numpy as np

from ecgdl.evaluation.auc import Ranks, auc_evidence
from ecgdl.evaluation.evidence import Evidence, f1_evidence
from ecgdl.evaluation.statistics import ALPHA
from ecgdl.evaluation.subgroups import LEAST_CARRIERS, GroupScore


class Design(NamedTuple):
    """Two groups of so many patients, with so many items each. `shares` is how many patients carry each class."""

    title: str
    patients: tuple[int, int]
    items: int
    shares: tuple[float, ...]


DESIGNS = [
    Design("600 and 150 records, 5 classes", (600, 150), 1, (0.45, 0.25, 0.24, 0.22, 0.12)),
    Design("1,000 and 200 records, 40 classes", (1000, 200), 1, tuple(np.geomspace(0.4, 0.004, 40))),
    Design("25 and 22 patients of 40 beats, 3 classes", (25, 22), 40, (0.9, 0.5, 0.3)),
]
SKILL, WORSE = 2.0, 1.5


def group(
    rng: np.random.Generator, design: Design, names: np.ndarray, skill: float, metric: str
) -> tuple[Evidence, np.ndarray]:
    """A model's evidence on the patients `names`, and how many of them carry each class. Some patients are hard."""
    patient = np.repeat(np.arange(len(names)), design.items)
    carries = rng.random((len(names), len(design.shares))) < design.shares
    burden = rng.uniform(0.05, 0.8, carries.shape) if design.items > 1 else 1
    targets = rng.random((len(patient), len(design.shares))) < (carries * burden)[patient]
    scores = targets * (skill + rng.normal(size=len(names)))[patient, None] + rng.normal(size=targets.shape)
    said = scores > 1.8
    outcomes = np.stack([targets & said, ~targets & said, targets & ~said], axis=-1)
    counts = outcomes.reshape(len(names), design.items, -1, 3).sum(axis=1)
    carriers = (counts[..., [0, 2]].sum(axis=2) > 0).sum(axis=0)
    if metric == "F1":
        return f1_evidence(names, counts), carriers
    return auc_evidence(Ranks.of(names[patient], 0 * patient, targets, scores)), carriers


def share_found(design: Design, metric: str, second_skill: float, studies: int) -> float:
    """The share of studies in which p is below 0.05."""
    rng, found = np.random.default_rng(0), 0
    names = np.split(np.arange(sum(design.patients)), design.patients[:1])
    for _ in range(studies):
        groups = [
            group(rng, design, own, skill, metric) for own, skill in zip(names, (SKILL, second_skill), strict=True)
        ]
        enough = np.array([carriers for _, carriers in groups]) >= LEAST_CARRIERS
        first, second = (GroupScore.of([run], enough.all(axis=0)) for run, _ in groups)
        found += second.against(first)[1] < ALPHA
    return found / studies


def main() -> None:
    studies = int(sys.argv[1]) if sys.argv[1:] else 300
    print("| Groups | Score | Equal groups | The second is worse |\n|---|---|--:|--:|")
    for design in DESIGNS:
        for metric in ("F1", "AUC"):
            equal, worse = share_found(design, metric, SKILL, studies), share_found(design, metric, WORSE, studies // 3)
            print(f"| {design.title} | {metric} | {equal:.1%} | {worse:.0%} |", flush=True)


if __name__ == "__main__":
    main()
