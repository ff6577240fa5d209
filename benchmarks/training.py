"""Time training on real MIT-BIH beats: ecgdl against the best plain Keras.

    python benchmarks/training.py [--data DIR] [--rounds 2] [--networks cnn resnet] [--scale 1]

Plain Keras is `fit` in one process, on all cores. The first round tries it in three ways: on TensorFlow, on TensorFlow
with oneDNN off, and on JAX. Later rounds take only the fastest. ecgdl has its defaults, so it trains a fold on each
core. All get the same network, batch size and steps, each in a new process with an empty cache, in turn. A fold holds a
sample of its patients' beats, 8:1:1 as in a full study. Run it on an otherwise idle machine.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from training_runs import BATCH, Job, experiment

from ecgdl._support.machine import this_machine
from ecgdl._support.paths import data_root

# So that an epoch takes a second or more.
PAPER_STEPS = {"cnn": 400, "resnet": 20, "gruattnet": 50, "rtacnn": 10}
STEPS_PER_EPOCH = PAPER_STEPS | {"fcn_wang": 16, "resnet1d_wang": 16, "inception1d": 10, "xresnet1d101": 10}
PLAIN_WAYS = {
    "TensorFlow": {},
    "oneDNN off": {"TF_ENABLE_ONEDNN_OPTS": "0"},
    "JAX": {"KERAS_BACKEND": "jax"},
}


class Timing(NamedTuple):
    """Of one run.

    Attributes:
        segments_per_s: At the median pace of the epochs after the first, summed over the folds that ran at once.
        start_up_s: The rest of the wall time: imports, compilation, prediction and saving.
        peak_gb: Resident memory, summed over processes.
    """

    segments_per_s: float
    start_up_s: float
    peak_gb: float


def measure(*arguments: object, **environment: str) -> dict[str, Any]:
    """Run training_runs.py. Adds its wall time, and the peak of its processes' summed resident memory."""
    command = [sys.executable, str(Path(__file__).with_name("training_runs.py")), *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log, tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "KERAS_BACKEND": "tensorflow", "ECGDL_CACHE": cache, **environment}
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=log, text=True)
        while True:
            try:
                output, _ = process.communicate(timeout=0.5)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, resident_bytes(process))
        if process.returncode:
            log.seek(0)
            raise SystemExit(log.read())
    return {
        **json.loads(output.splitlines()[-1]),
        "wall_s": time.perf_counter() - started,
        "peak_gb": peak / 2**30,
    }


def resident_bytes(process: psutil.Process) -> int:
    try:
        return sum(member.memory_info().rss for member in [process, *process.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0


def timing(run: dict[str, Any], steps: int) -> Timing:
    folds = run["epoch_s"]
    epoch_s = statistics.median(seconds for fold in folds for seconds in fold[1:])
    steady_s = epoch_s * len(folds[0])
    return Timing(len(folds) * steps * BATCH / epoch_s, run["wall_s"] - steady_s, run["peak_gb"])


def save_arrays(job: Job, file: Path) -> None:
    """The plain runs get their segments ready-made, so only ecgdl pays for reading and cutting."""
    plan = experiment(job).plan()
    parts = {name: plan.part(indices).examples for name, indices in next(plan.folds()).parts().items()}
    arrays = {f"x_{name}": part.inputs.batch(slice(None)) for name, part in parts.items()}
    arrays |= {f"y_{name}": part.targets.astype(np.float32) for name, part in parts.items()}
    if len(arrays["y_train"]) < job.steps * BATCH:
        raise SystemExit(f"{job.data} has too few segments for {job.steps} steps. Take fewer steps, or more records.")
    np.savez(file, **arrays)


def race(job: Job, plain_ways: dict[str, dict[str, str]], rounds: int, backend: str) -> dict[str, Timing]:
    """The median timing of each plain way, and of "ecgdl"."""
    timings: dict[str, list[Timing]] = {}
    ways = list(plain_ways)
    with tempfile.TemporaryDirectory() as folder:
        arrays = Path(folder) / "fold.npz"
        save_arrays(job, arrays)
        for _ in range(rounds):
            for way in [*ways, "ecgdl"]:
                if way == "ecgdl":
                    run = measure("ecgdl", json.dumps(job), backend)
                else:
                    run = measure("plain", job.network, arrays, **plain_ways[way])
                timings.setdefault(way, []).append(timing(run, job.steps))
                print(f"{job.network}, {way}: {timings[way][-1].segments_per_s:,.0f} segments/s", file=sys.stderr)
            ways = [max(ways, key=lambda way: timings[way][0].segments_per_s)]
    return {way: Timing(*map(statistics.median, zip(*runs, strict=True))) for way, runs in timings.items()}


def best_plain(timings: dict[str, Timing]) -> Timing:
    return max((timings[way] for way in timings if way != "ecgdl"), key=lambda plain: plain.segments_per_s)


def print_speeds(races: dict[str, dict[str, Timing]], operations: dict[str, float]) -> None:
    print(f"| Segments a second | {' | '.join(PLAIN_WAYS)} | ecgdl | Over the best plain way | ecgdl, GFLOP/s |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    ratios = {}
    for network, timings in races.items():
        own = timings["ecgdl"].segments_per_s
        ratios[network] = own / best_plain(timings).segments_per_s
        speeds = " | ".join(f"{each.segments_per_s:,.0f}" for each in timings.values())
        print(f"| `{network}` | {speeds} | {ratios[network]:.2f} | {own * operations[network] / 1e9:.0f} |")
    if set(PAPER_STEPS) <= set(ratios):
        mean = statistics.geometric_mean(ratios[network] for network in PAPER_STEPS)
        print(f"\nGeometric mean over the paper's four networks: {mean:.2f}")


def print_costs(races: dict[str, dict[str, Timing]]) -> None:
    print("\n| Network | Start-up, s: best plain | ecgdl | Peak memory, GB: best plain | ecgdl |")
    print("|---|--:|--:|--:|--:|")
    for network, timings in races.items():
        plain, own = best_plain(timings), timings["ecgdl"]
        cells = (plain.start_up_s, own.start_up_s, plain.peak_gb, own.peak_gb)
        print(f"| `{network}` | {' | '.join(f'{cell:.1f}' for cell in cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=data_root())
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--networks", nargs="+", default=list(STEPS_PER_EPOCH), choices=list(STEPS_PER_EPOCH))
    parser.add_argument("--scale", type=int, default=1, help="multiply the steps")
    parser.add_argument("--backend", default="auto", help="of ecgdl: jax or tensorflow")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    machine, facts = this_machine(), measure("facts", *options.networks, KERAS_BACKEND="jax")
    races = {}
    for network in options.networks:
        steps = STEPS_PER_EPOCH[network] * options.scale
        races[network] = race(Job(network, str(options.data), steps), PLAIN_WAYS, options.rounds, options.backend)
    print(f"{machine.processor}, {machine.cores} cores; float32 matrix-multiply peak {facts['peak']:.0f} GFLOP/s\n")
    print_speeds(races, facts)
    print_costs(races)


if __name__ == "__main__":
    main()
