"""How long the whole report of bench-ptbxl takes on all 71 statements, for two models of three seeds each.

Usage: python benchmarks/report.py [PTBXL_FOLDER] [--out DIR]

The models guess, so nothing is trained, and the time is that of `ecgdl report` in a process of its own. With --out
the run folder is kept, and a second call goes straight to the report. Needs Linux or macOS.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ecgdl import Study
from ecgdl.models import Chance


class Guess(Chance):
    """A report leaves baselines out of most figures, so these go by other names."""

    name = "guess"


class OtherGuess(Guess):
    name = "other-guess"


def run(folder: Path, data: Path | None) -> None:
    settings = ["task=ptbxl-all", "seed=[0, 1, 2]", "reference=false", *([f"dataset.path={data}"] if data else [])]
    study = Study.from_config("bench-ptbxl", [*settings, f"model=['{__file__}:Guess', '{__file__}:OtherGuess']"])
    study.run(folder, jobs=0, report=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.out or Path(scratch)
        if not (folder / "summary.csv").exists():
            run(folder, options.data)
        before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        subprocess.run([sys.executable, "-m", "ecgdl", "report", folder], check=True, capture_output=True)
        wall_s, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
        processor_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        tables, figures = len(list(folder.glob("tables/*.csv"))), len(list(folder.glob("figures/*.pdf")))
    print(f"{tables} tables and {figures} figures: {wall_s:.0f} s, and {processor_s:.0f} s of the processor's time")


if __name__ == "__main__":
    main()
