"""How often a changed copy of a real record is recognised, and which records of each database are taken for copies.

    python benchmarks/copies.py [--data DIR] ptbxl cinc2017 mitdb=FOLDER

The first 10 s of the first lead of 200 records are changed in each way, and compared with the originals.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy import signal

from ecgdl._support.paths import data_root
from ecgdl.datasets import DATASETS
from ecgdl.datasets.loading.corpus import Corpus, load_corpus
from ecgdl.processing.marks import Patterns, matches

RECORDS, SECONDS = 200, 10
NOISE = np.random.default_rng(0)


def band_pass(fs: float) -> np.ndarray:
    return signal.butter(2, [0.5, 40], "band", fs=fs, output="sos")


def interpolated(lead: np.ndarray, fs: float, new_fs: float) -> tuple[np.ndarray, float]:
    return np.interp(np.arange(0, len(lead) - 1, fs / new_fs), np.arange(len(lead)), lead), new_fs


CHANGES: dict[str, Callable[[np.ndarray, float], tuple[np.ndarray, float]]] = {
    "another gain, offset and polarity": lambda lead, fs: (0.3 - 1.7 * lead, fs),
    "resampled to 64 Hz": lambda lead, fs: (signal.resample_poly(lead, 64, round(fs)), 64),
    "interpolated to 250 Hz": lambda lead, fs: interpolated(lead, fs, 250),
    "without its first second": lambda lead, fs: (lead[round(fs) + 1 :], fs),
    "band-pass, both ways": lambda lead, fs: (signal.sosfiltfilt(band_pass(fs), lead), fs),
    "band-pass, forwards": lambda lead, fs: (signal.sosfilt(band_pass(fs), lead), fs),
    "rounded to 10 uV": lambda lead, fs: (np.round(lead, 2), fs),
    "10 uV of noise added": lambda lead, fs: (lead + NOISE.normal(0, 0.01, len(lead)), fs),
}


def share_recognised(corpus: Corpus, change: Callable[[np.ndarray, float], tuple[np.ndarray, float]]) -> float:
    recognised = []
    for index, recording in enumerate(corpus.recordings[:RECORDS]):
        lead = corpus.signal(index)[: round(SECONDS * recording.fs), 0].astype(float)
        original, copy = Patterns.of(lead, recording.fs), Patterns.of(*change(lead, recording.fs))
        recognised.append(len(matches(copy, original.words)[0]) + len(matches(original, copy.words)[0]) > 0)
    return float(np.mean(recognised))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("databases", nargs="+", help="a name, or NAME=FOLDER for a folder of another name")
    parser.add_argument("--data", help="the data root")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for database in options.databases:
        name, _, folder = database.partition("=")
        started = time.process_time()
        corpus = load_corpus(DATASETS[name](data_root(options.data) / (folder or name)))
        print(f"{name}: {len(corpus.recordings):,} records, loaded in {time.process_time() - started:.1f} s")
        print("  copies:", "; ".join(" = ".join(group) for group in corpus.duplicates) or "none")
        for title, change in CHANGES.items():
            print(f"  {title}: {share_recognised(corpus, change):.1%}")


if __name__ == "__main__":
    main()
