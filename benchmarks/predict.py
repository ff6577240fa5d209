"""The time and memory that `ecgdl predict` needs for 24 hours of one lead, from start-up to the last file.

    python benchmarks/predict.py [--data DIR] [--model MODEL] [--format wfdb|csv|npy] [--keep DIR]

The day is the 48 MIT-BIH records end to end, with ten minutes made flat and ten replaced by noise.
Without --model, it is the bundled beat model. It runs with two chunk sizes,
and fails if their results differ. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from ecgdl._support.resources import data_root

FS, HOURS = 360, 24
ECGDL = [sys.executable, "-m", "ecgdl"]


def write_day(mitdb: Path, folder: Path, kind: str) -> Path:
    import numpy as np
    import wfdb

    from ecgdl.datasets import MITBIHArrhythmia
    from ecgdl.processing.leads import rhythm_lead

    dataset = MITBIHArrhythmia(mitdb)
    signals = (dataset.get_signal(record) for record in dataset.records())
    day = np.concatenate([signal.signal_mv[:, rhythm_lead(signal.leads)] for signal in signals])
    day = np.resize(day, HOURS * 3600 * FS)
    day[5 * 3600 * FS :][: 600 * FS] = 0
    day[15 * 3600 * FS :][: 600 * FS] = np.random.default_rng(0).normal(0, 0.4, 600 * FS)
    if kind == "npy":
        np.save(folder / "day.npy", day)
    elif kind == "csv":
        np.savetxt(folder / "day.csv", day, "%.3f", header="MLII", comments="")
    else:
        scale = {"fmt": ["16"], "adc_gain": [200], "baseline": [0]}
        wfdb.wrsamp("day", FS, ["mV"], ["MLII"], day[:, None].astype(float), write_dir=str(folder), **scale)
    return folder / "day"


def measured(arguments: list[str]) -> str:
    started = time.perf_counter()
    process = subprocess.Popen([*ECGDL, *arguments])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("ecgdl predict failed")
    peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    cpu_s = usage.ru_utime + usage.ru_stime
    return f"{time.perf_counter() - started:.0f} s wall, {cpu_s:.0f} s CPU, {peak_gb:.2f} GB peak"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder that holds mitdb")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--format", choices=["wfdb", "csv", "npy"], default="wfdb")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the recording and the results")
    arguments = parser.parse_args()
    root = data_root(arguments.data)
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        model = ["--model", str(arguments.model)] if arguments.model else []
        # A child's peak memory starts from its parent's, so this process stays small.
        with ProcessPoolExecutor(1) as pool:
            day = pool.submit(write_day, root / "mitdb", folder, arguments.format).result()
        results = []
        for chunk_s in ("600", "47.3"):
            out = folder / f"chunk-{chunk_s}"
            options = [*model, "--fs", str(FS), "--chunk-s", chunk_s, "--out", str(out)]
            print(f"Chunks of {chunk_s} s: {measured(['predict', str(day), *options])}", flush=True)
            results.append({path.name: path.read_bytes() for path in out.iterdir()})
        if results[0] != results[1]:
            sys.exit("The results depend on the chunk size.")
        print(f"All {len(results[0])} result files are the same, byte for byte.")


if __name__ == "__main__":
    main()
