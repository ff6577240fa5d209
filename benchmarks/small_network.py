"""Time the README's first command, `Small` on bench-mitdb-beats, in this checkout and in one of another release.

    python benchmarks/small_network.py OTHER_CHECKOUT [--data DIR] [--rounds 1]

Each trains all ten folds and writes the report: first with an empty cache, then into a new run folder with the cache
filled. Run it on an otherwise idle machine.
"""

import argparse
import compileall
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from ecgdl._support.machine import this_machine
from ecgdl._support.paths import data_root

ROOT = Path(__file__).resolve().parents[1]
CACHES = ("Empty cache", "Filled cache")


def installed(checkout: Path, folder: Path) -> Path:
    """A copy of the package with its bytecode, as pip would leave it."""
    for part in ("ecgdl", "configs"):
        shutil.copytree(checkout / part, folder / part)
    shutil.copy(checkout / "label_dictionary.csv", folder)
    compileall.compile_dir(folder, quiet=1)
    return folder


def seconds_of_run(package: Path, folder: Path, data: Path) -> tuple[float, float]:
    """The wall time, and the time of all cores together. The cache is that in `folder`."""
    (code,) = re.findall(r"```python nets\.py\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    (folder / "nets.py").write_text(code, encoding="utf-8")
    shutil.rmtree(folder / "results", ignore_errors=True)
    command = [sys.executable, "-m", "ecgdl", "run", "bench-mitdb-beats", "--set", "model=nets.py:Small"]
    variables = {**os.environ, "PYTHONPATH": str(package), "ECGDL_CACHE": str(folder / "cache")}
    before, started = os.times(), time.perf_counter()
    done = subprocess.run([*command, "--data", data], cwd=folder, env=variables, capture_output=True, text=True)
    wall_s, after = time.perf_counter() - started, os.times()
    if done.returncode:
        raise SystemExit(done.stderr)
    return wall_s, after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="such as a checkout of release 0.3.0")
    parser.add_argument("--data", type=Path, default=data_root())
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()

    times = defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        checkouts = {"other": options.other, "this": ROOT}
        packages = {which: installed(checkout, Path(name, which)) for which, checkout in checkouts.items()}
        for _ in range(options.rounds):
            for which, package in packages.items():
                with tempfile.TemporaryDirectory() as folder:
                    for cache in CACHES:
                        wall_s, cores_s = seconds_of_run(package, Path(folder), options.data.resolve())
                        times[which, cache].append(wall_s)
                        print(f"{cache}, {which}: {wall_s:.1f} s, and {cores_s:.1f} s of cores", file=sys.stderr)

    print(f"{this_machine().processor}, {this_machine().cores} cores\n")
    print("| Seconds | The other release | This one | Share |\n|---|--:|--:|--:|")
    for cache in CACHES:
        other, this = (statistics.median(times[which, cache]) for which in checkouts)
        print(f"| {cache} | {other:.1f} | {this:.1f} | {this / other:.2f} |")


if __name__ == "__main__":
    main()
