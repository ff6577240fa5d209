"""Time the check of a warm cache against its checksums, beside all else that comes before training.

python benchmarks/checksums.py --mitdb DIR --ptbxl DIR [--rounds 3]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

# In a new process: the seconds of processor time that the first check takes, a second one, and then the rest.
MEASURE = """
import json, sys, time, warnings
from ecgdl import Experiment
from ecgdl._cache.inventory import list_entries
from ecgdl._cache.layout import DATA, damaged_files, stated_checksums
warnings.simplefilter("ignore")

def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started

def check():
    for entry in list_entries():
        assert not damaged_files(entry.home / DATA, stated_checksums(entry.home / DATA))

experiment = Experiment(*json.loads(sys.argv[1]))
times = [seconds(check), seconds(check), seconds(lambda: experiment.plan().store)]
print(json.dumps([sum(entry.size_bytes for entry in list_entries()) / 1e9, *times]))
"""


def measure(cache: str, arguments: list[object]) -> list[float]:
    command = [sys.executable, "-c", MEASURE, json.dumps(arguments)]
    done = subprocess.run(command, env={**os.environ, "ECGDL_CACHE": cache}, check=True, capture_output=True)
    return json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mitdb", type=Path, required=True)
    parser.add_argument("--ptbxl", type=Path, required=True)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    ptbxl = {"name": "ptbxl", "path": str(options.ptbxl), "fs": 100, "lead": "all"}
    studies = {
        "MIT-BIH": [{"name": "mitdb", "path": str(options.mitdb)}, "form", "beats0.72s", "majority"],
        "PTB-XL, 12 leads at 100 Hz": [ptbxl, "ptbxl-superdiagnostic", "sequence10s", "majority"],
    }
    print("| Data | Cache, GB | First check, s | Each later check, s | The rest before training, s |")
    print("|---|--:|--:|--:|--:|")
    for title, arguments in studies.items():
        with tempfile.TemporaryDirectory() as cache:
            measure(cache, arguments)  # which fills it
            rounds = [measure(cache, arguments) for _ in range(options.rounds)]
        print(f"| {title} | {' | '.join(f'{statistics.median(column):.2f}' for column in zip(*rounds, strict=True))} |")


if __name__ == "__main__":
    main()
