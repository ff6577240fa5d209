"""What the denoising steps gain on real records with added noise, and how long the Chapman chain takes.

    python benchmarks/denoise.py [--data DIR] [--records 10] [--time-only]

It reads 12-lead, 10 s, 500 Hz WFDB records under DIR, by default PTB-XL's `records500`. A real record has
wander of its own, so the reference is the record after a 0.5 Hz high-pass, which favours `bandpass`.
Offsets are ignored. The added noise is synthetic and seeded. Prints Markdown.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import wfdb
from scipy import signal

from ecgdl._support.paths import data_root
from ecgdl.processing import BandPass, Butterworth, Chapman, Loess, NonLocalMeans, Notch, Step

FS = 500
PIPELINES: dict[str, Sequence[Step]] = {
    "none": (),
    "butterworth": (Butterworth(),),
    "loess": (Loess(),),
    "nlm": (NonLocalMeans(),),
    "chapman": (Chapman(),),
    "notch, chapman": (Notch(), Chapman()),
    "notch, bandpass": (Notch(), BandPass()),
}


def noises(random: np.random.Generator, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    def sine(hz: float | np.ndarray) -> np.ndarray:
        return np.sin(2 * np.pi * (hz * np.arange(shape[0])[:, None] / FS + random.random(shape[1])))

    parts = {
        "wander, 0.3 mV": 0.3 * sine(random.uniform(0.1, 0.4, shape[1])),
        "50 Hz, 0.05 mV": 0.05 * sine(50),
        "white, 0.05 mV": 0.05 * random.normal(size=shape),
    }
    return {**parts, "all three": sum(parts.values())}


def snr_db(reference: np.ndarray, result: np.ndarray) -> float:
    return 10 * np.log10(reference.var(axis=0).sum() / (result - reference).var(axis=0).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=data_root() / "ptbxl" / "records500")
    parser.add_argument("--records", type=int, default=10)
    parser.add_argument("--time-only", action="store_true")
    arguments = parser.parse_args()
    headers = sorted(arguments.data.rglob("*.hea"))[: arguments.records]
    records = [wfdb.rdrecord(str(header.with_suffix(""))).p_signal for header in headers]
    if not records or any(record.shape != (10 * FS, 12) for record in records):
        parser.error(f"{arguments.data} must hold 12-lead, 10 s, 500 Hz WFDB records")

    Chapman().apply(records[0], FS)  # imports are not timed
    seconds = []
    for record in records:
        started = time.perf_counter()
        Chapman().apply(record, FS)
        seconds.append(time.perf_counter() - started)
    print(f"chapman, {len(records)} records: median {np.median(seconds):.2f} s, slowest {max(seconds):.2f} s")
    if arguments.time_only:
        return

    random, high_pass = np.random.default_rng(0), signal.butter(2, 0.5, "highpass", fs=FS, output="sos")
    references = [signal.sosfiltfilt(high_pass, record, axis=0, padtype="even", padlen=4999) for record in records]
    added = [noises(random, record.shape) for record in records]
    print(f"\n| Median SNR, dB | {' | '.join(added[0])} |\n|{'---|' * (len(added[0]) + 1)}")
    for name, steps in PIPELINES.items():
        ratios = np.empty((len(records), len(added[0])))
        for row, reference, parts in zip(ratios, references, added, strict=True):
            for column, noise in enumerate(parts.values()):
                result = reference + noise
                for step in steps:
                    result = step.apply(result, FS)
                row[column] = snr_db(reference, result)
        print(f"| {name} | {' | '.join(f'{value:.1f}' for value in np.median(ratios, axis=0))} |", flush=True)


if __name__ == "__main__":
    main()
