"""Time and memory on a synthetic database of LT-AFIB's size, and memory over many folds.

    python benchmarks/scale.py [--hours 24] [--folds 30]

It prepares 84 records of 2.4 h and then of 24 h at 128 Hz, and trains GRUAttNet for some steps on their 2.5 s
windows at 500 Hz. The larger needs 19 GB of temporary disk space. Private memory leaves out the pages of the
memory-mapped cache, which the system shares and takes back at will. Needs Linux.
"""

import argparse
import itertools
import os
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import psutil

from ecgdl import Experiment, Training
from ecgdl.datasets import Synthetic
from ecgdl.evaluation import Fold, InterPatientCV, LeaveOnePatientOut
from ecgdl.transforms import Segments


class FirstFold(InterPatientCV):
    """Makes all ten folds, and trains on the first."""

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        return itertools.islice(super().split(segments, seed), 1)


def private_gb() -> tuple[float, float]:
    """Of this process, and of its largest worker."""
    sizes = []
    for process in [psutil.Process(), *psutil.Process().children()]:
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_info()
            sizes.append((memory.rss - memory.shared) / 2**30)
    return sizes[0], max(sizes[1:], default=0)


@contextmanager
def sampling(folder: Path) -> Iterator[list[tuple[int, float, float]]]:
    """Collects the number of finished folds in `folder`, with `private_gb`."""
    samples, stop = [], threading.Event()

    def watch() -> None:
        while not stop.wait(0.05):
            samples.append((len(list(folder.glob("experiments/*/fold-*"))), *private_gb()))

    threading.Thread(target=watch, daemon=True).start()
    yield samples
    stop.set()


def large(hours: float, folder: Path) -> None:
    dataset = Synthetic(patients=84, duration_s=hours * 3600, fs=128)
    # `replace` gives every setting, so that the network's own recipe does not apply.
    training = replace(Training(), epochs=1, max_segments_per_epoch=50 * 128, max_val_segments=2048)
    experiment = Experiment(dataset, "rhythm-reduced", "windows2.5s", "gruattnet", training=training)
    with sampling(folder) as samples:
        started = time.perf_counter()
        plan = experiment.plan()
        plan.part(next(plan.folds()).train)
        prepared_s, windows = time.perf_counter() - started, len(plan.segments)
        del plan
        experiment.evaluation = FirstFold()
        experiment.run(folder, report=False)
    _, main, worker = map(max, zip(*samples, strict=True))
    print(f"| 84 x {hours:g} h | {windows:,} | {prepared_s:.1f} | {main:.2f} | {worker:.2f} |", flush=True)


def many_folds(folds: int, folder: Path) -> None:
    dataset = Synthetic(patients=folds, duration_s=30)
    training = Training(epochs=1, max_segments_per_epoch=512)
    with sampling(folder) as samples:
        Experiment(dataset, "form", "beats0.72s", "resnet", LeaveOnePatientOut(), training).run(
            folder, jobs=1, report=False
        )
    print("\n| ResNet folds in one worker | Main process, GB | Worker, GB |\n|---|--:|--:|")
    for first in range(0, folds, 10):
        _, main, worker = map(max, zip(*(s for s in samples if first <= s[0] < first + 10), strict=True))
        print(f"| {first + 1} to {min(first + 10, folds)} | {main:.2f} | {worker:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--folds", type=int, default=30)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        os.environ["ECGDL_CACHE"] = name
        print("| Synthetic data | Windows | Generating and preparing, s | Main process, GB | Worker, GB |")
        print("|---|--:|--:|--:|--:|")
        for hours in (options.hours / 10, options.hours):
            large(hours, Path(name) / f"{hours}")
        many_folds(options.folds, Path(name) / "folds")


if __name__ == "__main__":
    main()
