"""Time the training of users' networks on PTB-XL: `ecgdl run` against plain Keras and a plain PyTorch loop.

    python benchmarks/user_training.py [--ptbxl FOLDER] [--kinds keras pytorch] [--networks Depthwise UNet]
                                       [--inputs 12x2.5 1x10 1x2.5 12x10] [--seconds 1]

The networks are in user_networks.py and user_modules.py. All get the same real segments at 100 Hz, in batches of 128.
A plain way may use all cores, and only its steps are timed. ecgdl's time is that of whole epochs, so it includes
cutting the batches and a little validation. It runs twice: with a lone fold, and with a fold on each core, whose speeds
are summed. Start-up is the rest of the lone fold's command. Run it on an otherwise idle machine.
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
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from plain_training import BATCH
from training import PLAIN_WAYS

from ecgdl import Experiment
from ecgdl._support.machine import this_machine
from ecgdl._support.paths import data_root
from ecgdl.datasets import PTBXL
from ecgdl.runs.storage import RunFolder

HERE = Path(__file__).resolve().parent
NETWORKS = ["Depthwise", "Grouped", "Dilated", "Transformer", "Recurrent", "StateSpace", "UNet"]
RECORDS, EPOCHS, FEWEST_STEPS = 2000, 4, 5


class Kind(NamedTuple):
    """Networks of one framework, and the environment of each plain way to train them."""

    file: str
    networks: list[str]
    ways: dict[str, dict[str, str]]


KINDS = {
    "keras": Kind("user_networks.py", NETWORKS, PLAIN_WAYS | {"PyTorch": {"KERAS_BACKEND": "torch"}}),
    "pytorch": Kind("user_modules.py", [*NETWORKS, "Small"], {"Plain loop": {}}),
}


class Input(NamedTuple):
    """Segments of one shape: the config that cuts them, and a file of the same for the plain ways."""

    title: str
    config: dict[str, Any]
    arrays: Path


class PlainWay:
    """A process of plain_training.py. It serves all networks, and waits while others are timed."""

    def __init__(self, kind: str, seconds: float, environment: dict[str, str], stack: ExitStack) -> None:
        command = [sys.executable, HERE / "plain_training.py", kind, str(seconds)]
        variables = {**os.environ, "KERAS_BACKEND": "tensorflow", **environment}
        self._log = stack.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._log}
        self._process = stack.enter_context(subprocess.Popen(command, env=variables, text=True, **pipes))

    def segments_per_s(self, network: str, arrays: Path) -> float:
        print(json.dumps([network, str(arrays)]), file=self._process.stdin, flush=True)
        if answer := self._process.stdout.readline():
            return float(answer)
        self._log.seek(0)
        raise SystemExit(self._log.read())


def prepared(size: str, ptbxl: Path, folder: Path) -> Input:
    """The input of a size such as "12x2.5". This also fills ecgdl's cache."""
    leads, seconds = size.split("x")
    dataset = {"name": "ptbxl", "path": str(ptbxl), "fs": 100, "lead": "all" if leads == "12" else "II"}
    config = {
        "dataset": {**dataset, "records": PTBXL(ptbxl).records()[:RECORDS]},
        "task": "ptbxl-superdiagnostic",
        "transform": f"windows{seconds}s",
        "evaluation": {"name": "predefined", "test_fold": 10},
    }
    plan = Experiment(**config, model="majority").plan()
    train = plan.part(next(plan.folds()).train).examples
    if len(train) < FEWEST_STEPS * BATCH:
        raise SystemExit(f"{ptbxl} has too few records for {FEWEST_STEPS} steps. Name a larger copy with --ptbxl.")
    whole_batches = slice(len(train) // BATCH * BATCH)  # a smaller last batch would be compiled anew
    arrays = folder / f"{size}.npz"
    np.savez(arrays, x=train.inputs.batch(whole_batches), y=train.targets[whole_batches].astype(np.float32))
    return Input(f"{leads} x {seconds} s", config, arrays)


def by_ecgdl(config: dict[str, Any]) -> tuple[float, float]:
    """Segments a second, at the median pace of the epochs after the first; and the command's other seconds."""
    with tempfile.TemporaryDirectory() as name:
        file, out = Path(name, "study.yaml"), Path(name, "out")
        file.write_text(json.dumps(config), encoding="utf-8")
        started = time.perf_counter()
        command = [sys.executable, "-m", "ecgdl", "run", file, "--out", out, "--no-report"]
        done = subprocess.run(command, capture_output=True, text=True)
        wall_s = time.perf_counter() - started
        if done.returncode:
            raise SystemExit(done.stderr)
        folds = [fold for stored in RunFolder(out).experiments() for fold in stored.folds()]
        epoch_s = statistics.median(seconds for fold in folds for seconds in fold.history().seconds[1:])
        segments = min(config["training"]["max_segments_per_epoch"], folds[0].info()["segments"]["train"])
    steps = -(-segments // BATCH)
    return len(folds) * steps * BATCH / epoch_s, wall_s - EPOCHS * epoch_s


def race(kind: str, networks: list[str], inputs: list[Input], seconds: float) -> None:
    """Print the table of one kind of network, a row at a time."""
    file, _, environments = KINDS[kind]
    columns = [*environments, "ecgdl, lone fold", "Ratio", "ecgdl, side by side", "Ratio", "Start-up, s"]
    print(f"\n| Segments a second | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}", flush=True)
    # Each seed's fold gets one core, as the folds of a cross-validation do.
    on_each_core = {"seed": list(range(this_machine().cores)), "engine": {"threads": 1}}
    lone_ratios, side_ratios = [], []
    with ExitStack() as stack:
        ways = [PlainWay(kind, 1.5 * seconds, environment, stack) for environment in environments.values()]
        for network in networks:
            for title, config, arrays in inputs:
                plain = [way.segments_per_s(network, arrays) for way in ways]
                steps = max(round(seconds * max(plain) / BATCH), FEWEST_STEPS)
                training = {"epochs": EPOCHS, "max_segments_per_epoch": steps * BATCH, "max_val_segments": 16}
                study = {**config, "model": f"{HERE / file}:{network}", "training": training}
                lone, start_up_s = by_ecgdl(study)
                side_by_side, _ = by_ecgdl(study | on_each_core)
                lone_ratios.append(lone / max(plain))
                side_ratios.append(side_by_side / max(plain))

                cells = [f"{speed:,.0f}" for speed in plain]
                cells += [f"{lone:,.0f}", f"{lone_ratios[-1]:.2f}", f"{side_by_side:,.0f}", f"{side_ratios[-1]:.2f}"]
                print(f"| {network}, {title} | {' | '.join(cells)} | {start_up_s:.1f} |", flush=True)
    print()
    for title, ratios in (("A lone fold", lone_ratios), ("Folds side by side", side_ratios)):
        print(f"{title}: geometric mean {statistics.geometric_mean(ratios):.2f}, lowest {min(ratios):.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ptbxl", type=Path, default=data_root() / "ptbxl", help=f"its first {RECORDS} records serve")
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=list(KINDS))
    parser.add_argument("--networks", nargs="+", default=KINDS["pytorch"].networks, choices=KINDS["pytorch"].networks)
    sizes = ["12x2.5", "1x10", "1x2.5", "12x10"]
    parser.add_argument("--inputs", nargs="+", default=sizes[:2], choices=sizes, help="leads by seconds")
    parser.add_argument("--seconds", type=float, default=1, help="of an epoch, at the best plain way's speed")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    machine = this_machine()
    print(f"{machine.processor}, {machine.cores} cores", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ECGDL_CACHE"] = str(Path(folder, "cache"))
        inputs = [prepared(size, options.ptbxl.resolve(), Path(folder)) for size in options.inputs]
        for kind in options.kinds:
            if networks := [name for name in options.networks if name in KINDS[kind].networks]:
                race(kind, networks, inputs, options.seconds)


if __name__ == "__main__":
    main()
