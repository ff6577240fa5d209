"""The recordings that the Holter model is scored on, and each model's answers for them."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from records import database, hashed_group, holter_groups

from ecgdl.datasets import Dataset, Signal
from ecgdl.datasets.nstdb import NoiseRecords
from ecgdl.inference import Prediction
from ecgdl.inference.holter.model import HolterModel
from ecgdl.processing.noise import at_level, signal_power
from ecgdl.processing.quality import samples_by_reason
from ecgdl.processing.resample import resample

SNR_DB = 6
HEALTHY_STRIPS = 500  # of each database

# Run by the release's own code: label every signal in a folder, and keep the samples and classes.
_RELEASE_SCRIPT = """
import sys, warnings
from pathlib import Path
import numpy as np
from ecgdl import load_model
from ecgdl.datasets import Signal
warnings.simplefilter("ignore")
model, answers = load_model(), {}
for file in Path(sys.argv[1]).iterdir():
    given = np.load(file)
    found = model.predict(Signal(given["signal_mv"], float(given["fs"]), given["leads"].tolist()))
    lost = sum(part.stop - part.start for part in found.unreadable)
    answers[file.stem] = np.array([lost, *found.samples, *found.chosen.argmax(axis=1)], np.int64)
np.savez(sys.argv[2], **answers)
"""


@dataclass(frozen=True, eq=False)
class Case:
    """One recording, perhaps with noise added, and the group of its patient."""

    database: str
    record: str
    group: int
    signal: Signal


@dataclass(frozen=True, eq=False)
class Labels:
    """A model's beats: their samples and their classes as indices of N, SVEB and VEB."""

    samples: np.ndarray
    classes: np.ndarray
    unreadable_samples: int
    episodes: int = 0

    @classmethod
    def of(cls, prediction: Prediction) -> "Labels":
        lost = samples_by_reason(prediction.unreadable).total()
        return cls(prediction.samples, prediction.chosen.argmax(axis=1), lost, len(prediction.episodes))


@cache
def dataset(name: str) -> Dataset:
    return database(name)


def holter_cases(name: str, noise: str | None = None) -> Iterator[Case]:
    """With noise, every lead gets its own channel of the record's second half, for two minutes in every four."""
    for record, group in holter_groups(dataset(name)).items():
        signal = dataset(name).get_signal(record)
        yield Case(name, record, group, _with_noise(name, record, signal, noise) if noise else signal)


def _with_noise(name: str, record: str, signal: Signal, kind: str) -> Signal:
    annotation = dataset(name).get_annotation(record)
    peaks = np.asarray(annotation.beat_samples)[~np.isin(annotation.beat_labels, list("VEF"))]
    leads = []
    for lead, noise in zip(signal.signal_mv.T, _noise_at(kind, signal.fs).T, strict=True):
        power = signal_power(lead, signal.fs, peaks)
        leads.append(lead + at_level(noise, 0, signal.fs, len(lead), power, SNR_DB, intermittent=True))
    return Signal(np.column_stack(leads).astype(np.float32), signal.fs, signal.leads)


@cache
def _noise_at(kind: str, fs: float) -> np.ndarray:
    (half,) = NoiseRecords().halves([kind], "stress")
    return resample(half.samples, half.fs, fs)


def healthy_cases(name: str) -> Iterator[Case]:
    """The first strips that their database calls normal. Those of PTB-XL may have sinus arrhythmia."""
    allowed = {"ptbxl": {"NORM", "SR", "SARRH", "SBRAD", "STACH"}, "cinc2017": {"N"}}[name]
    found = 0
    for record in dataset(name).records():
        labels = set(dataset(name).get_annotation(record).labels)
        if labels <= allowed and labels & {"NORM", "N"} and found < HEALTHY_STRIPS:
            found += 1
            patient = record if name == "cinc2017" else dataset(name).get_patient(record)
            yield Case(name, record, hashed_group(patient), dataset(name).get_signal(record))


@cache
def twin(work: Path, group: int) -> HolterModel:
    """The model that was trained without this group."""
    return HolterModel.load(work / str(group))


def release_labels(release: Path, cases: list[Case], kept: Path) -> list[Labels]:
    """The answers of the bundled model in a checkout of another release. They are kept in the file `kept`."""
    if not kept.exists():
        with tempfile.TemporaryDirectory() as folder:
            for case in cases:
                signal = case.signal
                np.savez(Path(folder) / case.record, signal_mv=signal.signal_mv, fs=signal.fs, leads=list(signal.leads))
            command = [sys.executable, "-c", _RELEASE_SCRIPT, folder, kept.resolve()]
            subprocess.run(command, cwd=release, env={**os.environ, "PYTHONPATH": str(release)}, check=True)
    answers = np.load(kept)
    return [Labels(*np.split(answers[case.record][1:], 2), answers[case.record][0]) for case in cases]
