"""How much of each class of CinC 2017 is marked unreadable. The check was not tuned on these data.

python benchmarks/qrs_quality.py [--data DIR]
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from ecgdl._support.paths import data_root
from ecgdl.datasets import DATASETS
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.transforms.detected import record_beats


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder that holds cinc2017")
    corpus = load_corpus(DATASETS["cinc2017"](data_root(parser.parse_args().data) / "cinc2017"))
    shares = defaultdict(list)
    for index, recording in enumerate(corpus.recordings):
        found = record_beats(corpus.signal(index), recording.fs, recording.leads, recording.gaps)
        lost = sum(part.stop - part.start for part in found.unreadable)
        shares[recording.annotation.labels[0]].append(lost / recording.n_samples)
    print("| Label | Records | Mean share unreadable | Records over a tenth unreadable |\n|---|---|---|---|")
    for label, values in sorted(shares.items()):
        print(f"| {label} | {len(values):,} | {np.mean(values):.1%} | {np.mean(np.array(values) > 0.1):.1%} |")


if __name__ == "__main__":
    main()
