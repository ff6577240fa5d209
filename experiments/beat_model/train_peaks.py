"""Does a model label better when it was trained on detected peaks, which is where `predict` cuts?

    python experiments/beat_model/train_peaks.py [cnn] [contextnet]

It uses DS1 alone. Each half of its patients is labelled by a model that was trained on the other half.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
from build import CONTEXTNET, DS1, MITDB, counts

from ecgdl import Experiment, Training
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.evaluation.statistics import f1_intervals
from ecgdl.inference import load_model, train
from ecgdl.transforms import Beats

SEEDS = (0, 1, 2)
TRAINING = Training(epochs=6, learning_rate=1e-3, max_segments_per_epoch=12800, max_val_segments=1024, keep="last")
EXPERIMENTS = {
    "cnn": Experiment(MITDB, "form", Beats(0.72), {"name": "cnn", "fs": 120}, training=TRAINING),
    "contextnet": CONTEXTNET,
}


def counts_of(experiment: Experiment, peaks: str, seed: int) -> np.ndarray:
    """Shaped (records, classes, 3)."""
    rows = []
    for fitted, labelled in ((DS1[::2], DS1[1::2]), (DS1[1::2], DS1[::2])):
        dataset, transform = MITBIHArrhythmia(records=fitted), replace(experiment.transform, peaks=peaks)
        on_half = replace(experiment, dataset=dataset, transform=transform, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            model = load_model(train(on_half, folder, jobs=0))
        rows += [counts(model, MITDB, record, 0, 1, None) for record in labelled]
    return np.stack(rows)


def main() -> None:
    warnings.simplefilter("ignore")
    for name, seed, peaks in product(sys.argv[1:] or EXPERIMENTS, SEEDS, ("annotated", "detected")):
        macro, classes = f1_intervals(counts_of(EXPERIMENTS[name], peaks, seed)[:, None])
        of_classes = ", ".join(f"{score.value:.3f}" for score in classes)
        print(f"{name}, seed {seed}, {peaks}: macro F1 {macro.value:.3f}; N, SVEB and VEB {of_classes}", flush=True)


if __name__ == "__main__":
    main()
