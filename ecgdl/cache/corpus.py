"""The usable recordings of one or more datasets, with each person identified once."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ecgdl._support.hashing import digest
from ecgdl.cache.annotation_fit import MISFIT, MISFIT_ADVICE
from ecgdl.cache.decoded import decode
from ecgdl.cache.leases import Lease
from ecgdl.cache.recording import Recording
from ecgdl.datasets.base import Dataset
from ecgdl.errors import InputError, some, warn

_MOST_DOUBTS = 10


@dataclass(frozen=True, eq=False)
class Corpus:
    """Decoded recordings at their own rates.

    Attributes:
        left_out: The reason for each record that is not among `recordings`.
        duplicates: Groups of records with identical signals.
        notes: Sentences for the reader of the results.
        signal_files: For each dataset, the float32 (samples, leads) of its recordings, one after another.
        leases: They keep those files in the cache while the corpus lives.
        patients_known: False if its last dataset, which is the tested one, is a user's own and names no patients.
    """

    datasets: Sequence[Dataset]
    recordings: Sequence[Recording]
    left_out: Mapping[str, str]
    duplicates: Sequence[Sequence[str]]
    notes: Sequence[str]
    signal_files: Sequence[Path]
    leases: Sequence[Lease] = ()
    patients_known: bool = True

    @property
    def name(self) -> str:
        return "+".join(dataset.name for dataset in self.datasets)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the signals, annotations and patients, wherever and however their files are stored."""
        return digest([[recording.name, recording.digest] for recording in self.recordings])

    def fingerprint_of(self, source: int) -> str:
        """The `fingerprint` that one of its datasets has by itself."""
        own = [recording for recording in self.recordings if recording.source == source]
        is_joined = len(self.datasets) > 1
        return digest([[item.name.partition("/")[2] if is_joined else item.name, item.digest] for item in own])

    @cached_property
    def leads(self) -> Sequence[str]:
        """The commonest names of the chosen leads."""
        return Counter(tuple(recording.leads) for recording in self.recordings).most_common(1)[0][0]

    @cached_property
    def fs(self) -> float:
        """The commonest sampling rate in the first dataset, in Hz."""
        return Counter(item.fs for item in self.recordings if item.source == 0).most_common(1)[0][0]

    @cached_property
    def offsets(self) -> np.ndarray:
        """The row at which each recording starts in its dataset's signal file."""
        lengths = np.array([recording.n_samples for recording in self.recordings])
        sources = np.array([recording.source for recording in self.recordings])
        starts = np.cumsum(lengths) - lengths
        return starts - starts[np.searchsorted(sources, sources)]

    @cached_property
    def readings(self) -> dict[str, int]:
        """How the files of a user were read, each way with its number of records."""
        return dict(Counter(item.reading for item in self.recordings if item.reading).most_common())

    def signal(self, index: int) -> np.ndarray:
        """The mV of one recording, shaped (samples, leads) and read-only."""
        recording, leads = self.recordings[index], len(self.leads)
        path, offset = self.signal_files[recording.source], int(self.offsets[index]) * leads * 4
        return np.asarray(np.memmap(path, np.float32, "r", offset, (recording.n_samples, leads)))


def load_corpus(dataset: Dataset) -> Corpus:
    """Read a dataset through the cache, and warn once of what is left out."""
    records, absent = _chosen_records(dataset)
    decoded = decode(dataset, records)
    damage = [f"{record} ({error})" for record, error in decoded.damaged.items()]
    has_misfits = any(error.reason == MISFIT for error in decoded.damaged.values())
    if not decoded.recordings and has_misfits:
        raise InputError(f"{dataset.name} has no usable record. Left out: {some(damage, 3)}. {MISFIT_ADVICE}")
    if not decoded.recordings:
        raise InputError(_nothing_usable(dataset, damage))
    if damage and dataset.strict:
        raise InputError(
            f"{dataset.name}: damaged records: {some(damage)}. Repair them, or turn `strict` off to leave them out."
        )

    notes = list(dataset.notes())
    notes += _lead_notes(decoded.recordings)
    notes += _doubts(decoded.recordings)
    unnamed = sum(recording.patient is None for recording in decoded.recordings)
    # A published database without patient ids is split by record, as everyone else splits it.
    patients_known = not unnamed or bool(dataset.citation) or dataset.synthetic
    if unnamed and dataset._is_collection:
        notes.append(
            f"{dataset.name} names no patients, so no score from it is inter-patient. Its records are split instead, "
            "and one person can be on both sides, which flatters a model. Give the patients if you have them."
        )
    elif unnamed:
        notes.append(f"{dataset.name} gives no patient for {unnamed:,} recordings, so each is taken as one patient.")
    if absent:
        reasons = some(f"{reason}: {count:,}" for reason, count in Counter(absent.values()).items())
        notes.append(f"{dataset.name}: {len(absent):,} of its records are not used ({reasons}).")
    if damage:
        notes.append(
            f"{dataset.name}: left out {len(damage):,} damaged of {len(records):,} records: {some(damage, 5)}."
        )
    if has_misfits:
        notes.append(MISFIT_ADVICE)
    named = [replace(item, patient=item.name) if item.patient is None else item for item in decoded.recordings]
    named, spelling_notes = _with_one_spelling(named)
    notes += spelling_notes
    left_out = {**absent, **{record: error.reason for record, error in decoded.damaged.items()}}
    corpus = Corpus([dataset], named, left_out, [], notes, [decoded.signal_file], [decoded.lease], patients_known)
    corpus = _with_duplicates_merged(corpus)
    for note in corpus.notes:
        warn(note)
    return corpus


def join_corpora(corpora: Sequence[Corpus]) -> Corpus:
    """One corpus of several datasets, whose records and patients are named "dataset/name"."""
    if len(corpora) == 1:
        return corpora[0]
    if len({len(corpus.leads) for corpus in corpora}) > 1:
        counts = some(f"{corpus.name} {len(corpus.leads)}" for corpus in corpora)
        raise InputError(f"The datasets have different numbers of leads ({counts}). Set `lead` alike for each.")
    prefixes = _prefixes([corpus.datasets[0] for corpus in corpora])
    recordings = [
        replace(item, name=f"{prefix}/{item.name}", patient=f"{prefix}/{item.patient}", source=source)
        for source, (prefix, corpus) in enumerate(zip(prefixes, corpora, strict=True))
        for item in corpus.recordings
    ]
    notes = [note for corpus in corpora for note in corpus.notes]
    if len(set(prefixes)) > len({corpus.name for corpus in corpora}):
        notes.append(
            "The patients of different folders are taken as different people, even where their names are equal."
        )
    left_out = {
        f"{prefix}/{name}": why
        for prefix, corpus in zip(prefixes, corpora, strict=True)
        for name, why in corpus.left_out.items()
    }
    datasets, files = [corpus.datasets[0] for corpus in corpora], [corpus.signal_files[0] for corpus in corpora]
    leases = [lease for corpus in corpora for lease in corpus.leases]
    joined = Corpus(datasets, recordings, left_out, [], notes, files, leases, corpora[-1].patients_known)
    return _with_duplicates_merged(joined)


def _prefixes(datasets: Sequence[Dataset]) -> list[str]:
    """Parts of one database share a prefix, and so their patients. Users' folders of one kind are numbered."""
    folders: dict[str, list[Path | None]] = defaultdict(list)
    prefixes = []
    for dataset in datasets:
        folder = None if dataset.citation or dataset.path is None else dataset.folder.resolve()
        seen = folders[dataset.name]
        seen += [folder] * (folder not in seen)
        prefixes.append(f"{dataset.name}-{seen.index(folder) + 1}" if seen.index(folder) else dataset.name)
    return prefixes


def _chosen_records(dataset: Dataset) -> tuple[list[str], dict[str, str]]:
    records = list(dataset.records())
    if not records:
        raise InputError(_nothing_usable(dataset, []))
    names = Counter(map(str, records))
    if doubled := [name for name, count in names.items() if count > 1]:
        raise InputError(f"{dataset.name} lists these records more than once: {some(doubled)}. Name each once.")
    if dataset.only_records is None:
        return records, dict(dataset.absent_records())
    wanted = set(dataset.only_records)
    if unknown := sorted(wanted - set(names)):
        raise InputError(f"{dataset.name} has no record {some(unknown)}. Its records are {some(names)}.")
    return [record for record in records if str(record) in wanted], {}


def _nothing_usable(dataset: Dataset, damage: Sequence[str]) -> str:
    cause = f" Left out: {some(damage, 3)}." if damage else ""
    layout = dataset.layout()
    if not layout:
        return f"{dataset.name} has no usable record.{cause}"
    return f"{dataset.name} has no usable record in {dataset.folder}.{cause} The folder should hold:\n{layout}"


def _doubts(recordings: Sequence[Recording]) -> list[str]:
    records = defaultdict(list)
    for recording in recordings:
        for doubt in recording.doubts:
            records[doubt].append(recording.name)
    commonest = sorted(records, key=lambda doubt: -len(records[doubt]))
    notes = [
        f"Record{'s' * (len(records[doubt]) > 1)} {some(records[doubt], 4)}: {doubt}"
        for doubt in commonest[:_MOST_DOUBTS]
    ]
    if rest := commonest[_MOST_DOUBTS:]:
        notes.append(f"There are {len(rest):,} more notes on single records. `ecgdl inspect --json` lists them all.")
    return notes


def _lead_notes(recordings: Sequence[Recording]) -> list[str]:
    records = defaultdict(list)
    for recording in recordings:
        if recording.note:
            records[recording.note].append(recording.name)
    notes = [f"{note.rstrip('.')} in {some(names)}." for note, names in records.items()]
    kinds = Counter("+".join(item.leads).upper() for item in recordings if len(item.leads) > 1)
    if len(kinds) > 1:
        counts = some(f"{leads} in {count:,}" for leads, count in kinds.most_common())
        notes.append(f"The records have different leads, which a model gets in the same channels: {counts}.")
    return notes


def _with_one_spelling(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """Take "7", "7.0" and "7 " for one patient. Names that differ in case alone may be two, so they get a note."""
    first_spelling: dict[str, str] = {}
    same_as = {}
    for patient in dict.fromkeys(str(recording.patient) for recording in recordings):
        bare = re.sub(r"^(\d+)\.0+$", r"\1", patient.strip())
        if first_spelling.setdefault(bare, patient) != patient:
            same_as[patient] = first_spelling[bare]

    notes = []
    if same_as:
        pairs = some(f"'{other}' = '{first}'" for other, first in same_as.items())
        notes.append(f"These names are taken as one patient: {pairs}.")
    cases = Counter(bare.casefold() for bare in first_spelling)
    if alike := [bare for bare in first_spelling if cases[bare.casefold()] > 1]:
        notes.append(f"The patients {some(alike)} differ only in case. If they are one person, give them one name.")
    merged = [replace(item, patient=same_as[item.patient]) if item.patient in same_as else item for item in recordings]
    return merged, notes


def _with_duplicates_merged(corpus: Corpus) -> Corpus:
    """Give one patient to all who share a signal, directly or through another record."""
    by_signal = defaultdict(list)
    for recording in corpus.recordings:
        by_signal[recording.signal_digest].append(recording)
    groups = [group for group in by_signal.values() if len(group) > 1]
    same_as: dict[str | None, str | None] = {}

    def person(patient: str | None) -> str | None:
        while patient in same_as:
            patient = same_as[patient]
        return patient

    merged = []
    for first, *others in groups:
        for other in others:
            if person(other.patient) != person(first.patient):
                same_as[person(other.patient)] = person(first.patient)
                merged.append(f"{first.name} = {other.name}")
    effect = "count as one patient" if corpus.patients_known else "stay on one side of each split"
    note = [f"Records with identical signals {effect}: {some(merged, 5)}."] if merged else []
    return replace(
        corpus,
        recordings=[replace(r, patient=person(r.patient)) if r.patient in same_as else r for r in corpus.recordings],
        duplicates=[[recording.name for recording in group] for group in groups],
        notes=[*corpus.notes, *note],
    )
