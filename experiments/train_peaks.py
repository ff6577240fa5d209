"""Does a model label better when it was trained on detected peaks, which is where `predict` cuts?

    python experiments/train_peaks.py

It uses DS1 alone. Each half of its patients is labelled by a `cnn` that was trained on the other half.
"""

import tempfile
import warnings

import numpy as np
from beat_model import counts
from studies import DS1, MITDB

from ecgdl import Experiment, Training
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.evaluation.statistics import f1_intervals
from ecgdl.inference import load_model, train
from ecgdl.transforms import Beats

SEEDS = (0, 1, 2)
TRAINING = Training(epochs=6, learning_rate=1e-3, max_segments_per_epoch=12800, max_val_segments=1024, keep="last")


def counts_of(peaks: str, seed: int) -> np.ndarray:
    """Shaped (records, classes, 3)."""
    rows = []
    for fitted, labelled in ((DS1[::2], DS1[1::2]), (DS1[1::2], DS1[::2])):
        dataset, transform = MITBIHArrhythmia(records=fitted), Beats(0.72, peaks=peaks)
        experiment = Experiment(dataset, "form", transform, {"name": "cnn", "fs": 120}, training=TRAINING, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            model = load_model(train(experiment, folder, jobs=0))
        rows += [counts(model, MITDB, record, 0, 1, None) for record in labelled]
    return np.stack(rows)


def main() -> None:
    warnings.simplefilter("ignore")
    for seed in SEEDS:
        for peaks in ("annotated", "detected"):
            macro, classes = f1_intervals(counts_of(peaks, seed)[:, None])
            of_classes = ", ".join(f"{score.value:.3f}" for score in classes)
            print(f"seed {seed}, {peaks}: macro F1 {macro.value:.3f}; N, SVEB and VEB {of_classes}", flush=True)


if __name__ == "__main__":
    main()
