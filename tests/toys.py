"""Small datasets and classifiers that train in no time."""

import os
import time
from pathlib import Path

import numpy as np

from ecgdl import Experiment
from ecgdl.datasets import Dataset, Signal, Synthetic
from ecgdl.evaluation import InterPatientCV
from ecgdl.models import Classifier, Model
from ecgdl.runs.storage import RunFolder


class Given(Dataset):
    """Records given as {name: (signal, annotation)}, at 100 Hz."""

    name = "given"
    vocabulary = "wfdb"

    def __init__(self, content, patients=None, metadata=None, **options):
        super().__init__(**options)
        self._content, self._patients, self._metadata = content, patients or {}, metadata or {}

    def records(self):
        return list(self._content)

    def get_signal(self, record):
        return Signal(self._content[record][0], 100)

    def get_annotation(self, record):
        return self._content[record][1]

    def get_patient(self, record):
        return self._patients.get(record, record)

    def get_metadata(self, record):
        return self._metadata.get(record, {})


def noise(seconds, seed=0):
    return np.random.default_rng(seed).normal(size=round(seconds * 100))


class Centroids(Classifier):
    """The nearest class mean of a seeded sample: its result depends on the training data and on the seed."""

    def fit(self, train, val, setup):
        sample = train.select(np.random.default_rng(setup.seed).permutation(len(train))[: len(train) * 3 // 4])
        x = sample.inputs.batch(slice(None))
        return CentroidModel(np.stack([x[has].sum(axis=0) / max(has.sum(), 1) for has in sample.targets.T]))


class CentroidModel(Model):
    def __init__(self, means):
        self.means = means

    def predict(self, inputs):
        closeness = np.exp(-((inputs.batch(slice(None))[:, None] - self.means) ** 2).mean(axis=(2, 3)))
        return closeness / closeness.sum(axis=1, keepdims=True)


class Gated(Centroids):
    """Logs each fit in the folder $GATE. From its third on, it waits there until the file `open` exists."""

    def fit(self, train, val, setup):
        gate = Path(os.environ["GATE"])
        (gate / f"fit-{setup.seed}-{os.getpid()}-{os.getppid()}-{time.time_ns()}").touch()
        deadline = time.monotonic() + 120
        while len(list(gate.glob("fit-*"))) > 2 and not (gate / "open").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return super().fit(train, val, setup)


class Raises(Classifier):
    def fit(self, train, val, setup):
        raise RuntimeError("this one is broken")


class Crashes(Classifier):
    def fit(self, train, val, setup):
        os._exit(7)


def small_experiment(**changes):
    parts = {
        "dataset": Synthetic(patients=8, duration_s=40, fs=100),
        "task": "form",
        "transform": "beats0.72s",
        "classifier": Centroids(),
        "evaluation": InterPatientCV(folds=4),
    }
    return Experiment(**{**parts, **changes})


def predictions(folder):
    """Every stored prediction of a run folder, by experiment and fold."""
    experiments = RunFolder(folder).experiments()
    return {(stored.name, fold.index): fold.predictions() for stored in experiments for fold in stored.folds()}


def assert_same_predictions(first, second):
    first, second = predictions(first), predictions(second)
    assert first and first.keys() == second.keys()
    assert all(first[key].equals(second[key]) for key in first)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)


def heartbeats(seconds, fs, seed=0):
    """A drawn ECG in mV with an uneven rhythm, and the sample of each R peak. The times do not depend on `fs`."""
    rng = np.random.default_rng(seed)
    beats_s = np.cumsum(rng.uniform(0.6, 1.0, int(seconds * 2)))
    beats_s = beats_s[beats_s < seconds - 0.3]
    time = np.arange(round(seconds * fs)) / fs
    lead = rng.normal(0, 0.01, len(time))
    for delay, width, height in [(-0.17, 0.02, 0.12), (0, 0.012, 1), (0.26, 0.04, 0.3)]:
        lead += height * np.exp(-0.5 * ((time[:, None] - beats_s - delay) / width) ** 2).sum(axis=1)
    return lead, np.round(beats_s * fs).astype(int)
