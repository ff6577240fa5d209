"""Reading one record of a dataset into a checked, uniform form."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgdl._own_code.values import array_digest, digest, plain
from ecgdl._support import limits
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.loading.annotation_fit import MISFIT, fit_of
from ecgdl.datasets.values import Annotation, ReadSignal, Signal
from ecgdl.errors import DamagedRecord, InputError, plural, some
from ecgdl.files.signals.limb_leads import computable, with_computed
from ecgdl.processing.gaps import fill_gaps, flat_spans


@dataclass(frozen=True, eq=False)
class Recording:
    """A usable record, without its samples.

    Attributes:
        patient: None only where the dataset names no one; a `Corpus` then puts the record's name.
        annotation: With sorted NumPy arrays for beats and rhythms.
        gaps: (spans, 2) start and stop samples of missing signal that was too long to fill.
        flats: (spans, 2) start and stop samples of constant signal.
        signal_digest: A hash of the samples of the chosen leads.
        digest: A hash of all of this and of the samples.
        note: What the dataset said about the choice of lead.
        doubts: Sentences on what else its user should know.
        reading: For a user's file, which leads were read, at what rate and in what units, and why.
        source: The index of its dataset, in a corpus of several.
        file: The index of the corpus's signal file that holds it.
        identity: What stands for its patient in any dataset that reads the same database or folder. A `Corpus` sets it.
        local_name: What its patient would be called in another dataset of the user's, in any spelling. None for a
            public database, and for the number of a row. A `Corpus` sets it.
        origin: In a combined dataset, whose `annotation` has types, its part and the annotation in that part's labels.
    """

    name: str
    patient: str | None
    fs: float
    n_samples: int
    leads: Sequence[str]
    annotation: Annotation
    metadata: Mapping[str, float | str]
    gaps: np.ndarray
    flats: np.ndarray
    signal_digest: str
    digest: str
    note: str | None = None
    doubts: Sequence[str] = ()
    reading: str | None = None
    source: int = 0
    file: int = 0
    identity: Hashable = None
    local_name: str | None = None
    origin: tuple[Dataset, Annotation] | None = None

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.fs


def read_recording(dataset: Dataset, record: str) -> tuple[Recording, np.ndarray]:
    """A record and its chosen leads as finite float32 mV, shaped (samples, leads). Raises `DamagedRecord`."""
    try:
        signal = _checked_signal(dataset, record)
        annotation = _checked_annotation(dataset, record)
    except FileNotFoundError as error:
        raise DamagedRecord("missing file", str(error.filename or error)) from error
    computed = computable(signal.leads, dataset.lead or dataset.default_lead)
    offered = (*signal.leads, *computed)
    columns, note = dataset.select_leads(record, offered)
    leads = tuple(offered[column] for column in columns)
    if computed:
        note = note or f"The {plural('lead', len(computed))} {some(computed)} had to be computed from I and II"
    samples = np.ascontiguousarray(
        with_computed(signal.signal_mv, signal.leads, computed)[:, list(columns)], np.float32
    )
    if missing := [leads[column] for column in np.flatnonzero(~np.isfinite(samples).any(axis=0))]:
        raise DamagedRecord("all NaN", f"there is no valid sample in {plural('lead', len(missing))} {some(missing)}")
    samples, gaps = fill_gaps(samples, signal.fs)
    if (samples[1:] == samples[0]).all():
        raise DamagedRecord("flat", "the signal is constant")
    doubts = _annotation_doubts(dataset, annotation, signal)

    patient = dataset.get_patient(record)
    patient = None if patient is None else str(patient)
    metadata = plain(dataset.get_metadata(record))
    reading = None
    if isinstance(signal, ReadSignal):
        doubts += signal.notes
        reading = f"{'lead' if len(leads) == 1 else 'leads'} {some(leads, 12)}, {signal.reading}"
    signal_digest = array_digest(samples)
    whole = digest([str(record), patient, signal.fs, leads, annotation, metadata, gaps, signal_digest])
    flats = flat_spans(samples, signal.fs)
    facts = (signal.fs, len(samples), leads, annotation, metadata, gaps, flats, signal_digest, whole)
    return Recording(str(record), patient, *facts, note=note, doubts=doubts, reading=reading), samples


def _annotation_doubts(dataset: Dataset, annotation: Annotation, signal: Signal) -> list[str]:
    """Raises `DamagedRecord` if the beats of a user's record miss its R peaks."""
    has_marks = len(annotation.beat_samples) or len(annotation.rhythm_samples)
    if not has_marks or not dataset.check_annotations or dataset.synthetic:
        return []
    fit = fit_of(annotation, signal)
    if fit.misses_peaks and not dataset.citation:
        raise DamagedRecord(MISFIT, str(fit))
    # A published database keeps its records, so that its results stay comparable with everyone else's.
    doubts = ["The annotated beats seem to miss the R peaks."] if fit.misses_peaks else []
    if fit.outside:
        doubts.append("Annotations lie past an end of the signal, so check that the others are in their places.")
    return doubts


def _checked_signal(dataset: Dataset, record: str) -> Signal:
    where = f"{type(dataset).__name__}.get_signal('{record}')"
    signal = dataset.get_signal(record)
    if not isinstance(signal, Signal):
        if dataset.fs is None:
            raise InputError(f"{where} gave no sampling rate. Return Signal(signal_mv, fs), or set the class's fs.")
        signal = Signal(signal, dataset.fs)
    samples = np.asarray(signal.signal_mv)
    samples = samples[:, None] if samples.ndim == 1 else samples
    if samples.size == 0:
        raise DamagedRecord("empty", "the signal has no samples")
    if samples.ndim != 2 or samples.dtype.kind not in "fiu" or samples.shape[1] > max(len(samples), 16):
        raise InputError(
            f"{where} must give numbers shaped (samples, leads), but gave {samples.dtype} shaped {samples.shape}."
        )
    if not 1 <= signal.fs <= limits.MAX_FS:
        raise DamagedRecord("impossible sampling rate", f"{signal.fs} Hz")
    leads = tuple(map(str, signal.leads)) or tuple(str(column + 1) for column in range(samples.shape[1]))
    if len(leads) != samples.shape[1]:
        raise InputError(f"{where} names {len(leads)} leads, but its signal has {samples.shape[1]} columns.")
    if isinstance(signal, ReadSignal):
        return replace(signal, signal_mv=samples, fs=float(signal.fs), leads=leads)
    return Signal(samples, float(signal.fs), leads)


def _checked_annotation(dataset: Dataset, record: str) -> Annotation:
    where = f"{type(dataset).__name__}.get_annotation('{record}')"
    given = dataset.get_annotation(record)
    if not isinstance(given, Annotation):
        raise InputError(f"{where} must return an ecgdl.datasets.Annotation, but gave a {type(given).__name__}.")
    beats = _sorted_marks(f"{where}: beat", given.beat_samples, given.beat_labels)
    rhythms = _sorted_marks(f"{where}: rhythm", given.rhythm_samples, given.rhythm_labels)
    labels = (given.labels,) if isinstance(given.labels, str) else tuple(map(str, given.labels))
    return Annotation(*beats, *rhythms, labels, None if given.end_sample is None else int(given.end_sample))


def _sorted_marks(where: str, samples: object, labels: object) -> tuple[np.ndarray, np.ndarray]:
    positions, names = np.asarray(samples), np.asarray(labels, dtype=str)
    if positions.ndim != 1 or positions.shape != names.shape:
        raise InputError(f"{where}_samples has shape {positions.shape} and the labels {names.shape}. They must match.")
    if positions.dtype.kind not in "fiu" or (positions != np.round(positions)).any():
        raise InputError(f"{where}_samples must be whole sample numbers. Multiply seconds by the rate, and round.")
    order = np.argsort(positions, kind="stable")
    # The narrowest text type, so that equal labels hash alike however they were stored.
    width = int(np.char.str_len(names).max(initial=1))
    return positions[order].astype(np.int64), names[order].astype(f"U{width}")
