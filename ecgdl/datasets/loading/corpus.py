"""The usable recordings of one or more datasets, with each person identified once."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from ecgdl._cache.leases import Lease
from ecgdl._own_code.values import digest
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.combined import Combined, as_types
from ecgdl.datasets.leads import are_standard, same_leads
from ecgdl.datasets.loading.aliases import (
    Aliases,
    join_copies,
    join_identities,
    join_namesakes,
    join_spellings,
    spelling_key,
)
from ecgdl.datasets.loading.annotation_fit import MISFIT, MISFIT_ADVICE
from ecgdl.datasets.loading.copies import copies_among
from ecgdl.datasets.loading.decoded import decode
from ecgdl.datasets.loading.recording import Recording
from ecgdl.datasets.twins import refuse_twins, without_twins
from ecgdl.errors import InputError, plural, some, warn

# Why the test part of a stated split is left out. Manifests hold this text, and are told by it.
SET_ASIDE = "set aside for testing; holdout scores them, and pooled deals them too"
_MOST_DOUBTS = 10


@dataclass(frozen=True, eq=False)
class Corpus:
    """Decoded recordings at their own rates.

    Attributes:
        left_out: The reason for each record that is not among `recordings`.
        duplicates: Groups of records that are copies of one another, whole or in part.
        notes: Sentences for the reader of the results.
        signal_files: For each dataset or part, the float32 (samples, leads) of its recordings, one after another.
        leases: They keep those files in the cache while the corpus lives.
        patients_known: False if its last dataset, which is the tested one, names no patients.
        aliases: Which of the datasets' names of patients stand for one person.
    """

    datasets: Sequence[Dataset]
    recordings: Sequence[Recording]
    left_out: Mapping[str, str]
    duplicates: Sequence[Sequence[str]]
    notes: Sequence[str]
    signal_files: Sequence[Path]
    leases: Sequence[Lease] = ()
    patients_known: bool = True
    aliases: Aliases = field(default_factory=Aliases)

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
        """The commonest names of the chosen leads in the first dataset."""
        return self.leads_of(0)

    def leads_of(self, source: int) -> Sequence[str]:
        """The commonest names of the chosen leads in one of its datasets."""
        return Counter(tuple(item.leads) for item in self.recordings if item.source == source).most_common(1)[0][0]

    @cached_property
    def fs(self) -> float:
        """The commonest sampling rate in the first dataset, in Hz."""
        return Counter(item.fs for item in self.recordings if item.source == 0).most_common(1)[0][0]

    @cached_property
    def offsets(self) -> np.ndarray:
        """The row at which each recording starts in its signal file."""
        lengths = np.array([recording.n_samples for recording in self.recordings])
        files = np.array([recording.file for recording in self.recordings])
        starts = np.cumsum(lengths) - lengths
        return starts - starts[np.searchsorted(files, files)]

    @cached_property
    def readings(self) -> dict[str, int]:
        """How the files of a user were read, each way with its number of records."""
        return dict(Counter(item.reading for item in self.recordings if item.reading).most_common())

    def signal(self, index: int) -> np.ndarray:
        """The mV of one recording, shaped (samples, leads) and read-only."""
        recording, leads = self.recordings[index], len(self.leads)
        path, offset = self.signal_files[recording.file], int(self.offsets[index]) * leads * 4
        return np.asarray(np.memmap(path, np.float32, "r", offset, (recording.n_samples, leads)))


def load_corpus(dataset: Dataset, without_test_part: bool = False) -> Corpus:
    """Read a dataset through the cache, and warn once of what is left out.

    Args:
        without_test_part: Leave out the test records of its `stated_split`, if it has one.
    """
    if isinstance(dataset, Combined):
        return _load_combined(dataset, without_test_part)
    records, absent = _chosen_records(dataset)
    if without_test_part and (split := dataset.stated_split()):
        absent |= dict.fromkeys(split.test, SET_ASIDE)
        records = [record for record in records if record not in absent]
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
    patients_known = not unnamed or dataset.synthetic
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
    aliases = Aliases()
    notes += join_spellings(aliases, decoded.recordings)
    place = _place(dataset)
    named = [_named(dataset, place, recording) for recording in decoded.recordings]
    left_out = {**absent, **{record: error.reason for record, error in decoded.damaged.items()}}
    files, leases = [decoded.signal_file], [decoded.lease]
    corpus = _with_copies_joined(Corpus([dataset], named, left_out, [], notes, files, leases, patients_known, aliases))
    for note in corpus.notes:
        warn(note)
    return corpus


def join_corpora(corpora: Sequence[Corpus], different_people: bool = False) -> Corpus:
    """One corpus of several datasets, whose records and patients are named "dataset/name".

    Args:
        different_people: Whether equal names in two datasets of the user's stand for different people.
    """
    if len(corpora) == 1:
        return corpora[0]
    datasets = [corpus.datasets[0] for corpus in corpora]
    refuse_twins(datasets)
    return _joined(corpora, _prefixes(datasets), different_people)


def _load_combined(dataset: Combined, without_test_part: bool) -> Corpus:
    """The parts are read and cached as they would be alone, and then stand as one dataset."""
    parts = cast(Combined, without_twins(dataset, ())).parts()
    corpora = [load_corpus(part, without_test_part) for part in parts.values()]
    typed = []
    for source, corpus in zip(parts, corpora, strict=True):
        part = corpus.datasets[0]
        annotations = as_types(part, [item.annotation for item in corpus.recordings])
        recordings = [
            replace(
                item,
                annotation=annotation,
                metadata={"source": source, **item.metadata},
                origin=(part, item.annotation),
            )
            for item, annotation in zip(corpus.recordings, annotations, strict=True)
        ]
        typed.append(replace(corpus, recordings=recordings))
    joined = _joined(typed, list(parts), different_people=True)

    earlier_notes = {note for corpus in corpora for note in corpus.notes}
    notes = [*joined.notes, *_notes_on_parts(dict(zip(parts, corpora, strict=True)), joined)]
    for note in notes:
        if note not in earlier_notes:
            warn(note)
    return replace(
        joined,
        datasets=[dataset],
        recordings=[replace(item, source=0) for item in joined.recordings],
        notes=notes,
        patients_known=all(corpus.patients_known for corpus in corpora),
    )


def _notes_on_parts(corpora: Mapping[str, Corpus], joined: Corpus) -> list[str]:
    notes = []
    first, *others = corpora.values()
    if not all(same_leads(first.leads, other.leads) for other in others):
        leads = some(f"{'+'.join(corpus.leads)} of {source}" for source, corpus in corpora.items())
        if all(are_standard(corpus.leads) for corpus in corpora.values()):
            notes.append(f"A model gets {leads} in the same channels. Give combined a `lead` that all its parts have.")
        else:  # a name such as ECG1 matches none, so there is nothing to mend
            notes.append(f"The sources give different leads, which a model gets in the same channels: {leads}.")
    patients_called = defaultdict(set)
    for recording in joined.recordings:
        patients_called[recording.local_name].add(recording.patient)
    if namesakes := [name for name, patients in patients_called.items() if name and len(patients) > 1]:
        notes.append(
            f"Several sources have patients named {some(namesakes, 3)}, who are taken as different people. "
            "If they are the same, put their records in one dataset, so that they stay on one side of each split."
        )
    return notes


def _joined(corpora: Sequence[Corpus], prefixes: Sequence[str], different_people: bool) -> Corpus:
    if len({len(corpus.leads) for corpus in corpora}) > 1:
        counts = some(f"{corpus.name} {len(corpus.leads)}" for corpus in corpora)
        raise InputError(f"The datasets have different numbers of leads ({counts}). Set `lead` alike for each.")

    recordings, aliases = [], Aliases()
    files: list[Path] = []
    left_out: dict[str, str] = {}
    for source, (prefix, corpus) in enumerate(zip(prefixes, corpora, strict=True)):
        for item in corpus.recordings:
            name, patient = f"{prefix}/{item.name}", f"{prefix}/{item.patient}"
            recordings.append(replace(item, name=name, patient=patient, source=source, file=len(files) + item.file))
        files += corpus.signal_files
        left_out |= {f"{prefix}/{name}": reason for name, reason in corpus.left_out.items()}
        for goes, stays in corpus.aliases.same_as.items():
            aliases.join(f"{prefix}/{stays}", f"{prefix}/{goes}")
    join_identities(aliases, recordings)
    if not different_people:
        join_namesakes(aliases, recordings)

    datasets = [corpus.datasets[0] for corpus in corpora]
    notes = [note for corpus in corpora for note in corpus.notes]
    leases = [lease for corpus in corpora for lease in corpus.leases]
    joined = Corpus(datasets, recordings, left_out, [], notes, files, leases, corpora[-1].patients_known, aliases)
    return _with_copies_joined(joined)


def _prefixes(datasets: Sequence[Dataset]) -> list[str]:
    """Parts of one database or folder share a prefix, and so their patients. Others of one name are numbered."""
    places_by_name: dict[str, list[object]] = defaultdict(list)
    prefixes = []
    for dataset in datasets:
        place, places = _place(dataset), places_by_name[dataset.name]
        if place not in places:
            places.append(place)
        number = places.index(place) + 1
        prefixes.append(f"{dataset.name}-{number}" if number > 1 else dataset.name)
    return prefixes


def _place(dataset: Dataset) -> object:
    if _is_public(dataset):
        return None
    return id(dataset) if dataset.path is None else dataset.folder.resolve()


def _is_public(dataset: Dataset) -> bool:
    return not isinstance(dataset, Combined) and (bool(dataset.citation) or dataset.synthetic)


def _named(dataset: Dataset, place: object, recording: Recording) -> Recording:
    """The recording with a patient, for whom its own name stands in if need be, and what tells who that is."""
    patient = recording.name if recording.patient is None else recording.patient
    is_row_number = recording.patient is None and (dataset._is_collection or dataset.path is None)
    local_name = None if _is_public(dataset) or is_row_number else spelling_key(patient)
    identity = None if dataset.synthetic else (dataset.name, place, patient)
    return replace(recording, patient=patient, local_name=local_name, identity=identity)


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
        f"{plural('Record', len(records[doubt]))} {some(records[doubt], 4)}: {doubt}"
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


def _with_copies_joined(corpus: Corpus) -> Corpus:
    """Give one patient to all who share a signal, directly or through another record."""
    groups = copies_among(corpus.name, corpus.recordings, corpus.signal)
    copies = [[corpus.recordings[index] for index in group] for group in groups]
    notes = join_copies(corpus.aliases, copies)
    return replace(
        corpus,
        recordings=corpus.aliases.renamed(corpus.recordings),
        duplicates=[[recording.name for recording in group] for group in copies],
        notes=[*corpus.notes, *notes],
    )
