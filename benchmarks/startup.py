"""Time what comes before training: preparing MIT-BIH, the quick commands, and running a finished study again.

python benchmarks/startup.py [--data DIR] [--rounds 5]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ecgdl._support.paths import data_root

# From the files to the first batch of the first fold, in a new process.
PREPARE = """
import sys, time, warnings
import numpy, pandas, soxr, wfdb
import ecgdl.runs.plan
from ecgdl import Experiment
warnings.simplefilter("ignore")
started = time.perf_counter()
plan = Experiment({"name": "mitdb", "path": sys.argv[1]}, "form", "beats0.72s", sys.argv[2]).plan()
plan.part(next(plan.folds()).train).examples.inputs.batch(numpy.arange(128))
print(time.perf_counter() - started)
"""


def run(cache: Path, *arguments: object) -> tuple[float, str]:
    started = time.perf_counter()
    environment = {**os.environ, "ECGDL_CACHE": str(cache)}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    return time.perf_counter() - started, done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data_root())
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    times: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        demo = ("-m", "ecgdl", "run", "demo", "--out", folder / "demo")
        times["`ecgdl run demo`, the first time"] = [run(folder, *demo)[0]]
        for _ in range(options.rounds):
            for model, rate in (("cnn", "its own 360 Hz"), ("gruattnet", "500 Hz")):
                with tempfile.TemporaryDirectory() as cache:
                    for state in ("cold", "warm"):
                        seconds = float(run(Path(cache), "-c", PREPARE, options.data / "mitdb", model)[1])
                        times.setdefault(f"MIT-BIH ready to train at {rate}, {state} cache", []).append(seconds)
            for title, command in (
                ("`ecgdl --help`", ("-m", "ecgdl", "--help")),
                ("`ecgdl list`", ("-m", "ecgdl", "list", "--data", options.data)),
                ("`ecgdl run demo`, again", demo),
            ):
                times.setdefault(title, []).append(run(folder, *command)[0])
    print("| Step | Median, s |\n|---|--:|")
    for title, values in times.items():
        print(f"| {title} | {statistics.median(values):.2f} |")


if __name__ == "__main__":
    main()
