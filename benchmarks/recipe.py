"""What a richer recipe costs: the time of an epoch with AdamW, focal loss and one-cycle, against the defaults.

    python benchmarks/recipe.py [--data DIR] [--rounds N] [--backend jax|tensorflow]

Each network trains on real MIT-BIH beats of 0.72 s, on one thread, with the two recipes in turn. The first epoch of
each fit, which includes compilation, is left out.
"""

import argparse
import statistics
import warnings
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ecgdl import Engine, Experiment, Training
from ecgdl._support.paths import data_root
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.runs.executors import choose_executor
from ecgdl.runs.fold import FoldFit
from ecgdl.runs.job import Job

# Steps in an epoch, so that one takes about a second.
STEPS = {"cnn": 200, "resnet": 12, "gruattnet": 25, "rtacnn": 6}
RICHER = {"optimizer": "adamw", "loss": "focal", "schedule": "one-cycle"}


def epoch_seconds(fit: FoldFit, progress: Any) -> list[float]:
    train, val = (fit.parts[split].for_fitting() for split in ("train", "val"))
    return [row["seconds"] for row in fit.classifier.fit(train, val, fit.setup).history[1:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data_root())
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--backend", default=None)
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    print("| Network | Defaults, s | AdamW, focal and one-cycle, s | Ratio |\n|---|--:|--:|--:|")
    dataset, engine = MITBIHArrhythmia(options.data / "mitdb"), Engine(backend=options.backend, threads=1)
    for network, steps in STEPS.items():
        # `replace` gives every setting, so that no network's own recipe applies.
        default = replace(Training(), epochs=5, max_segments_per_epoch=128 * steps, max_val_segments=128)
        # A worker for each recipe, so that each compiles once however many rounds there are.
        with closing(choose_executor(1)) as first, closing(choose_executor(1)) as second:
            seconds: list[list[float]] = [[], []]
            turns = [(first, default), (second, replace(default, **RICHER))]
            for _ in range(options.rounds):
                for times, (executor, training) in zip(seconds, turns, strict=True):
                    plan = Experiment(dataset, "form", "beats0.72s", network, training=training, engine=engine).plan()
                    fit = plan.fold_fit(0, next(plan.folds()), plan.engine(executor.machine()))
                    times += executor.run(Job.of(partial(epoch_seconds, fit), fit.setup.engine), lambda *_: None)
        plain, richer = map(statistics.median, seconds)
        print(f"| `{network}` | {plain:.3f} | {richer:.3f} | {richer / plain:.2f} |", flush=True)


if __name__ == "__main__":
    main()
