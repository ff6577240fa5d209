"""External sets: other datasets, cut as an experiment's own, without the patients whom a fold's model has seen."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ecgdl._own_code.values import digest, plain, settings_of
from ecgdl.datasets import Dataset, Synthetic
from ecgdl.datasets.cinc2021 import REPUBLISHED
from ecgdl.datasets.leads import same_leads
from ecgdl.datasets.loading.corpus import Corpus, join_corpora, load_corpus
from ecgdl.datasets.twins import database_of, without_twins
from ecgdl.errors import InputError, plural, some
from ecgdl.labels.task import Task, class_of_label
from ecgdl.models import Classifier
from ecgdl.models.base import PlannedData
from ecgdl.runs.corpora import with_leads_of
from ecgdl.runs.identity import SHORT_HASH, data_identity
from ecgdl.runs.settings import External
from ecgdl.transforms import Segments, segment

SEEN = "trained or validated on"
_NOTHING_LEFT = f"none of its patients has a class of the task, but for any who were {SEEN}"
# Computes something once for a whole study: `Shared.get`.
Once = Callable[[tuple[Any, ...], Callable[[], Any]], Any]


@dataclass(frozen=True, eq=False)
class ExternalSet:
    """A dataset, or one source of it, that each fold's model is scored on.

    Attributes:
        segments: Those of the whole dataset.
        indices: The segments of this set.
        seen: For each fold, a mask of `segments.patients`: those whom its model has learned from.
        content: A hash of the whole dataset's signals, labels and segments.
        own: The experiment's own data.
        unscored: The other sources of its dataset in which nothing is left to score.
        twins: The other sets that hold its database under another name.
    """

    name: str
    segments: Segments
    indices: np.ndarray
    seen: Sequence[np.ndarray]
    content: str
    own: PlannedData
    unscored: Sequence[str] = ()
    twins: Sequence[str] = ()

    def indices_in(self, fold: int) -> np.ndarray:
        """The segments that one fold's model is scored on."""
        return self.indices[~self.seen[fold][self.segments.patient[self.indices]]]

    @cached_property
    def folds(self) -> list[int]:
        """The folds that have somebody to score."""
        return [fold for fold in range(len(self.seen)) if len(self.indices_in(fold))]

    @cached_property
    def hash(self) -> str:
        return digest([self.content, self.indices, list(self.seen)])[:SHORT_HASH]

    @cached_property
    def classes(self) -> list[str]:
        """The classes that it is scored in: those that it has. It may not label the others at all."""
        return [name for name, count in self.segments.class_counts(self._scored).items() if count]

    @property
    def left_out(self) -> dict[str, str]:
        """The reason for each record that could not be read, or that every fold's model has seen."""
        corpus = self.segments.corpus
        seen = np.unique(self.segments.record[np.setdiff1d(self.indices, self._scored)])
        return {**corpus.left_out, **{corpus.recordings[index].name: SEEN for index in seen}}

    @cached_property
    def notes(self) -> list[str]:
        """Sentences for the reader of its scores."""
        notes = []
        if seen := len(self.segments.patients_of(self._seen_by_any)):
            everyone = len(self.segments.patients_of(self.indices))
            which = "" if len(self.seen) == 1 else " for each fold that did so"
            notes.append(f"{seen:,} of its {everyone:,} patients were {SEEN}, and are left out{which}.")
        if absent := [name for name in self.segments.classes if name not in self.classes]:
            notes.append(f"It has no {some(absent, 12)}. A class that it may not label is not scored there.")
        if partly := self._partly_labelled():
            notes.append(
                f"It has none of some labels that training had, so any such cases count as negatives: {partly}."
            )
        if self.twins:
            notes.append(f"It is the same database as {some(self.twins)}, so count them as one hospital.")
        leads, own_leads = self.segments.corpus.leads, self.own.segments.corpus.leads
        if not same_leads(leads, own_leads):
            notes.append(f"It is read through {some(leads, 12)}, and training through {some(own_leads, 12)}.")
        unscored = [f"External set {name} is not scored: {_NOTHING_LEFT}." for name in self.unscored]
        return [*(f"External set {self.name}: {note}" for note in notes), *unscored]

    def description(self) -> dict[str, Any]:
        """As the manifest shows it."""
        corpus, (dataset,) = self.segments.corpus, self.segments.corpus.datasets
        return {
            "name": self.name,
            "hash": self.hash,
            **{key: getattr(dataset, key) for key in ("title", "licence", "citation", "synthetic")},
            "settings": settings_of(dataset),
            "classes": self.classes,
            "folds": self.folds,
            "records": len(np.unique(self.segments.record[self._scored])),
            "patients": len(self.segments.patients_of(self._scored)),
            "patients_known": corpus.patients_known,
            "patients_seen": len(self.segments.patients_of(self._seen_by_any)),
            "left_out": dict(Counter(self.left_out.values())),
            "skipped": dict(self.segments.skipped),
            "leads": list(corpus.leads),
            "fs": plain(corpus.fs),
            "notes": [*self.notes, *corpus.notes],
        }

    @cached_property
    def _scored(self) -> np.ndarray:
        return self.indices[~np.all(self.seen, axis=0)[self.segments.patient[self.indices]]]

    @cached_property
    def _seen_by_any(self) -> np.ndarray:
        return self.indices[np.any(self.seen, axis=0)[self.segments.patient[self.indices]]]

    def _partly_labelled(self) -> str:
        """Such as "LAFB in CD": the types of its classes that it lacks, where a missing label makes a negative."""
        task, own = self.own.task, self.own.segments
        if not task.multi_label or not own.per_recording:
            return ""
        theirs = _types_by_class(task, self.segments, self.indices)
        ours = _types_by_class(task, own, np.arange(len(own)))
        lacking = {name: sorted(ours[name] - theirs[name]) for name in self.classes}
        return "; ".join(f"{some(types, 4)} in {name}" for name, types in lacking.items() if types)


def external_sets(
    given: Sequence[External], own: PlannedData, classifiers: Sequence[Classifier], once: Once
) -> list[ExternalSet]:
    """Load and cut the datasets, and refuse one that could not be scored.

    Args:
        classifiers: Those that a fold may fit. They may have learned from somebody before.
    """
    corpus = own.segments.corpus
    learned = [set(own.segments.patients_of(np.concatenate([fold.train, fold.val]))) for fold in own.folds()]
    sets = []
    for external, name in zip(given, _names(given), strict=True):
        theirs = once(("external", id(corpus), id(external.dataset)), partial(_load, corpus, external.dataset))
        key = (id(own.segments), id(theirs))
        segments = once(("external segments", *key), partial(_cut, theirs, own))
        content = digest(once(("identity", id(segments)), partial(data_identity, segments)))
        same_as = once(("same people", id(corpus), id(external)), partial(_same_people, corpus, theirs, external))
        earlier = set().union(*(classifier._ecgdl_seen(theirs) for classifier in classifiers))
        seen = [
            np.array([patient in earlier or not ours.isdisjoint(same_as[patient]) for patient in segments.patients])
            for ours in learned
        ]
        of_sources = [
            ExternalSet(f"{name}-{source}" if source else name, segments, indices, seen, content, own)
            for source, indices in _by_source(segments)
        ]
        _check_somebody_is_left(name, of_sources)
        unscored = [each.name for each in of_sources if not each.classes]
        sets += [replace(each, unscored=unscored) for each in of_sources if each.classes]
    if doubled := [name for name, count in Counter(each.name for each in sets).items() if count > 1]:
        raise InputError(f"Several external sets are called {some(doubled)}. Give each a `label` of its own.")
    return [replace(each, twins=[other.name for other in sets if _are_twins(each, other)]) for each in sets]


def _are_twins(first: ExternalSet, second: ExternalSet) -> bool:
    """Whether one republishes the database of the other."""
    datasets, databases = set(), set()
    for each in (first, second):
        corpus = each.segments.corpus
        datasets.add(corpus.datasets[0].name)
        databases.add(database_of(corpus.datasets[0], corpus.recordings[each.segments.record[each.indices[0]]]))
    return len(datasets) == 2 and len(databases) == 1 and databases <= set(REPUBLISHED.values())


def _names(given: Sequence[External]) -> list[str]:
    """A dataset's name, with any `source`; and its folder's name or a number, where that is not enough."""

    def usual(dataset: Dataset) -> str:
        source = getattr(dataset, "source", None)
        return f"{dataset.name}-{source}" if isinstance(source, str) else dataset.name

    names = [external.label or usual(external.dataset) for external in given]
    unique: list[str] = []
    for number, (external, name) in enumerate(zip(given, names, strict=True), start=1):
        if names.count(name) > 1 and not external.label:
            name += f"-{external.dataset.folder.stem}" if external.dataset.path else f"-{number}"
        unique.append(name)
    return unique


def _load(own: Corpus, dataset: Dataset) -> Corpus:
    corpus = load_corpus(with_leads_of(own, without_twins(dataset, own.datasets), "external"))
    if len(corpus.leads) != len(own.leads):
        raise InputError(
            f"The external set {dataset.name} gives {len(corpus.leads)} {plural('lead', len(corpus.leads))} "
            f"({some(corpus.leads, 12)}), and the model takes {len(own.leads)} ({some(own.leads, 12)}). "
            "Set `lead` alike for each."
        )
    return corpus


def _cut(corpus: Corpus, own: PlannedData) -> Segments:
    segments = segment(corpus, own.task, own.transform)
    if segments.per_recording != own.segments.per_recording:
        raise InputError(
            f"Of {own.segments.corpus.name} and the external set {corpus.name}, only one labels whole recordings, so "
            "their scores would not compare. Use datasets of one kind."
        )
    return segments


def _same_people(own: Corpus, theirs: Corpus, external: External) -> dict[str, set[str]]:
    """For each external patient, those of `own` who are the same person: by name, or by a copy of a record."""
    dataset = external.dataset
    is_new_population = isinstance(dataset, Synthetic) and all(
        getattr(each, "seed", None) != dataset.seed for each in own.datasets
    )
    named = theirs
    if external.different_people or is_new_population:
        named = replace(theirs, recordings=[replace(item, patient=f"/{item.patient}") for item in theirs.recordings])

    same_as: dict[str, set[str]] = defaultdict(set)
    for part, patients in _each_dataset(own):
        joined = join_corpora([part, named], external.different_people).recordings
        ours = defaultdict(set)
        for patient, person in zip(patients, joined, strict=False):
            ours[person.patient].add(patient)
        for recording, person in zip(theirs.recordings, joined[len(patients) :], strict=True):
            same_as[str(recording.patient)] |= ours[person.patient]
    return same_as


def _each_dataset(corpus: Corpus) -> Iterator[tuple[Corpus, list[str]]]:
    """The corpus of each dataset by itself, and what the whole corpus calls the patient of each of its records."""
    parts = map(load_corpus, corpus.datasets) if len(corpus.datasets) > 1 else [corpus]
    for source, part in enumerate(parts):
        yield part, [str(recording.patient) for recording in corpus.recordings if recording.source == source]


def _by_source(segments: Segments) -> Iterator[tuple[str, np.ndarray]]:
    """The segments of each source, since each labels other classes. A lone source needs no name."""
    sources = np.array([str(recording.metadata.get("source", "")) for recording in segments.corpus.recordings])
    present = dict.fromkeys(sources[np.unique(segments.record)].tolist())
    for source in present:
        yield source if len(present) > 1 else "", np.flatnonzero((sources == source)[segments.record])


def _check_somebody_is_left(name: str, sets: Sequence[ExternalSet]) -> None:
    if not any(each.folds for each in sets):
        raise InputError(
            f"Every patient of the external set {name} was {SEEN} ({some(sets[0].segments.patients, 4)}), so nobody "
            "is left to score. Remove it. If only their names are equal, write it as "
            "{dataset: ..., different_people: true}."
        )
    if not any(each.classes for each in sets):
        raise InputError(f"The external set {name} cannot be scored: {_NOTHING_LEFT}. Remove it.")


def _types_by_class(task: Task, segments: Segments, indices: np.ndarray) -> Mapping[str, set[str]]:
    """The types of each class that the recordings of some segments are labelled with."""
    corpus = segments.corpus
    labels: dict[int, set[str]] = defaultdict(set)
    for index in np.unique(segments.record[indices]):
        labels[corpus.recordings[index].source].update(corpus.recordings[index].annotation.labels)
    types = defaultdict(set)
    for source, own in labels.items():
        for label, kind in corpus.datasets[source].label_types(own).items():
            if (place := class_of_label(task, label, kind)) is not None:
                types[task.classes[place]].add(kind or label)
    return types
