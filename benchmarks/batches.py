"""Time how many training segments a second one core cuts, augments and scales. A GPU can train on no more than that.

python benchmarks/batches.py [--mitdb FOLDER] [--ptbxl FOLDER]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

from ecgdl import Study
from ecgdl._support.machine import this_machine
from ecgdl._support.paths import data_root
from ecgdl.models.training.batches import Batches

EPOCHS = 5
# The bundled config, its database, and changes to it.
CASES = {
    "`bench-ptbxl`: crops of 12 x 2.5 s at 100 Hz": ("bench-ptbxl", "ptbxl", []),
    "The same with `augment: true`": ("bench-ptbxl", "ptbxl", ["training.augment=true"]),
    "The same, each crop standardised, without `augment`": ("bench-ptbxl", "ptbxl", ["transform.standardise=true"]),
    "`bench-mitdb-beats`: 1 x 2.4 s at 360 Hz, augmented": ("bench-mitdb-beats", "mitdb", []),
    "The same at 100 Hz": ("bench-mitdb-beats", "mitdb", ["model.fs=100"]),
}


def segments_per_s(config: str, overrides: list[str]) -> float:
    """Of processor time, in the quickest of a few epochs of the first fold."""
    plan = Study.from_config(config, overrides).experiments[0].plan()
    fold = next(plan.folds())
    train = plan.part(fold.train, plan.scale(fold)).for_fitting()
    batches = Batches(train, None, plan.training, np.random.default_rng(0))
    seconds = []
    for _ in range(EPOCHS):
        started = time.process_time()
        for _ in batches.epoch():
            pass
        seconds.append(time.process_time() - started)
    return batches.steps * plan.training.batch_size / min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mitdb", type=Path, default=data_root() / "mitdb")
    parser.add_argument("--ptbxl", type=Path, default=data_root() / "ptbxl")
    folders = vars(parser.parse_args())
    warnings.simplefilter("ignore")
    print(f"{this_machine().processor}\n\n| Batches | Segments a second |\n|---|--:|")
    for title, (config, database, changes) in CASES.items():
        speed = segments_per_s(config, [f"dataset.path={folders[database]}", *changes])
        print(f"| {title} | {round(speed, -3):,.0f} |", flush=True)


if __name__ == "__main__":
    main()
