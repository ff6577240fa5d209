"""The time and memory that `ecgdl predict` needs for 30 s and for 24 hours of one lead, from start-up to the last file.

    python benchmarks/predict.py [--release DIR] [--rounds 3] [--data DIR] [--model MODEL] [--format wfdb|csv|npy]

The day is the 48 MIT-BIH records end to end, with ten minutes made flat and ten replaced by noise. The strip is its
start. --release names a checkout of an earlier release, which then takes turns with this one, on the same libraries.
Without --model, each uses its own bundled model; with it, their labels are compared too.
The script fails if this checkout's results depend on the chunk size.
Needs Linux or macOS, and a machine that does nothing else.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

from ecgdl._support.paths import data_root

FS = 360
SECONDS = {"strip": 30, "day": 24 * 3600}
PRESENT = Path(__file__).absolute().parents[1]


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def write_recordings(mitdb: Path, folder: Path, kind: str) -> None:
    import numpy as np
    import wfdb

    from ecgdl.datasets import MITBIHArrhythmia
    from ecgdl.processing.leads import rhythm_lead

    dataset = MITBIHArrhythmia(mitdb)
    signals = (dataset.get_signal(record) for record in dataset.records())
    day = np.concatenate([signal.signal_mv[:, rhythm_lead(signal.leads)] for signal in signals])
    day = np.resize(day, SECONDS["day"] * FS)
    day[5 * 3600 * FS :][: 600 * FS] = 0
    day[15 * 3600 * FS :][: 600 * FS] = np.random.default_rng(0).normal(0, 0.4, 600 * FS)
    for name, seconds in SECONDS.items():
        lead = day[: seconds * FS]
        if kind == "npy":
            np.save(folder / f"{name}.npy", lead)
        elif kind == "csv":
            np.savetxt(folder / f"{name}.csv", lead, "%.3f", header="MLII", comments="")
        else:
            scale = {"fmt": ["16"], "adc_gain": [200], "baseline": [0]}
            wfdb.wrsamp(name, FS, ["mV"], ["MLII"], lead[:, None].astype(float), write_dir=str(folder), **scale)


def measured(checkout: Path, arguments: list[str]) -> Usage:
    """Run `ecgdl predict` from a checkout."""
    # An installed package has its bytecode, so a checkout may keep its own too.
    environment = {**os.environ, "PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-P", "-m", "ecgdl", "predict", *arguments]
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - started
        if status:
            log.seek(0)
            sys.exit(f"ecgdl predict failed in {checkout}:\n{log.read().decode(errors='replace')}")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Usage(wall_s, usage.ru_utime + usage.ru_stime, peak_mb)


def summary(rounds: list[Usage]) -> Usage:
    """The median times, and the highest peak."""
    walls, cpus, peaks = zip(*rounds, strict=True)
    return Usage(median(walls), median(cpus), max(peaks))


def agreement(present: Path, release: Path) -> str:
    """How the rows of two label tables compare."""
    ours, theirs = (labels_by_sample(path) for path in (present, release))
    shared = ours.keys() & theirs.keys()
    relabelled = sum(ours[sample] != theirs[sample] for sample in shared)
    return (
        f"{len(shared):,} beats at the same sample, {relabelled:,} of them with another label; "
        f"{len(ours) - len(shared):,} only here, and {len(theirs) - len(shared):,} only in the release"
    )


def labels_by_sample(path: Path) -> dict[str, str]:
    with path.open(encoding="utf-8", newline="") as file:
        return {row["sample"]: row["label"] for row in csv.DictReader(file)}


def run(folder: Path, checkouts: dict[str, Path], options: list[str], rounds: int) -> None:
    def predict(version: str, name: str, out: str, *more: str) -> Usage:
        return measured(checkouts[version], [str(folder / name), "--out", str(folder / out), *options, *more])

    for version in checkouts:
        predict(version, "strip", version)  # so that no round pays for compiling, or for a cold disk
    for name in SECONDS:
        turns = [{version: predict(version, name, version) for version in checkouts} for _ in range(rounds)]
        usages = {version: summary([turn[version] for turn in turns]) for version in checkouts}
        for version, usage in usages.items():
            print(
                f"{name}, {version}: {usage.wall_s:.1f} s wall, {usage.cpu_s:.1f} s CPU, {usage.peak_mb:,.0f} MB peak"
            )
        if "release" in usages:
            ours, theirs = usages["present"], usages["release"]
            print(f"  {theirs.wall_s / ours.wall_s:.2f} times as fast; by CPU time, {theirs.cpu_s / ours.cpu_s:.2f}")
        if "release" in usages and "--model" in options:
            print(f"  {agreement(folder / 'present' / f'{name}.csv', folder / 'release' / f'{name}.csv')}", flush=True)

    predict("present", "day", "other-chunks", "--chunk-s", "47.3")
    others = list((folder / "other-chunks").iterdir())
    if any(path.read_bytes() != (folder / "present" / path.name).read_bytes() for path in others):
        sys.exit("The results depend on the chunk size.")
    print(f"With another chunk size, all {len(others)} result files of the day are the same, byte for byte.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, to measure beside this one")
    parser.add_argument("--rounds", type=int, default=3, help="how many runs each median is of")
    parser.add_argument("--data", type=Path, help="the folder that holds mitdb")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--format", choices=["wfdb", "csv", "npy"], default="wfdb")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the recordings and the results")
    arguments = parser.parse_args()
    checkouts = {"present": PRESENT}
    if arguments.release:
        # Python would fall back on the installed ecgdl, and that would pass for the release.
        if not (arguments.release / "ecgdl/__main__.py").is_file():
            parser.error(f"{arguments.release} is not a checkout of ecgdl")
        checkouts["release"] = arguments.release.absolute()
    options = ["--fs", str(FS), *(["--model", str(arguments.model)] if arguments.model else [])]
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        # A child's peak memory starts from its parent's, so this process stays small.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_recordings, data_root(arguments.data) / "mitdb", folder, arguments.format).result()
        run(folder, checkouts, options, arguments.rounds)


if __name__ == "__main__":
    main()
