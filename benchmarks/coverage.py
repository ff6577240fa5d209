"""Coverage of the 95% intervals, and false alarms of the paired test, on simulated patients.

    python benchmarks/coverage.py [--studies 1000] [--seed 0]

Patients differ in how many beats they have, in their mix of three classes, and in how well each class is
recognised. The truth is the pooled score of 400,000 such patients. Prints Markdown.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ecgdl.evaluation import statistics
from ecgdl.evaluation.metrics import class_f1

# The log-odds that a beat of each class is recognised in the typical patient.
SKILL = np.array([3.5, 0.0, 1.5])


@dataclass(frozen=True)
class Population:
    """Where the patients come from.

    Attributes:
        carriers: The share of patients who have the rarest class at all.
        burden_sd: The spread between patients, on a log scale, of how common an abnormal class is.
        beats: The mean number of items of a patient. 1 is a database of short recordings.
    """

    carriers: float = 1.0
    burden_sd: float = 0.7
    beats: int = 2000

    def draw(self, rng: np.random.Generator, patients: int, gains: tuple[float, ...] = (0,)) -> np.ndarray:
        """(patients, models, classes, 3) counts, for models whose log-odds are higher by `gains`."""
        odds = np.exp(rng.normal([0, -3, -2.3], [0, self.burden_sd, self.burden_sd], (patients, 3)))
        odds[:, 1] *= rng.random(patients) < self.carriers
        items = np.maximum(rng.uniform(0.6, 1.4, patients) * self.beats, 1).astype(int)
        support = rng.multinomial(items, odds / odds.sum(axis=1, keepdims=True))
        # A patient is hard for every model, and also suits one model more than another.
        difficulty = rng.normal(0, 0.6, (patients, 1)) + rng.normal(0, 0.8, (patients, 3))
        models = []
        for gain in gains:
            hits = rng.binomial(support, expit(SKILL + gain + difficulty + rng.normal(0, 0.5, (patients, 3))))
            wrong = rng.multinomial(support - hits, [[0, 0.5, 0.5], [0.8, 0, 0.2], [0.8, 0.2, 0]])
            models.append(np.stack([hits, wrong.sum(axis=1), support - hits], axis=-1))
        return np.stack(models, axis=1)


def simulate(population: Population, patients: int, studies: int, seed: int = 0) -> dict[str, float]:
    """The share of studies in which each interval held the truth, or the test gave p < 0.05."""
    rng = np.random.default_rng(seed)
    gains = (0, 0, 0.4)
    truth = class_f1(population.draw(rng, 400_000, gains).sum(axis=0))
    outcomes = []
    for study in range(studies):
        counts = population.draw(rng, patients, gains)
        model, equal, better = np.split(counts, 3, axis=1)
        macro, by_class = statistics.f1_intervals(model, study)
        gap = statistics.difference_interval(better, model, study)
        outcomes.append(
            {
                "carriers": np.nan_to_num(statistics.effective_carriers(model[:, 0, :, ::2].sum(-1))[1]),
                "macro": macro.low <= truth[0].mean() <= macro.high,
                "rare": by_class[1].low <= truth[0, 1] <= by_class[1].high,
                "difference": gap.low <= truth[2].mean() - truth[0].mean() <= gap.high,
                "false_alarm": statistics.permutation_p(model, equal, 999, study) < statistics.ALPHA,
                "power": statistics.permutation_p(model, better, 999, study) < statistics.ALPHA,
            }
        )
    return {key: float(np.mean([outcome[key] for outcome in outcomes])) for key in outcomes[0]}


SCENARIOS = [
    *(("Every patient has every class", Population(), patients) for patients in (10, 20, 40, 100)),
    *(("One recording a patient", Population(beats=1), patients) for patients in (200, 2000)),
    ("Half have the rare class", Population(carriers=0.5), 47),
    ("A quarter have it", Population(carriers=0.25), 47),
    ("A tenth have it", Population(carriers=0.1), 47),
    ("A twentieth have it", Population(carriers=0.05), 47),
    ("Two thirds, very unevenly", Population(carriers=0.67, burden_sd=2.0), 47),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Population | Patients | Effective carriers | Macro F1 | Rare class | Difference | False alarms | Power |")
    print("|---|" + "--:|" * 7)
    for title, population, patients in SCENARIOS:
        carriers, *shares = simulate(population, patients, options.studies, options.seed).values()
        cells = [title, f"{patients:,}", f"{carriers:.1f}", *(f"{share:.1%}" for share in shares)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
