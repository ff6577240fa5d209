"""The pauses that `predict` reports: in annotated records, in waits spliced into them, and in real asystole.

    python benchmarks/pauses.py [holter | one-lead]

The data root must hold the folders mitdb, svdb-39 and vfdb-11.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import wfdb

from ecgdl import load_model
from ecgdl._support.paths import BEAT_MODEL, data_root
from ecgdl.datasets import DATASETS, Dataset
from ecgdl.inference import TrainedModel

TOLERANCE_S = 0.15
KINDS = ("asystole", "asystole to the end", "asystole from the start", "standstill")


def beats_of(dataset: Dataset, record: str) -> tuple[np.ndarray, np.ndarray]:
    annotation = dataset.get_annotation(record)
    return np.asarray(annotation.beat_samples), np.asarray(annotation.beat_labels)


def spliced(dataset: Dataset, record: str) -> Iterator[tuple[str, np.ndarray, float, float]]:
    """Each kind of wait, in two minutes of a record with slow normal beats: its kind, signal, start and end in s."""
    signal, (beats, labels) = dataset.get_signal(record), beats_of(dataset, record)
    fs, leads = signal.fs, signal.signal_mv[: round(120 * signal.fs)]
    is_plain = (labels[:-1] == "N") & (labels[1:] == "N") & (np.diff(beats) > 0.75 * fs)
    places = np.flatnonzero(is_plain & (beats[:-1] > 55 * fs) & (beats[:-1] < 65 * fs))
    if not len(places):
        return
    last, following = beats[places[0] : places[0] + 2]
    cut = following - round(0.28 * fs)
    p_wave = leads[cut : following - round(0.06 * fs)]
    p_wave = p_wave - np.linspace(p_wave[0], p_wave[-1], len(p_wave))
    quiet = leads[cut] + np.random.default_rng(0).normal(0, 0.01, (round(60 * fs), leads.shape[1]))
    short = quiet[: round(10 * fs)]
    with_p_waves = short.copy()
    for start in range(0, len(short) - round(0.7 * fs), following - last):
        with_p_waves[start : start + len(p_wave)] += p_wave
    yield KINDS[0], np.vstack([leads[:cut], short, leads[cut:]]), last / fs, following / fs + 10
    yield KINDS[1], np.vstack([leads[:cut], quiet]), last / fs, cut / fs + 60
    yield KINDS[2], np.vstack([quiet, leads[cut:]]), 0, (following - cut) / fs + 60
    yield KINDS[3], np.vstack([leads[:cut], with_p_waves, leads[cut:]]), last / fs, following / fs + 10


def of_records(model: TrainedModel, dataset: Dataset) -> Counter:
    """A reported pause is false if an annotated beat lies in it. Ventricular flutter has no beats, and is no pause."""
    counts = Counter()
    for record in dataset.records():
        signal = dataset.get_signal(record)
        beats_s = beats_of(dataset, record)[0] / signal.fs
        marks = wfdb.rdann(str(dataset.folder / record), "atr")
        flutter_s = marks.sample[np.array(marks.symbol) == "!"] / signal.fs
        pauses = model.predict(signal).pauses
        for pause in pauses:
            holds_beat = (beats_s > pause.start_s + TOLERANCE_S) & (beats_s < pause.end_s - TOLERANCE_S)
            counts["false pauses"] += holds_beat.any()
        for row in np.flatnonzero(np.diff(beats_s) >= 2):
            start_s, end_s = beats_s[row : row + 2]
            if not ((flutter_s > start_s) & (flutter_s < end_s)).any():
                counts["annotated waits"] += 1
                counts["found"] += any(pause.start_s < end_s - 1 and pause.end_s > start_s + 1 for pause in pauses)
        for kind, leads, start_s, end_s in spliced(dataset, record):
            longest = model.predict(leads, fs=signal.fs).pauses[:1]
            counts[f"{kind}: spliced"] += 1
            counts[f"{kind}: right to 0.3 s"] += any(
                abs(pause.start_s - start_s) < 0.3 and abs(pause.end_s - end_s) < 0.3 for pause in longest
            )
    return counts


def of_asystole(model: TrainedModel) -> Counter:
    """The episodes of 2 s or more that vfdb marks, and those that a reported pause overlaps."""
    counts = Counter()
    for header in sorted((data_root() / "vfdb-11").glob("*.hea")):
        marks = wfdb.rdann(str(header.with_suffix("")), "atr")
        times_s = marks.sample / 250
        rows = [row for row, note in enumerate(marks.aux_note) if note.startswith("(ASYS")]
        pauses = model.predict(header).pauses if rows else []
        for start_s, end_s in (times_s[row : row + 2] for row in rows):
            if end_s - start_s >= 2:
                counts["episodes"] += 1
                counts["found"] += any(pause.start_s < end_s and pause.end_s > start_s for pause in pauses)
    return counts


def main() -> None:
    warnings.simplefilter("ignore")
    folders = {"holter": None, "one-lead": BEAT_MODEL}
    for name in sys.argv[1:] or folders:
        model = load_model(folders[name])
        print(name)
        for database, folder in (("mitdb", "mitdb"), ("svdb", "svdb-39")):
            counts = of_records(model, DATASETS[database](data_root() / folder))
            print(f"  {folder}:", "; ".join(f"{key} {value}" for key, value in counts.items()), flush=True)
        print("  vfdb-11, asystole:", "; ".join(f"{key} {value}" for key, value in of_asystole(model).items()))


if __name__ == "__main__":
    main()
