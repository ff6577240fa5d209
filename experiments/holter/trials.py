"""The recordings that the Holter model is scored on, and the twins that label them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
from records import GROUPS, UNKNOWN, database, hashed_group, holter_groups

from ecgdl import load_model
from ecgdl.datasets import Dataset, Signal
from ecgdl.datasets.nstdb import NoiseRecords
from ecgdl.inference import Prediction
from ecgdl.inference.holter.model import HolterModel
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


def holter_cases(name: str) -> Iterator[Case]:
    for record, group in holter_groups(dataset(name)).items():
        yield Case(name, record, group, dataset(name).get_signal(record))


def final_cases() -> Iterator[Case]:
    """The records of svdb that no network has learnt from, and that no choice may be made on."""
    whole = dataset("svdb-whole")
    for record in sorted({*whole.records()} - {*dataset("svdb").records()}):
        yield Case("svdb-whole", record, UNKNOWN, whole.get_signal(record))


def first_lead(case: Case) -> Case:
    return replace(case, signal=Signal(case.signal.signal_mv[:, :1], case.signal.fs, case.signal.leads[:1]))


def with_noise(case: Case, kind: str) -> Case:
    """Every lead gets its own channel of the noise's second half, for two minutes in every four."""
    annotation, signal = dataset(case.database).get_annotation(case.record), case.signal
    peaks = np.asarray(annotation.beat_samples)[~np.isin(annotation.beat_labels, list("VEF"))]
    leads = []
    for lead, noise in zip(signal.signal_mv.T, _noise_at(kind, signal.fs).T, strict=True):
        power = signal_power(lead, signal.fs, peaks)
        leads.append(lead + at_level(noise, 0, signal.fs, len(lead), power, SNR_DB, intermittent=True))
    return replace(case, signal=Signal(np.column_stack(leads).astype(np.float32), signal.fs, signal.leads))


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
    """The three models that build.py trained without one group each. A patient of no group gets the bundled one."""

    def __init__(self, work: Path) -> None:
        self.models = {group: HolterModel.load(work / str(group)) for group in range(GROUPS)} | {UNKNOWN: load_model()}

    def predict(self, case: Case) -> Prediction:
        prediction = self.models[case.group].predict(case.signal, lead=list(case.signal.leads))
        return replace(prediction, name=case.record)
