"""The recordings that the Holter model learns from, and the three groups into which their patients are dealt."""

import hashlib
import warnings
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import wfdb
from beat_labels import ANY, ARTEFACT, NORMAL, SVEB, VEB, allowed_of_symbols, model_labelled

from ecgdl._support.paths import data_root
from ecgdl.datasets import DATASETS, Dataset
from ecgdl.errors import DamagedRecord
from ecgdl.inference.holter.leads import BAND, FS
from ecgdl.processing.blocks import bridged
from ecgdl.processing.gaps import true_spans
from ecgdl.processing.resample import resample

GROUPS = 3
UNKNOWN = -1
FOLDERS = {
    "mitdb": "mitdb",
    "svdb": "svdb-39",
    "svdb-whole": "svdb-78",
    "ptbxl": "ptbxl-21799",
    "arr10000": "arr10000-1194",
    "cinc2017": "cinc2017",
    "ltafdb": "ltafdb-annotations",
    "afdb": "afdb-annotations",
    "vfdb": "vfdb-11",
}
HOLTERS, TWELVE_LEADS = ("mitdb", "svdb"), ("ptbxl", "arr10000")
FIBRILLATING = ("VFL", "VF", "VFIB")  # the notes of ventricular flutter and fibrillation
_LONG_RUN = 8  # svdb has no rhythm labels, and so many SVEB in a row may be fibrillation

# The statements of PTB-XL that are about the rhythm or about wide beats. Few of its other records are needed.
_INSTRUCTIVE = {
    *("AFIB", "AFLT", "SVTAC", "PSVT", "SVARR", "SARRH", "STACH", "2AVB", "3AVB"),
    *("PAC", "PVC", "BIGU", "TRIGU", "PACE", "CLBBB", "CRBBB", "WPW"),
}
_ONE_IN = 10  # of the others
_LAST_TRAINING_FOLD = 8


@dataclass(frozen=True, eq=False)
class Record:
    """A recording with what is known of it.

    Attributes:
        signal_mv: Band-passed, at `FS` Hz, shaped (samples, leads).
        peaks: In samples, shaped (beats,). Empty where the beats are not known.
        allowed: For each beat, the classes that it may have, as bits. One value for all, where beats are not known.
        fibrillation: For each beat 1, 0 or `UNKNOWN`. One value for all, where beats are not known.
    """

    database: str
    name: str
    group: int
    signal_mv: np.ndarray
    peaks: np.ndarray
    allowed: np.ndarray
    fibrillation: np.ndarray


def database(name: str) -> Dataset:
    options = {"fs": 100} if name == "ptbxl" else {}
    return DATASETS[name.removesuffix("-whole")](data_root() / FOLDERS[name], **options)


def training_strips(dataset: Dataset) -> list[str]:
    """The records of a database of short recordings that the model may learn from."""
    if dataset.name != "ptbxl":
        return list(dataset.records())
    return [
        record
        for record in dataset.records()
        if dataset.get_metadata(record)["fold"] <= _LAST_TRAINING_FOLD
        and (_INSTRUCTIVE & set(dataset.get_annotation(record).labels) or int(record) % _ONE_IN == 0)
    ]


def rhythm_spans(record: Path, rhythms: Collection[str]) -> np.ndarray:
    """The (spans, 2) seconds for which a WFDB record's annotators marked one of these rhythms, such as "VT"."""
    header, marks = wfdb.rdheader(str(record)), wfdb.rdann(str(record), "atr")
    rows = [row for row, note in enumerate(marks.aux_note) if note.startswith("(")]
    edges_s = np.append(marks.sample[rows], header.sig_len or marks.sample[-1]) / header.fs
    is_wanted = np.array([marks.aux_note[row].strip("(\0") in rhythms for row in rows], bool)
    return edges_s[true_spans(is_wanted)]


def vfdb_groups() -> dict[Path, int]:
    """Each record of vfdb, which is one patient, with its group."""
    headers = sorted((data_root() / FOLDERS["vfdb"]).glob("*.hea"))
    return {header.with_suffix(""): place % GROUPS for place, header in enumerate(headers)}


def prepared(signal_mv: np.ndarray, fs: float) -> np.ndarray:
    whole = np.column_stack([bridged(lead) for lead in signal_mv.T])
    return BAND.apply(resample(whole, fs, FS), FS).astype(np.float32)


def fibrillation_at(dataset: Dataset, record: str, samples: np.ndarray) -> np.ndarray:
    annotation = dataset.get_annotation(record)
    is_fibrillation = np.array([False, *(label == "(AFIB" for label in annotation.rhythm_labels)])
    return is_fibrillation[np.searchsorted(annotation.rhythm_samples, samples, side="right")].astype(np.int8)


def holter_groups(dataset: Dataset) -> dict[str, int]:
    """The group of each record. Patients are dealt in the order of their fibrillation, and then of their ectopy."""
    burdens: dict[str, np.ndarray] = {}
    for record in dataset.records():
        annotation = dataset.get_annotation(record)
        allowed = allowed_of_symbols(annotation.beat_labels)
        burden = [fibrillation_at(dataset, record, annotation.beat_samples).sum(), np.isin(allowed, (SVEB, VEB)).sum()]
        patient = dataset.get_patient(record)
        burdens[patient] = burdens.get(patient, 0) + np.array(burden)
    order = sorted(burdens, key=lambda patient: (*-burdens[patient], patient))
    return {record: order.index(dataset.get_patient(record)) % GROUPS for record in dataset.records()}


def hashed_group(patient: str) -> int:
    return hashlib.sha256(patient.encode()).digest()[0] % GROUPS


def holters(name: str) -> Iterator[Record]:
    dataset = database(name)
    for record, group in holter_groups(dataset).items():
        signal, annotation = dataset.get_signal(record), dataset.get_annotation(record)
        allowed = allowed_of_symbols(annotation.beat_labels)
        fibrillation = fibrillation_at(dataset, record, annotation.beat_samples)
        if not len(annotation.rhythm_labels):
            run_starts = np.convolve(allowed == SVEB, np.ones(_LONG_RUN), "valid") == _LONG_RUN
            fibrillation[np.convolve(run_starts, np.ones(_LONG_RUN)) > 0] = UNKNOWN
        peaks = np.asarray(annotation.beat_samples) * FS / signal.fs
        yield Record(name, record, group, prepared(signal.signal_mv, signal.fs), peaks, allowed, fibrillation)


def _twelve_leads(name: str) -> Iterator[Record]:
    dataset = database(name)
    for record in training_strips(dataset):
        try:
            signal, labels = dataset.get_signal(record), dataset.get_annotation(record).labels
        except DamagedRecord:
            continue
        types = set(dataset.label_types(labels).values())
        signal_mv = prepared(signal.signal_mv, signal.fs)
        if beats := model_labelled(signal_mv, types):
            fibrillation = np.full(len(beats[0]), "AFIB" in types, np.int8)
            yield Record(name, record, hashed_group(dataset.get_patient(record)), signal_mv, *beats, fibrillation)


def _handheld() -> Iterator[Record]:
    dataset = database("cinc2017")
    allowed_by_label = {"N": NORMAL | ARTEFACT, "A": NORMAL | VEB | ARTEFACT, "O": ANY}
    for record in dataset.records():
        (label,) = dataset.get_annotation(record).labels
        if label in allowed_by_label:
            signal = dataset.get_signal(record)
            facts = (np.array([allowed_by_label[label]], np.int8), np.array([label == "A"], np.int8))
            signal_mv = prepared(signal.signal_mv, signal.fs)
            yield Record("cinc2017", record, hashed_group(record), signal_mv, np.empty(0), *facts)


def all_records(work: Path) -> list[Record]:
    """Read and prepared once, and then kept under `work`."""
    file = work / "records.npz"
    if not file.exists():
        with warnings.catch_warnings(action="ignore"):
            sources = [*map(holters, HOLTERS), *map(_twelve_leads, TWELVE_LEADS), _handheld()]
            fields = [asdict(record) for source in sources for record in source]
        save_rows(file, fields)
    return [Record(**fields) for fields in load_rows(file)]


def save_rows(file: Path, rows: list[dict]) -> None:
    """Keep dictionaries of arrays and plain values in one file, without pickle."""
    arrays = {}
    for key, first in rows[0].items():
        if isinstance(first, np.ndarray):
            arrays[key] = np.concatenate([row[key].ravel() for row in rows])
            arrays[f"{key}.shape"] = np.array([row[key].shape for row in rows])
        else:
            arrays[key] = np.array([row[key] for row in rows])
    file.parent.mkdir(parents=True, exist_ok=True)
    np.savez(file.with_suffix(".part.npz"), **arrays)
    file.with_suffix(".part.npz").replace(file)


def load_rows(file: Path) -> list[dict]:
    arrays, columns = dict(np.load(file)), {}
    for key in [key for key in arrays if not key.endswith(".shape")]:
        if (shapes := arrays.get(f"{key}.shape")) is None:
            columns[key] = arrays[key].tolist()
        else:
            pieces = np.split(arrays[key], np.cumsum(shapes.prod(axis=1))[:-1])
            columns[key] = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
