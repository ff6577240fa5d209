"""A dataset's own labels, turned into a task's classes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from ecgdl.datasets.combined import EXCEPTED, Combined, as_types
from ecgdl.errors import InputError, some, warn
from ecgdl.labels import Task
from ecgdl.labels.cases import case_notes, folded
from ecgdl.labels.dictionary import ADDED_LABELS
from ecgdl.labels.spellings import label_map_text, usual_type
from ecgdl.labels.task import OwnLabels, class_of_label

if TYPE_CHECKING:
    from ecgdl.datasets import Dataset
    from ecgdl.datasets.loading.corpus import Corpus
    from ecgdl.datasets.loading.recording import Recording

Level = Literal["beat", "rhythm", "recording"]
NO_CLASS = -1
OUTSIDE_TASK = "label outside the task"


@dataclass(frozen=True, eq=False)
class LabelledRecord:
    """One recording, with classes as indices into `task.classes` and -1 for a label outside the task.

    Attributes:
        recording: The record's name, rate `fs` in Hz, and annotation.
        task: The classes.
        level: Whether the task's classes are those of beats, of rhythms or of the whole recording.
        class_of: The class of each of the dataset's labels.
        signal: Gives the (samples, leads) mV at the recording's own rate.
        unmarked_class: The class of the beats that the annotation does not mark; None if it marks all.
    """

    recording: "Recording"
    task: Task
    level: Level
    class_of: Mapping[str, int]
    signal: Callable[[], np.ndarray]
    unmarked_class: int | None = None

    @property
    def negative(self) -> int:
        """The `Cuts.label` of what is labelled, but outside the task: one past the last class if it stays, else -1."""
        return len(self.task.classes) if self.task.multi_label and self.task.keep_negatives else NO_CLASS

    def with_negatives(self, classes: np.ndarray) -> np.ndarray:
        """The classes of beats or episodes, with `negative` for those outside the task."""
        return np.where(classes == NO_CLASS, self.negative, classes).astype(np.int16)

    def beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The sample and the class of every annotated beat."""
        annotation = self.recording.annotation
        return np.asarray(annotation.beat_samples), self._classes(np.asarray(annotation.beat_labels))

    def episodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start and end in seconds, and the class, of every rhythm that lasts any time."""
        annotation, samples = self.recording.annotation, self.recording.n_samples
        last = samples if annotation.end_sample is None else min(annotation.end_sample, samples)
        edges = np.clip(np.append(annotation.rhythm_samples, last), 0, last) / self.recording.fs
        lasting = edges[1:] > edges[:-1]
        return (
            edges[:-1][lasting],
            edges[1:][lasting],
            self._classes(np.asarray(annotation.rhythm_labels))[lasting],
        )

    def recording_classes(self) -> tuple[list[int], str | None]:
        """The classes of the whole recording, the main one first; and the reason, if it is left out."""
        labels = self.recording.annotation.labels
        found = (self.class_of[label] for label in labels)
        classes = [index for index in dict.fromkeys(found) if index != NO_CLASS]
        if not classes and self.negative == NO_CLASS:
            return [], "recording with no class of the task"
        if not labels:
            return [], "recording with no label"  # nobody has said that it is healthy
        if len(classes) > 1 and not self.task.multi_label:
            classes = [index for index in classes if index != self.task.normal]
            if len(classes) > 1:
                return [], "recording with several classes"
        return classes, None

    def _classes(self, labels: np.ndarray) -> np.ndarray:
        names, inverse = np.unique(labels, return_inverse=True)
        return np.array([self.class_of[name] for name in names], np.int16)[inverse]


def labels_by_level(corpus: "Corpus", source: int) -> dict[Level, set[str]]:
    """The labels that occur in one dataset of a corpus."""
    found: dict[Level, set[str]] = {"beat": set(), "rhythm": set(), "recording": set()}
    for recording in corpus.recordings:
        if recording.source == source:
            annotation = recording.annotation
            found["recording"].update(annotation.labels)
            if len(annotation.beat_labels):
                found["beat"].update(np.unique(annotation.beat_labels).tolist())
            if len(annotation.rhythm_labels):
                found["rhythm"].update(np.unique(annotation.rhythm_labels).tolist())
    if unmarked := corpus.datasets[source].unmarked_beats:
        found["beat"].add(unmarked)
    return found


def hashed_types(dataset: "Dataset", labels: Iterable[str]) -> dict[str, str | None]:
    """The labels' types as an experiment's hash takes them: with none for a label that the dictionary gained later.

    The hash covers the segments and their classes too. So it changes where the new type matters, and only there.
    """
    added = ADDED_LABELS - dataset.own_labels()
    return {label: None if label in added else kind for label, kind in dataset.label_types(labels).items()}


def labelled_records(corpus: "Corpus", task: Task) -> Iterator[LabelledRecord]:
    """Each recording under `task`. A task that has no label in a dataset is refused."""
    for source, dataset in enumerate(corpus.datasets):
        labels = labels_by_level(corpus, source)
        types = dataset.label_types(sorted(set().union(*labels.values())))
        # What a task excepts are the parts' own labels, even where a type has the same name.
        by_type = replace(task, excepted=None) if isinstance(dataset, Combined) else task
        indices = {label: class_of_label(by_type, label, kind) for label, kind in types.items()}
        for label, kind in hashed_types(dataset, types).items():
            # A task can list a label that had no type, as the task "labels" does. It keeps that class.
            if kind is None and (listed := task.class_index(label)) is not None:
                indices[label] = listed
        class_of = {label: NO_CLASS if index is None else index for label, index in indices.items()}
        class_of[EXCEPTED] = NO_CLASS
        for note in filter(None, [_spelling_note(dataset.name, task, types), *case_notes(dataset.name, task, types)]):
            warn(note)
        level = _level(dataset.name, task, labels, class_of)
        unmarked = class_of[dataset.unmarked_beats] if dataset.unmarked_beats else None
        for index, recording in enumerate(corpus.recordings):
            if recording.source == source:
                signal = partial(corpus.signal, index)
                yield LabelledRecord(_with_exceptions(recording, task), task, level, class_of, signal, unmarked)


def _with_exceptions(recording: "Recording", task: Task) -> "Recording":
    """A combined dataset has types in place of its parts' labels, which would hide those that the task excepts."""
    if recording.origin is None or not task.excepted:
        return recording
    part, own = recording.origin
    if all(task.excepted.isdisjoint(labels) for labels in (own.labels, own.beat_labels, own.rhythm_labels)):
        return recording
    return replace(recording, annotation=as_types(part, [own], task.excepted)[0])


def spelling_notes(corpus: "Corpus", task: Task) -> list[str]:
    """For each dataset, notes on labels that spell a type of the task and are passed over, or differ only in case."""
    notes = []
    for source, dataset in enumerate(corpus.datasets):
        types = dataset.label_types(sorted(set().union(*labels_by_level(corpus, source).values())))
        if note := _spelling_note(dataset.name, task, types):
            notes.append(note)
        notes += case_notes(dataset.name, task, types)
    return notes


def _spelling_note(dataset: str, task: Task, types: Mapping[str, str | None]) -> str | None:
    passed_over = {}
    for label, kind in types.items():
        meant = usual_type(kind or label)
        is_passed_over = class_of_label(task, label, kind) is None and label not in (task.excepted or ())
        if meant and task.class_index(meant) is not None and is_passed_over:
            passed_over[label] = meant
    if not passed_over:
        return None
    return (
        f"{dataset}: the task '{task.name}' ignores the labels {some(passed_over)}, which seem to be its types in "
        f"another spelling. To count them, set the dataset's {label_map_text(passed_over)}."
    )


def _level(dataset: str, task: Task, labels: Mapping[Level, set[str]], class_of: Mapping[str, int]) -> Level:
    used = {level: sorted(name for name in names if class_of[name] != NO_CLASS) for level, names in labels.items()}
    levels = [level for level, names in used.items() if names]
    if not levels:
        has = "; ".join(f"{level} labels {some(sorted(names))}" for level, names in labels.items() if names)
        raise InputError(
            f"The task '{task.name}' has no labels in {dataset}, which has {has or 'no labels at all'}. "
            "Choose another task, or map the labels to its types with `label_map`."
        )
    if len(levels) > 1:
        mixed = " and ".join(f"{level} labels ({some(used[level], 4)})" for level in levels)
        raise InputError(
            f"In {dataset}, the task '{task.name}' covers both {mixed}, so a segment could have two true classes. "
            "Use a task of one kind."
        )
    return levels[0]


def count_labels(corpus: "Corpus", task: Task) -> tuple[dict[str, int], dict[str, int]]:
    """The beats, rhythm episodes or recordings of each class, and how many are left out, by reason."""
    counts = np.zeros(len(task.classes), np.int64)
    skipped: Counter[str] = Counter()
    for record in labelled_records(corpus, task):
        if record.level == "recording":
            found, reason = record.recording_classes()
            counts[found] += 1
            skipped.update([reason] if reason else [])
        else:
            classes = record.beats()[1] if record.level == "beat" else record.episodes()[2]
            counts += np.bincount(classes[classes != NO_CLASS], minlength=len(counts))
            skipped[OUTSIDE_TASK] += int((record.with_negatives(classes) == NO_CLASS).sum())
    return dict(zip(task.classes, counts.tolist(), strict=True)), dict(+skipped)


def task_of_labels(corpus: "Corpus", given: OwnLabels) -> Task:
    """A task with a class for each label of the recordings, or else of the beats, or else of the rhythms."""
    dataset, found = corpus.datasets[0], labels_by_level(corpus, 0)
    labels = sorted(found["recording"] or found["beat"] or found["rhythm"])
    types = {label: kind or label for label, kind in hashed_types(dataset, labels).items()}
    members: dict[str, list[str]] = {}
    for label, kind in types.items():
        members.setdefault(folded(kind), []).append(label)
    # Labels that `label_map` joins become one class, named after their type.
    names = [group[0] if len(group) == 1 else types[group[0]] for group in members.values()]

    # Each class takes every case of its type, also from the datasets that are only tested on.
    spellings: dict[str, list[str]] = {key: [] for key in members}
    for source, each in enumerate(corpus.datasets):
        own = labels if source == 0 else sorted(set().union(*labels_by_level(corpus, source).values()))
        for label, its_type in hashed_types(each, own).items():
            spellings.get(folded(its_type or label), []).append(its_type or label)
    class_types = tuple(tuple(dict.fromkeys(kinds)) for kinds in spellings.values())
    return Task(given.name, tuple(names), class_types, **asdict(given))
