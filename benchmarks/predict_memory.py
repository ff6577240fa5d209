"""The peak memory of `ecgdl predict` for a week of one lead, and for a day of twelve.

    python benchmarks/predict_memory.py [--data DIR] [--only week|twelve] [--keep DIR]

Both are the MIT-BIH records end to end, at 360 Hz. The twelve leads are synthetic mixes of their two.
Needs Linux or macOS, and 4 GB of disk.
"""

import argparse
import tempfile
from itertools import cycle
from pathlib import Path

import numpy as np
from predict import FS, PRESENT, measured

from ecgdl._support.paths import data_root
from ecgdl.files.signals.limb_leads import SUMS
from ecgdl.files.signals.opening import open_signal
from ecgdl.files.units import TWELVE_LEADS

DAY_S = 24 * 3600
CHEST = [(np.sin(angle), np.cos(angle)) for angle in np.linspace(0, 1.5, 6)]
# The seconds of each, and for each of its leads the weights of MIT-BIH's two.
RECORDINGS = {
    "week": (7 * DAY_S, {"II": (1, 0)}),
    "twelve": (DAY_S, dict(zip(TWELVE_LEADS, [(1, 0), (0, 1), *SUMS.values(), *CHEST], strict=True))),
}


def write_recording(mitdb: Path, header: Path) -> None:
    """A record at a time, since a child's peak memory starts from its parent's."""
    seconds, leads = RECORDINGS[header.stem]
    weights, left = np.array(list(leads.values()), np.float32).T, seconds * FS
    with header.with_suffix(".dat").open("wb") as file:
        for record in cycle(sorted(mitdb.glob("*.hea"))):
            part = open_signal(record).read(0, left)
            file.write(np.rint(200 * part @ weights).astype("<i2").tobytes())
            left -= len(part)
            if not left:
                break
    lines = [f"{header.stem}.dat 16 200/mV 16 0 0 0 0 {lead}" for lead in leads]
    header.write_text("\n".join([f"{header.stem} {len(leads)} {FS} {seconds * FS}", *lines]), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder that holds mitdb")
    parser.add_argument("--only", choices=list(RECORDINGS))
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the recordings and the results")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for name in [arguments.only] if arguments.only else RECORDINGS:
            header = folder / f"{name}.hea"
            if not header.exists():
                write_recording(data_root(arguments.data) / "mitdb", header)
            usage = measured(PRESENT, [str(header), "--out", str(folder / "results"), "--overwrite"])
            print(f"{name}: {usage.wall_s:.0f} s wall, {usage.cpu_s:.0f} s CPU, {usage.peak_mb:,.0f} MB peak")


if __name__ == "__main__":
    main()
