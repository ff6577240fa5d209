"""Time whole studies on real MIT-BIH beats: plain Keras against ecgdl.

    python benchmarks/training.py [--data DIR] [--rounds 3] [--networks cnn resnet] [--scale 1]

(a) is Keras `fit` on TensorFlow with its defaults, folds one after another. (b) is the same with the better of two
switches, oneDNN off or JAX; the first round tries both. (c) is ecgdl with its defaults. All get the same network,
batch size, folds, segments and steps, each in a new process, in turn. A fold holds a sample of its patients' beats,
8:1:1 as in the full study, because plain Keras would need days for all. Run it on an otherwise idle machine.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from training_runs import BATCH, EPOCHS, FOLDS, experiment

from ecgdl._support.machine import this_machine
from ecgdl._support.resources import data_root

STEPS_PER_EPOCH = {"cnn": 400, "resnet": 20, "gruattnet": 30, "rtacnn": 4}
SWITCHES = {"oneDNN off": {"TF_ENABLE_ONEDNN_OPTS": "0"}, "JAX": {"KERAS_BACKEND": "jax"}}


def measure(*arguments: object, **environment: str) -> dict[str, Any]:
    """Run training_runs.py. Adds its wall time, and the peak of its processes' summed resident memory."""
    command = [sys.executable, str(Path(__file__).with_name("training_runs.py")), *map(str, arguments)]
    environment = {**os.environ, "KERAS_BACKEND": "tensorflow", **environment}
    with tempfile.TemporaryFile("w+") as log:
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


def save_arrays(network: str, data: Path, steps: int, folder: Path) -> None:
    """The plain runs get their segments ready-made, so only ecgdl pays for reading and cutting."""
    plan = experiment(network, data, steps).plan()
    for index, fold in enumerate(plan.folds()):
        parts = {name: plan.part(indices).examples for name, indices in fold.parts().items()}
        arrays = {f"x_{name}": part.inputs.batch(slice(None)) for name, part in parts.items()}
        arrays |= {f"y_{name}": part.targets.astype(np.float32) for name, part in parts.items()}
        np.savez(folder / f"{index}.npz", **arrays)


def race(network: str, data: Path, steps: int, rounds: int, backend: str) -> tuple[str, dict[str, list[dict]]]:
    runs: dict[str, list[dict]] = {}
    switches = list(SWITCHES)
    with tempfile.TemporaryDirectory() as folder:
        save_arrays(network, data, steps, Path(folder))
        for _ in range(rounds):
            for mode in ["a", *switches, "c"]:
                if mode == "c":
                    run = measure("ecgdl", network, data, steps, backend)
                else:
                    run = measure("plain", network, folder, **SWITCHES.get(mode, {}))
                runs.setdefault(mode, []).append(run)
                print(f"{network} {mode}: {run['wall_s']:.1f} s", file=sys.stderr, flush=True)
            switches = [min(switches, key=lambda switch: runs[switch][0]["wall_s"])]
    return switches[0], {"a": runs["a"], "b": runs[switches[0]], "c": runs["c"]}


def steady_s(run: dict[str, Any]) -> float:
    """The wall time of all epochs, had each been as quick as the median one after compilation."""
    later = [seconds for fold in run["epoch_s"] for seconds in fold[1:]]
    return statistics.median(later) * EPOCHS * math.ceil(FOLDS / run["at_once"])


def ratio(runs: dict[str, list[dict]], mode: str, seconds: Any) -> float:
    return statistics.median(seconds(other) / seconds(own) for other, own in zip(runs[mode], runs["c"], strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=data_root())
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--networks", nargs="+", default=list(STEPS_PER_EPOCH), choices=list(STEPS_PER_EPOCH))
    parser.add_argument("--scale", type=int, default=1, help="multiply the steps")
    parser.add_argument("--backend", default="auto", help="of (c); tensorflow is what an install without JAX gets")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    machine, facts = this_machine(), measure("facts", KERAS_BACKEND="jax")
    print(f"{machine.processor}, {machine.cores} cores; float32 matrix-multiply peak {facts['peak']:.0f} GFLOP/s\n")
    print("| Network | Run | Wall, s | Start-up and compilation, s | Segments/s | GFLOP/s | Peak memory, GB |")
    print("|---|---|--:|--:|--:|--:|--:|")
    ratios = {}
    for network in options.networks:
        steps = STEPS_PER_EPOCH[network] * options.scale
        switch, runs = race(network, options.data, steps, options.rounds, options.backend)
        for mode, title in (("a", "(a) plain"), ("b", f"(b) {switch}"), ("c", "(c) ecgdl")):
            wall, peak = (statistics.median(run[key] for run in runs[mode]) for key in ("wall_s", "peak_gb"))
            steady = statistics.median(map(steady_s, runs[mode]))
            rate = FOLDS * EPOCHS * steps * BATCH / steady
            cells = f"{wall:.1f} | {wall - steady:.1f} | {rate:,.0f} | {rate * facts[network] / 1e9:.0f} | {peak:.1f}"
            print(f"| `{network}` | {title} | {cells} |", flush=True)
        times = (lambda run: run["wall_s"], steady_s)
        ratios[f"`{network}`"] = [ratio(runs, mode, seconds) for seconds in times for mode in "ab"]
    ratios["Geometric mean"] = [statistics.geometric_mean(column) for column in zip(*ratios.values(), strict=True)]
    print("\n| Speed-up of (c) | Wall, over (a) | Wall, over (b) | Steady, over (a) | Steady, over (b) |")
    print("|---|--:|--:|--:|--:|")
    for name, row in ratios.items():
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in row)} |")


if __name__ == "__main__":
    main()
