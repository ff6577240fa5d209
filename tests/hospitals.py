"""Made-up hospitals, whose records say their classes in the level of each lead."""

import numpy as np
import pandas as pd

from ecgdl import Experiment
from ecgdl.datasets import Dataset
from ecgdl.evaluation import InterPatientCV
from ecgdl.labels import Task
from ecgdl.models import Classifier, Model
from ecgdl.runs.storage import RunFolder

CLASSES = ("AF", "LBBB", "RBBB")
TASK = Task("three", CLASSES, (("AFIB",), ("LBBB",), ("RBBB",)), multi_label=True)
LEADS = ["I", "II", "V1"]


def records(prefix, patients, seed, fs=50, seconds=2, gain=1.0):
    """Signals and labels by record. Lead k is higher by 1 mV where the record has class k, give or take 0.7 mV."""
    random = np.random.default_rng(seed)
    has = random.random((patients, 3)) < [0.4, 0.3, 0.2]
    levels = gain * (has + random.normal(0, 0.7, has.shape))
    signals, labels = {}, {}
    for number in range(patients):
        name = f"{prefix}{number}"
        signals[name] = levels[number] + random.normal(0, 0.1, (seconds * fs, 3))
        labels[name] = [TASK.types[index][0] for index in np.flatnonzero(has[number])] or ["SINUS"]
    return signals, labels


def hospital(name, signals, labels, fs=50, leads=LEADS, patients=None, **options):
    patients = patients or {record: record for record in signals}
    options = {"lead": "all", **options}
    return Dataset.from_arrays(signals, labels, fs, patients=patients, leads=leads, name=name, units="mV", **options)


class Levels(Classifier):
    """Subtracts the training mean of each lead's level. It can be saved and loaded, and logs each fit in `log`."""

    def __init__(self, log=None):
        self.log = log

    def fit(self, train, val, setup):
        if self.log:
            with open(self.log, "a") as file:
                file.write("fit\n")
        return LevelModel(train.inputs.batch(slice(None)).mean(axis=(0, 1)))

    def load_fitted(self, folder, train, setup):
        return LevelModel(np.load(folder / "means.npy"))


class LevelModel(Model):
    def __init__(self, means):
        self.means = means

    def predict(self, inputs):
        return 1 / (1 + np.exp(-2 * (inputs.batch(slice(None)).mean(axis=1) - self.means)))

    def save(self, folder):
        np.save(folder / "means.npy", self.means)


def experiment(**changes):
    parts = {
        "dataset": hospital("home", *records("h", 120, seed=0)),
        "task": TASK,
        "transform": "sequence2s",
        "model": Levels(),
        "evaluation": InterPatientCV(folds=3),
    }
    return Experiment(**{**parts, **changes})


def run(folder, **changes):
    return experiment(**changes).run(folder, jobs=0, report=False)


def fold_table(folder, name, fold=0):
    (stored,) = RunFolder(folder).experiments()
    return pd.read_parquet(stored.fold_folder(fold) / f"{name}.parquet")


def has_class(names, name):
    return np.array([name in text.split("|") for text in names])
