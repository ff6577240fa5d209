"""The recordings that the Holter model is scored on, and the twins that label them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
from records import GROUPS, database, hashed_group, holter_groups

from ecgdl._support.paths import HOLTER_MODEL
from ecgdl.datasets import Dataset, Signal
from ecgdl.datasets.nstdb import NoiseRecords
from ecgdl.inference import Prediction
from ecgdl.inference.holter.model import NETWORK_FILES, HolterModel
from ecgdl.processing.noise import at_level, signal_power
from ecgdl.processing.resample import resample

SNR_DB = 6


@dataclass(frozen=True, eq=False)
class Case:
    """One recording, perhaps with noise added, and the group of its patient."""

    database: str
    record: str
    group: int
    signal: Signal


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


def noise_alone() -> Iterator[Case]:
    """The second half of each record of nstdb, for each twin."""
    for half in NoiseRecords().halves(["em", "ma", "bw"], "stress"):
        for group in range(GROUPS):
            yield Case("nstdb", half.kind, group, Signal(half.samples.astype(np.float32), half.fs, ("ECG1", "ECG2")))


def handheld_cases(label: str, most: int) -> Iterator[Case]:
    """The first strips of CinC 2017 with this label, outside group 0."""
    handheld = dataset("cinc2017")
    records = (record for record in handheld.records() if hashed_group(record))
    for record in islice((record for record in records if label in handheld.get_annotation(record).labels), most):
        yield Case("cinc2017", record, hashed_group(record), handheld.get_signal(record))


class Twins:
    """The three models that small_networks.py wrote. Each was trained without one group."""

    def __init__(self, work: Path) -> None:
        folders = [work / f"twin-{group}" for group in range(GROUPS)]
        self.models = [HolterModel.load(folder) for folder in folders]
        bundled = (HOLTER_MODEL / NETWORK_FILES[0]).read_bytes()
        self.share_large_networks = any((folder / NETWORK_FILES[0]).read_bytes() == bundled for folder in folders)

    def predict(self, case: Case) -> Prediction:
        prediction = self.models[case.group].predict(case.signal, lead=list(case.signal.leads))
        return replace(prediction, name=case.record)
