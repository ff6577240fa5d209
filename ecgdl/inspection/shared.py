"""Which diagnoses several databases share, and where they seem to use them differently."""

import csv
import io
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.config import registry
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.combined import parts_of
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.datasets.loading.recording import Recording
from ecgdl.datasets.twins import databases_in
from ecgdl.errors import InputError, some
from ecgdl.files.atomic import write_atomic
from ecgdl.inspection.survey import labelled_records_of
from ecgdl.labels import Task
from ecgdl.labels.task import OwnLabels, class_of_label

# Something that never happens is worth a word where chance would have given it so many times.
_FEWEST_EXPECTED = 5
_OFTEN = 0.25  # the share of one diagnosis's records that have another too
_HARDLY_EVER = 0.05  # of what chance, or another source's share, would give


@dataclass(frozen=True, eq=False)
class Source:
    """The diagnoses in one database, or in one source of it.

    Attributes:
        dataset: The index of the dataset that it belongs to.
        records: The diagnoses of each record.
        meanings: The diagnosis that each of its own labels stands for.
    """

    name: str
    dataset: int
    records: Sequence[frozenset[str]]
    meanings: dict[str, str]

    @cached_property
    def counts(self) -> Counter[str]:
        """How many records have each diagnosis."""
        return Counter(name for names in self.records for name in names)

    @cached_property
    def together(self) -> Counter[tuple[str, ...]]:
        """How many records have each ordered pair of diagnoses."""
        return Counter(pair for names in self.records for pair in itertools.permutations(names, 2))


@dataclass(frozen=True)
class Difference:
    """A sign that two sources do not mean the same by some diagnoses. It is found from counts, so it can be chance."""

    diagnoses: tuple[str, ...]
    text: str


@dataclass(frozen=True, eq=False)
class SharedDiagnoses:
    """The diagnoses of several datasets, as types of the label dictionary or as the classes of a task.

    Attributes:
        sources: Each dataset, or each source of one that has several.
        task: The task whose classes are counted, if one was given.
        notes: Which of the datasets hold the same people.
    """

    sources: Sequence[Source]
    task: Task | None
    notes: Sequence[str]

    @cached_property
    def shared(self) -> list[str]:
        """What every dataset has, the commonest first. Of a single dataset, what every source has."""
        is_single = len({source.dataset for source in self.sources}) == 1
        groups: dict[object, set[str]] = defaultdict(set)
        for source in self.sources:
            groups[source.name if is_single else source.dataset] |= source.counts.keys()
        return [name for name in self._commonest_first if all(name in group for group in groups.values())]

    @cached_property
    def partly_shared(self) -> list[str]:
        """What two sources or more have, but not every dataset. Of a task, all its other classes."""
        if self.task:
            return [name for name in self.task.classes if name not in self.shared]
        others = [name for name in self._commonest_first if name not in self.shared]
        return [name for name in others if sum(name in source.counts for source in self.sources) > 1]

    @cached_property
    def differences(self) -> list[Difference]:
        """Where the sources seem to differ on the `shared` diagnoses, or on any class of the task."""
        names = list(self.task.classes) if self.task else self.shared
        return [*self._words_with_two_meanings(), *self._exclusions(names), *self._absences(names), *self._gaps(names)]

    def as_dict(self) -> dict[str, Any]:
        """What `ecgdl inspect --json` prints for several datasets."""
        return {
            "records": {source.name: len(source.records) for source in self.sources},
            "diagnoses": {
                name: {source.name: source.counts[name] for source in self.sources} for name in self._commonest_first
            },
            "shared": self.shared,
            "differences": [asdict(difference) for difference in self.differences],
            "task": self.task and self.task.name,
            "notes": list(self.notes),
        }

    def write_task(self, path: Path | str) -> None:
        """Write a multi-label task file with a class for each `shared` diagnosis, and its `differences` beside it."""
        path = Path(path).expanduser()
        if path.exists():
            raise InputError(f"{path} exists, and may hold your own changes. Delete it, or give another name.")
        if len(self.shared) < 2:
            raise InputError(f"A task needs two classes, but the datasets share {some(self.shared) or 'nothing'}.")
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        excepted = {"except": " ".join(sorted(self.task.excepted))} if self.task and self.task.excepted else {}
        writer.writerow(["class", "types", "multi_label", "caution", *excepted])
        for name in self.shared:
            types = self.task.types[self.task.classes.index(name)] if self.task else [name]
            cautions = [difference.text for difference in self.differences if name in difference.diagnoses]
            writer.writerow([name, ",".join(types), "yes", " ".join(cautions), *excepted.values()])
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomic(path, text.getvalue())

    @cached_property
    def _commonest_first(self) -> list[str]:
        totals = sum((source.counts for source in self.sources), Counter())
        return sorted(totals, key=lambda name: (-totals[name], name))

    def _words_with_two_meanings(self) -> Iterator[Difference]:
        users: dict[str, dict[str, str]] = defaultdict(dict)  # for each label, a source for each of its meanings
        for source in self.sources:
            for label, meaning in source.meanings.items():
                users[label].setdefault(meaning, source.name)
        for label, meanings in users.items():
            if len(meanings) > 1:
                listed = " and ".join(f"{meaning} in {source}" for meaning, source in meanings.items())
                yield Difference(tuple(meanings), f"The label {label} means {listed}. ecgdl reads each as it is meant.")

    def _exclusions(self, names: Sequence[str]) -> Iterator[Difference]:
        """The pairs that often come together in one source, and rule each other out in another."""
        for commoner, rarer in itertools.combinations(sorted(names, key=self._rank), 2):
            often, hardly_ever = [], []
            for source in self.sources:
                cases, both = source.counts[rarer], source.together[rarer, commoner]
                by_chance = cases * source.counts[commoner] / len(source.records)
                where = f"{source.name} ({both:,} of {cases:,})"
                if both >= max(_OFTEN * cases, 2):
                    often.append(where)
                elif by_chance >= _FEWEST_EXPECTED and both <= _HARDLY_EVER * by_chance:
                    hardly_ever.append(where)
            if often and hardly_ever:
                text = f"{rarer} is often also {commoner} in {some(often)}, but not in {some(hardly_ever)}."
                yield Difference((rarer, commoner), text)

    def _absences(self, names: Sequence[str]) -> Iterator[Difference]:
        """The sources that lack a diagnosis, although its median share elsewhere would have given them some."""
        absent_from = defaultdict(list)
        for name in names:
            shares = [source.counts[name] / len(source.records) for source in self.sources if source.counts[name]]
            for source in self.sources:
                if shares and not source.counts[name] and np.median(shares) * len(source.records) >= _FEWEST_EXPECTED:
                    absent_from[source.name].append(name)
        for source_name, absent in absent_from.items():
            text = f"{source_name} never gives {some(absent, 30)}, so its records count as negatives."
            yield Difference(tuple(absent), text)

    def _gaps(self, names: Sequence[str]) -> Iterator[Difference]:
        """The diagnoses whose shares lie further apart than those of two hospitals' patients are likely to."""
        for name in names:
            shares = {source: source.counts[name] / len(source.records) for source in self.sources}
            frequent = [source for source in self.sources if source.counts[name] >= _FEWEST_EXPECTED]
            if frequent:
                most = max(frequent, key=shares.__getitem__)
                rare = [source for source, share in shares.items() if 0 < share <= _HARDLY_EVER * shares[most]]
                if rare:
                    listed = some(f"{shares[source]:.2%} of {source.name}" for source in rare)
                    yield Difference((name,), f"{name} is in {shares[most]:.0%} of {most.name}, but in only {listed}.")

    def _rank(self, name: str) -> int:
        return -sum(source.counts[name] for source in self.sources)


def shared_diagnoses(datasets: Sequence[Dataset], task: Task | str | Path | None = None) -> SharedDiagnoses:
    """Count the records of each diagnosis in several datasets, and in each source of those that have several.

    Args:
        datasets: What to compare. One will do if it has several sources.
        task: Count its classes, and not the types of the label dictionary.
    """
    parts = [part for dataset in datasets for part in parts_of(dataset)]
    built = None if task is None else registry.build_task(task, parts[0])
    if isinstance(built, OwnLabels):
        raise InputError("The task 'labels' has other classes in each dataset. Leave it out to compare their types.")
    sources: list[Source] = []
    for index, part in enumerate(parts):
        for name, recordings in _by_source(part).items():
            is_taken = any(source.name == name for source in sources)
            sources.append(_source(f"{name}-{index + 1}" if is_taken else name, index, part, recordings, built))
    if len(sources) < 2:
        raise InputError(f"{sources[0].name} is a single source. Name a second dataset to compare it with.")

    notes = []
    for first, second in itertools.combinations(parts, 2):
        if first.name != second.name and (common := databases_in(first) & databases_in(second)):
            notes.append(f"{first.name} and {second.name} both hold the people of {some(sorted(common))}.")
    return SharedDiagnoses(sources, built, notes)


def _by_source(dataset: Dataset) -> dict[str, list[Recording]]:
    found = defaultdict(list)
    for recording in labelled_records_of(dataset) or load_corpus(dataset).recordings:
        found[str(recording.metadata.get("source", dataset.name))].append(recording)
    return dict(sorted(found.items()))


def _source(name: str, index: int, dataset: Dataset, recordings: Sequence[Recording], task: Task | None) -> Source:
    labels = []
    for recording in recordings:
        annotation = recording.annotation
        labels.append({*annotation.labels, *annotation.beat_labels, *annotation.rhythm_labels})
    meanings = {}
    for label, kind in dataset.label_types(sorted(set().union(*labels))).items():
        if task is None and kind is not None:
            meanings[label] = kind
        elif task is not None and (column := class_of_label(task, label, kind)) is not None:
            meanings[label] = task.classes[column]
    records = [frozenset(meanings[label] for label in own if label in meanings) for own in labels]
    return Source(name, index, records, meanings)
