"""Strips of PTB-XL to score the twins on, and short episodes of AF spliced from them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np
from records import hashed_group
from trials import Case, dataset

from ecgdl._support.paths import data_root
from ecgdl.datasets import PTBXL, Signal
from ecgdl.processing.qrs import detect_qrs
from ecgdl.processing.resample import resample

SAMPLE = "ptbxl-1987"  # the rules were set on its patients
LEADS = ("II", "V1")  # as a Holter recorder might have
NORMAL = "normal"

_FS = 100
_HEALTHY = {"NORM", "SR", "SARRH", "SBRAD", "STACH"}
_ATRIAL = {"AFIB", "AFLT", "SVTAC", "PSVT", "PACE"}
_PACES = (1.0, 0.93, 1.08, 0.87)  # so that a strip that is played again repeats no interval


@cache
def _records_by_patient() -> dict[str, dict[str, set[str]]]:
    """Each record's statements."""
    sample, found = PTBXL(data_root() / SAMPLE, fs=_FS), defaultdict(dict)
    seen = set(map(sample.get_patient, sample.records()))
    for record in dataset("ptbxl").records():
        if (patient := dataset("ptbxl").get_patient(record)) not in seen:
            found[patient][record] = set(dataset("ptbxl").get_annotation(record).labels)
    return found


def _two_leads(record: str) -> np.ndarray:
    signal = dataset("ptbxl").get_signal(record)
    return signal.signal_mv[:, [list(signal.leads).index(lead) for lead in LEADS]]


def strips(statement: str, groups: tuple[int, ...], most: int) -> Iterator[Case]:
    """One strip each of the first patients who have this statement, or are `NORMAL`, and no other atrial rhythm."""

    def fits(labels: set[str]) -> bool:
        if statement == NORMAL:
            return "NORM" in labels and labels <= _HEALTHY
        return statement in labels and not labels & _ATRIAL - {statement}

    for patient, records in _records_by_patient().items():
        record = next((record for record, labels in records.items() if fits(labels)), None)
        if record and hashed_group(patient) in groups and (most := most - 1) >= 0:
            yield Case("ptbxl", record, hashed_group(patient), Signal(_two_leads(record), _FS, LEADS))


def episodes(statement: str, copies: int, groups: tuple[int, ...], most: int) -> Iterator[tuple[Case, float, float]]:
    """Copies of a strip with this statement, amid a minute of the same patient's sinus rhythm; their start and end."""
    for patient, records in _records_by_patient().items():
        sinus = [record for record, labels in records.items() if "SR" in labels and not labels & {*_ATRIAL, statement}]
        inner = [
            record for record, labels in records.items() if statement in labels and not labels & _ATRIAL - {statement}
        ]
        if sinus and inner and hashed_group(patient) in groups and (most := most - 1) >= 0:
            around, episode = _repeated(sinus[0], 4), _repeated(inner[0], copies)
            signal = Signal(np.vstack([around, episode, around]), _FS, LEADS)
            start_s = len(around) / _FS
            yield Case("ptbxl", inner[0], hashed_group(patient), signal), start_s, start_s + len(episode) / _FS


def _repeated(record: str, copies: int) -> np.ndarray:
    """Whole beats, cut just after a QRS so that each keeps its own interval and P wave."""
    signal_mv = _two_leads(record)
    peaks = detect_qrs(signal_mv[:, np.ptp(np.diff(signal_mv, axis=0), axis=0).argmax()], _FS)
    cuts = peaks[peaks < len(signal_mv) - 0.2 * _FS] + round(0.12 * _FS)
    piece = signal_mv[cuts[0] : cuts[-1] + 1]
    piece = piece - np.linspace(piece[0], piece[-1], len(piece))
    return np.vstack([resample(piece, round(_FS * pace), _FS) for pace in _PACES[:copies]])
