"""How often the check of annotations refuses a real record, and how often it finds a spoiled one.

    python benchmarks/annotation_fit.py FOLDER...

Each folder holds WFDB records with .atr files. Every lead is also judged alone, and in excerpts of 10 s and 60 s.
Prints Markdown.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgdl.datasets import Annotation, Signal, WFDBDataset
from ecgdl.datasets.loading.annotation_fit import fit_of

EXCERPTS = 3  # of each length, from each record


def cases(signal: Signal, beats: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """What each case is, its (samples, leads) mV and its beats."""
    values, fs = signal.signal_mv, signal.fs
    yield "Right: whole record", values, beats
    for lead in range(values.shape[1]):
        yield "Right: one lead alone", values[:, [lead]], beats
    for seconds in (60, 10):
        length = round(seconds * fs)
        for start in rng.integers(round(5 * fs), len(values) - length, EXCERPTS):
            excerpt = values[start : start + length, :1]
            yield f"Right: {seconds} s of the first lead", excerpt, beats - start
            yield f"Spoiled: {seconds} s cut out, annotations not shifted", excerpt, beats
    yield "Spoiled: annotations 0.25 s late", values, beats + round(0.25 * fs)
    yield "Spoiled: annotations at a rate 1% off", values, np.round(beats * 1.01).astype(int)
    middle = len(values) // 2
    yield "Spoiled: 3.3 s taken from the middle", np.delete(values, slice(middle, middle + round(3.3 * fs)), 0), beats


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    tried: Counter[str] = Counter()
    refused: Counter[str] = Counter()
    rng = np.random.default_rng(0)
    for folder in parser.parse_args().folders:
        dataset = WFDBDataset(folder)
        for record in dataset.records():
            if not (folder / f"{record}.atr").is_file():
                continue
            signal, beats = dataset.get_signal(record), np.asarray(dataset.get_annotation(record).beat_samples)
            for case, values, marks in cases(signal, beats, rng):
                tried[case] += 1
                refused[case] += fit_of(Annotation(beat_samples=marks), Signal(values, signal.fs)).misses_peaks
    print("| Annotations | Tried | Refused |\n|---|---|---|")
    for case in sorted(tried):
        print(f"| {case} | {tried[case]:,} | {refused[case]:,} |")


if __name__ == "__main__":
    main()
