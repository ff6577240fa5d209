"""What a dataset holds: records, patients, labels, classes, and what is left out and why."""

import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.config import registry
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.folder import NOT_IN_COPY, FolderDataset
from ecgdl.datasets.loading.corpus import Corpus, load_corpus
from ecgdl.datasets.loading.recording import Recording
from ecgdl.errors import DamagedRecord, InputError, some, warn
from ecgdl.inspection.counts import ClassCounts, LabelCount, count_classes, count_own_labels, count_segments
from ecgdl.labels import Task
from ecgdl.labels.cases import case_notes
from ecgdl.labels.spellings import usual_type
from ecgdl.labels.task import OwnLabels
from ecgdl.processing.leads import check_leads
from ecgdl.runs.settings import with_lead_of
from ecgdl.transforms import Segments, Transform, segment
from ecgdl.transforms.labelled import labels_by_level, task_of_labels


@dataclass(frozen=True, eq=False)
class Inspection:
    """The findings on one dataset.

    Attributes:
        corpus: The records that were counted.
        has_signals: False if the copy holds only labels, which are then what is counted.
        patients: The people as the dataset names them. Where it names none, each distinct signal is one.
        labels: The dataset's own labels.
        task: The task that was given, if any.
        transform: The transform that was given, if any.
        counts: The classes of `task`, if one was given.
        segments: What `transform` cuts, if one was given.
        all_labels: For a copy with signals for only some of its labels, the findings on all the labels.
    """

    corpus: Corpus
    has_signals: bool
    patients: int
    labels: list[LabelCount]
    task: Task | None = None
    transform: Transform | None = None
    counts: ClassCounts | None = None
    segments: Segments | None = None
    all_labels: "Inspection | None" = None

    @property
    def unknown_labels(self) -> dict[str, int]:
        """The labels that the dictionary does not know, with their counts."""
        return {item.label: item.count for item in (self.all_labels or self).labels if item.type is None}

    @property
    def suggested_label_map(self) -> dict[str, str]:
        """The type of each unknown label that is a usual spelling of one."""
        return {label: kind for label in self.unknown_labels if (kind := usual_type(label))}

    @property
    def split_patients(self) -> int:
        """The patients that splits keep apart: those who share a signal are one."""
        return len({recording.patient for recording in self.corpus.recordings} - {None})

    @property
    def sources(self) -> dict[str, int]:
        """The records of each source, if the dataset names any."""
        named = [str(item.metadata["source"]) for item in self.corpus.recordings if "source" in item.metadata]
        return dict(sorted(Counter(named).items()))

    @cached_property
    def lead_faults(self) -> dict[str, list[str]]:
        """Where several leads are read, the records with a flat lead or limb leads that do not add up."""
        if not self.has_signals or len(self.corpus.leads) < 2:
            return {}
        faults = {}
        for index, recording in enumerate(self.corpus.recordings):
            signal = self.corpus.signal(index)
            # The checks hold sample by sample, so a day-long record can be thinned.
            if found := check_leads(signal[:: len(signal) // 1_000_000 + 1], recording.leads):
                faults[recording.name] = found
        return faults

    def as_dict(self) -> dict[str, Any]:
        """What `ecgdl inspect --json` prints. Without a task, `classes` counts the dataset's own labels."""
        corpus, counts = self.corpus, self.counts
        left_out = Counter(f"record: {reason}" for reason in corpus.left_out.values())
        found = {
            "dataset": corpus.name,
            "records": len(corpus.recordings),
            "patients": self.patients,
            "classes": counts.classes if counts else {item.label: item.count for item in self.labels},
            "skipped": {**left_out, **(counts.skipped if counts else {})},
            "task": self.task and self.task.name,
            "transform": self.transform and self.transform.name,
            "unit": counts.unit if counts else "labels",
            "negatives": counts and counts.negatives,
            "class_patients": counts and counts.patients,
            "class_seconds": counts and counts.seconds,
            "has_signals": self.has_signals,
            "split_patients": self.split_patients,
            "patients_known": corpus.patients_known,
            "labels": [asdict(item) for item in self.labels],
            "unknown_labels": self.unknown_labels,
            "duplicates": corpus.duplicates,
            "lead_faults": self.lead_faults,
            "left_out": corpus.left_out,
            "notes": corpus.notes,
        }
        if self.sources:
            found["sources"] = self.sources
        if self.has_signals:
            found["seconds"] = round(sum(recording.duration_s for recording in corpus.recordings), 1)
            found["fs"] = sorted({recording.fs for recording in corpus.recordings})
            found["leads"] = list(corpus.leads)
            found["read_as"] = corpus.readings
            found["record_notes"] = {item.name: item.doubts for item in corpus.recordings if item.doubts}
        if self.all_labels:
            whole = self.all_labels.as_dict()
            found["all_labels"] = {key: whole[key] for key in ("records", "patients", "classes", "unit", "labels")}
        return found

    def plot(self, folder: Path | str) -> list[Path]:
        """Draw the labels, the classes and example segments, as PNG and PDF, and return the PNG files."""
        from ecgdl.inspection.figures import draw

        return draw(self, Path(folder))


def inspect(
    dataset: Dataset, task: Task | str | Path | None = None, transform: Transform | str | None = None
) -> Inspection:
    """Count what a dataset holds: segments with `transform`, else labelled beats, episodes or recordings.

    Args:
        dataset: What to read.
        task: A task, a bundled task's name or a task file. Without one, the dataset's own labels are counted.
        transform: A transform, or its name, such as "beats0.72s". It needs a task.
    """
    if task is not None:
        task = built = registry.build_task(task, dataset)
        dataset = with_lead_of(built, dataset)
    cutter = None if transform is None else registry.build("transform", transform)
    if cutter and task is None:
        raise InputError("Segments are cut for a task. Give one too, such as --task form.")
    if cutter and dataset.level == "recording":
        cutter.check(dataset.name, "recording")
    only_labels = not (dataset.is_present() or cutter or dataset.strict)
    if only_labels and (labelled := labelled_records_of(dataset)):
        notes = [f"{dataset.folder} holds labels but no signals: they are counted, but nothing can be trained."]
        notes += dataset.notes()
        if unnamed := [recording.name for recording in labelled if recording.patient is None]:
            notes.append(f"No patient is known for {some(unnamed, 4)}.")
        for note in notes:
            warn(note)
        return _of_labels(Corpus([dataset], labelled, {}, [], notes, []), task)

    corpus = load_corpus(dataset)
    chosen = _resolved(task, corpus)
    if chosen:
        corpus = _with_case_notes(corpus, chosen)
    segments = segment(corpus, chosen, cutter) if chosen and cutter else None
    unread = [name for name, reason in corpus.left_out.items() if reason.startswith((NOT_IN_COPY, "missing file"))]
    more = _without_signals(dataset, unread)
    whole = Corpus([dataset], [*corpus.recordings, *more], {}, [], [], [], (), corpus.patients_known)
    named = {dataset.get_patient(record) for record in _used(dataset, corpus)}
    return Inspection(
        corpus,
        has_signals=True,
        patients=len({recording.patient for recording in corpus.recordings} if None in named else named),
        labels=count_own_labels(corpus),
        task=chosen,
        transform=cutter,
        counts=count_segments(segments) if segments else count_classes(corpus, chosen) if chosen else None,
        segments=segments,
        all_labels=_of_labels(whole, task) if more else None,
    )


def labelled_records_of(dataset: Dataset) -> list[Recording]:
    """Stand-ins for all the records whose labels can be read without their signals. Empty if that cannot be done."""
    return _without_signals(dataset, _listed(dataset))


def _with_case_notes(corpus: Corpus, task: Task) -> Corpus:
    (dataset,) = corpus.datasets
    labels = sorted(set().union(*labels_by_level(corpus, 0).values()))
    notes = case_notes(dataset.name, task, dataset.label_types(labels))
    for note in notes:
        warn(note)
    return replace(corpus, notes=[*corpus.notes, *notes])


def _used(dataset: Dataset, corpus: Corpus) -> list[str]:
    """The corpus's records as the dataset gives them, which need not be as text."""
    names = {recording.name for recording in corpus.recordings}
    return list(names) if isinstance(dataset, FolderDataset) else [r for r in dataset.records() if str(r) in names]


def _listed(dataset: Dataset) -> list[str]:
    records = list(dataset.records())
    records += [name for name, reason in dataset.absent_records().items() if reason.startswith(NOT_IN_COPY)]
    return [name for name in records if dataset.only_records is None or name in dataset.only_records]


def _resolved(task: Any, corpus: Corpus) -> Task | None:
    return task_of_labels(corpus, task) if isinstance(task, OwnLabels) else task


def _of_labels(corpus: Corpus, task: Any) -> Inspection:
    chosen = _resolved(task, corpus)
    patients = len({recording.patient for recording in corpus.recordings} - {None})
    counts = count_classes(corpus, chosen, timed=False) if chosen else None
    return Inspection(corpus, False, patients, count_own_labels(corpus), chosen, counts=counts)


def _without_signals(dataset: Dataset, records: Iterable[str]) -> list[Recording]:
    """Stand-ins for the records whose labels can be read. Their rate and length mean nothing."""
    if not isinstance(dataset, FolderDataset):
        return []
    found, nothing = [], np.empty((0, 2), int)
    for record in records:
        try:
            annotation = dataset.get_annotation(record)
        except DamagedRecord:
            continue
        patient = None
        with suppress(DamagedRecord):
            patient = dataset.get_patient(record) or record
        facts = dataset._entry(record).metadata
        found.append(Recording(record, patient, 1.0, sys.maxsize // 2, (), annotation, facts, nothing, nothing, "", ""))
    return found
