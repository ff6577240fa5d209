"""Check that the fast path scores like the plain one, against the spread between seeds.

    python benchmarks/agreement.py [--data DIR] [--seeds 3] [--out DIR]

Each network trains briefly on a sample of real MIT-BIH beats, with ecgdl's default engine and with Keras's own layers
on TensorFlow. The split is intra-patient and the same for all, so that the luck of the folds hides no difference.
"""

import argparse
import statistics
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgdl import Engine, Study, Training
from ecgdl._support.paths import data_root
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.evaluation import Fold, Scheme
from ecgdl.transforms import Segments

NETWORKS = ["cnn", "resnet", "gruattnet", "rtacnn"]
ENGINES = [Engine(threads=1), Engine(backend="tensorflow", kernels="native", threads=1)]


class Balanced(Scheme):
    """For each class, 700 beats to train on, 50 to validate and 500 to test."""

    optimistic = True

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        random = np.random.default_rng(0)
        drawn = np.stack([random.permutation(np.flatnonzero(has))[:1250] for has in segments.targets.T])
        yield Fold(*(np.sort(part.ravel()) for part in np.split(drawn, [700, 750], axis=1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data_root())
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("results/agreement"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    study = Study.grid(
        dataset=MITBIHArrhythmia(options.data / "mitdb"),
        task="form",
        transform="beats0.72s",
        engine=ENGINES,
        classifier=NETWORKS,
        evaluation=Balanced(),
        # `replace` gives every setting, so that no network's own recipe applies.
        training=replace(Training(), epochs=4, batch_size=32, learning_rate=1e-3, schedule="cosine"),
        seed=range(options.seeds),
    )
    scores = [score.macro_f1 for score in study.run(options.out, report=False).scores()]
    print("| Network | Fast path | Plain path |\n|---|--:|--:|")
    for network, paths in zip(NETWORKS, np.reshape(scores, (2, len(NETWORKS), -1)).swapaxes(0, 1), strict=True):
        cells = (f"{statistics.mean(seeds):.3f} ± {statistics.stdev(seeds):.3f}" for seeds in paths.tolist())
        print(f"| `{network}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
