"""Counting the labels and classes of a corpus."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.labels import Task
from ecgdl.transforms import Segments, count_labels
from ecgdl.transforms.labelled import NO_CLASS, Level, labelled_records

UNITS = {"beat": "beats", "rhythm": "episodes", "recording": "recordings"}


@dataclass(frozen=True)
class LabelCount:
    """A dataset's own label: how many beats, episodes or recordings have it, in how many records."""

    label: str
    type: str | None
    level: Level
    count: int
    records: int


@dataclass(frozen=True)
class ClassCounts:
    """The classes of a task in a dataset.

    Attributes:
        unit: What is counted: beats, episodes, recordings or segments.
        classes: How many each class has.
        patients: How many patients carry each class.
        skipped: How many are left out, by reason.
        seconds: For rhythm episodes, the time that each class lasts.
        negatives: How many a multi-label task keeps although they have none of its classes.
    """

    unit: str
    classes: dict[str, int]
    patients: dict[str, int]
    skipped: dict[str, int]
    seconds: dict[str, float] | None = None
    negatives: int = 0


def count_own_labels(corpus: Corpus) -> list[LabelCount]:
    """Every label that occurs, the commonest of each level first."""
    totals: dict[Level, Counter[str]] = defaultdict(Counter)
    records: Counter[tuple[Level, str]] = Counter()
    for recording in corpus.recordings:
        annotation = recording.annotation
        found: dict[Level, Counter[str]] = {
            "beat": Counter(np.asarray(annotation.beat_labels).tolist()),
            "rhythm": Counter(np.asarray(annotation.rhythm_labels).tolist()),
            "recording": Counter(dict.fromkeys(annotation.labels, 1)),
        }
        for level, counts in found.items():
            totals[level].update(counts)
            records.update((level, label) for label in counts)
    types = corpus.datasets[0].label_types(label for counts in totals.values() for label in counts)
    return [
        LabelCount(label, types[label], level, count, records[level, label])
        for level, counts in totals.items()
        for label, count in counts.most_common()
    ]


def count_classes(corpus: Corpus, task: Task, timed: bool = True) -> ClassCounts:
    """The labelled beats, episodes or recordings of each class. `timed` needs the records' true lengths."""
    patients: dict[int, set[str | None]] = defaultdict(set)
    seconds = np.zeros(len(task.classes))
    negatives = 0
    for record in labelled_records(corpus, task):
        level = record.level
        if level == "rhythm":
            start_s, end_s, classes = record.episodes()
            np.add.at(seconds, classes[classes >= 0], (end_s - start_s)[classes >= 0])
        elif level == "beat":
            classes = record.beats()[1]
        else:
            found, why_left_out = record.recording_classes()
            classes = np.array([] if why_left_out else found or [NO_CLASS], int)
        negatives += int((record.with_negatives(classes) == len(task.classes)).sum())
        for index in np.unique(classes).tolist():
            patients[index].add(record.recording.patient)
    counts, skipped = count_labels(corpus, task)
    carriers = {name: len(patients[index] - {None}) for index, name in enumerate(task.classes)}
    times = dict(zip(task.classes, seconds.round(1).tolist(), strict=True))
    class_seconds = times if timed and level == "rhythm" else None
    return ClassCounts(UNITS[level], counts, carriers, skipped, class_seconds, negatives)


def count_segments(segments: Segments) -> ClassCounts:
    """The segments of each class."""
    carriers = dict(zip(segments.classes, (segments.patient_counts > 0).sum(axis=0).tolist(), strict=True))
    negatives = int((segments.label == len(segments.classes)).sum())
    return ClassCounts("segments", segments.class_counts(), carriers, dict(segments.skipped), negatives=negatives)
