"""Write what the installed ecgdl stores, and what it answers, into a new folder: python make.py FOLDER [MODEL...]

Run it once for each new stored format, with the release that brings it. Never make an old folder again.
With names of models, it writes only those, for a format that leaves run folders as they are.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import wfdb

from ecgdl import load_model
from ecgdl.datasets import Synthetic
from ecgdl.report import Results

FS = 100
CONFIG = """\
# The records are synthetic.
name: stored
dataset: {name: wfdb, path: records}
task: form
transform: beats0.72s
model: [majority, {name: cnn, fs: 40}]
evaluation: {name: inter-patient, folds: 3}
training: {epochs: 12, batch_size: 16, learning_rate: 3e-3}
"""
MODELS = {
    "cnn": "{name: cnn, fs: 40}",
    "xgboost": "{name: xgboost, trees: 6, depth: 2}",
    "majority": "majority",
    "contextnet": "{name: contextnet, fs: 50, neighbours: 3}",
    "scaled-cnn": "{name: cnn, fs: 40}",
    "recalibrated": "{name: xgboost, trees: 6, depth: 2}",
    "pytorch": "nets.py:Small",
}
NETS = """\
from torch import nn


class Small(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Conv1d(1, 4, 9, stride=4), nn.BatchNorm1d(4), nn.ReLU(), nn.Flatten())
"""
TRAININGS = {"recalibrated": ["--set", "training.class_weights=balanced"]}
TRANSFORMS = {"scaled-cnn": "{name: beats0.72s, standardise: training-set}"}


def ecgdl(*arguments):
    subprocess.run([sys.executable, "-m", "ecgdl", *arguments], check=True)


def write_records():
    """Six patients to train on, and a seventh for the saved models to label."""
    dataset = Synthetic(patients=7, duration_s=30, fs=FS)
    for record, folder in zip(dataset.records(), ["records"] * 6 + ["unseen"], strict=True):
        Path(folder).mkdir(exist_ok=True)
        counts = np.round(dataset.get_signal(record).signal_mv[:, :1] * 256).astype(np.int16)
        scale = {"fmt": ["212"], "adc_gain": [256], "baseline": [0]}
        wfdb.wrsamp(record, FS, ["mV"], ["II"], d_signal=counts, comments=["synthetic"], write_dir=folder, **scale)
        marks = dataset.get_annotation(record)
        wfdb.wrann(record, "atr", marks.beat_samples, list(marks.beat_labels), write_dir=folder)


def write_run():
    ecgdl("run", "study.yaml", "--out", "whole", "--jobs", "1")
    shutil.copytree("whole/experiments", "run/experiments", ignore=shutil.ignore_patterns("model"))
    shutil.copy("whole/run.json", "run")
    shutil.rmtree("whole")
    for path in Path("run").glob("experiments/*/manifest.json"):
        path.write_text(path.read_text().replace(f"{Path.cwd()}/", ""))
    results = Results("run")
    results.summary.to_csv("summary.csv", index=False)
    results.long.query("split == 'test' and metric in ('f1', 'auc', 'macro_f1')").to_csv("scores.csv", index=False)


def write_models(names):
    answers = {}
    for name in names:
        code = [MODELS[name]] if MODELS[name].startswith("nets.py") else []
        if code:
            Path("nets.py").write_text(NETS)
        settings = ["--set", f"model={MODELS[name]}", "--set", f"transform={TRANSFORMS.get(name, 'beats0.72s')}"]
        ecgdl("train", "study.yaml", *settings, *TRAININGS.get(name, ()), "--out", f"models/{name}")
        prediction = load_model(f"models/{name}", code).predict("unseen/s006.hea")
        probabilities = prediction.probabilities.astype(float).round(6)
        answers[name] = {"samples": prediction.samples.tolist(), "probabilities": probabilities.tolist()}
    Path("answers.json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    Path("study.yaml").write_text(CONFIG)
    write_records()
    write_models(sys.argv[2:] or MODELS)
    if sys.argv[2:]:
        shutil.rmtree("records")
        Path("study.yaml").unlink()
    else:
        write_run()
