"""Several datasets as one."""

import copy
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgdl._support.paths import data_root
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.values import Annotation, HoldoutSplit, Signal
from ecgdl.errors import InputError, some, unknown

EXCEPTED = "(excepted)"


class Combined(Dataset):
    """Several datasets as one, whose records and patients are named "source/name".

    Each part is read as it would be alone, at its own rate and through its own labels, which come out as the types
    of the label dictionary. A record's metadata has its `source`. Equal names of patients in two parts stand for
    different people, unless both parts are of one database or folder.

    Args:
        of: The parts; at least two.
        sources: A name for each part. By default its dataset's name, numbered where two have the same.
        lead: The `lead` of the parts that state none. By default, each gives its usual lead.
        records: Use these records only, such as "mitdb/100".
    """

    name = "combined"
    title = "Several datasets as one"
    sources: Sequence[str] | None = None
    _parts: tuple[object, dict[str, Dataset]] | None = None

    def __init__(
        self,
        of: Sequence[Dataset],
        *,
        sources: Sequence[str] | None = None,
        lead: str | Sequence[str] | None = None,
        records: Sequence[str] | None = None,
    ) -> None:
        super().__init__(lead=lead, records=records)
        if not isinstance(of, Sequence) or len(of) < 2 or not all(isinstance(part, Dataset) for part in of):
            raise InputError("combined takes two or more datasets, as in {name: combined, of: [mitdb, svdb]}.")
        if any(isinstance(part, Combined) for part in of):
            raise InputError("A part of combined is itself combined. List all the datasets in one `of`.")
        if len({part.level for part in of} - {None}) > 1 or len({part.unmarked_beats for part in of}) > 1:
            raise InputError(
                f"{some(part.name for part in of)} cannot be combined, since they are not labelled alike. "
                "Combine datasets that label every beat, or datasets that label whole recordings."
            )
        if sources is not None:
            if len(set(sources)) != len(of) or len(sources) != len(of) or any("/" in name for name in sources):
                raise InputError(f"`sources` needs {len(of)} different names without a '/', one for each part.")
            self.sources = list(sources)
        self.of = list(of)

    def parts(self) -> dict[str, Dataset]:
        """Each part by the name of its source, with this dataset's `lead` and `records`."""
        # A part keeps its list of files, so the copies are kept for as long as what made them is the same.
        made_from = (self.of, self.lead, self.only_records)
        if self._parts is None or self._parts[0] != made_from:
            self._parts = (made_from, self._new_parts())
        return self._parts[1]

    def _new_parts(self) -> dict[str, Dataset]:
        parts = {}
        for source, part in zip(self.sources or _numbered(part.name for part in self.of), self.of, strict=True):
            if self.lead is not None and part.lead is None:
                part = copy.copy(part)
                part.lead = self.lead
            parts[source] = part
        return parts if self.only_records is None else _cut_down(parts, self.only_records)

    def records(self) -> list[str]:
        return [
            f"{source}/{record}"
            for source, part in self.parts().items()
            for record in part.records()
            if part.only_records is None or str(record) in part.only_records
        ]

    def get_signal(self, record: str) -> Signal | np.ndarray:
        _, part, name = self._found(record)
        signal = part.get_signal(name)
        return signal if isinstance(signal, Signal) or part.fs is None else Signal(signal, part.fs)

    def get_annotation(self, record: str) -> Annotation:
        _, part, name = self._found(record)
        return as_types(part, [part.get_annotation(name)])[0]

    def get_patient(self, record: str) -> str | None:
        source, part, name = self._found(record)
        patient = part.get_patient(name)
        return None if patient is None else f"{source}/{patient}"

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        source, part, name = self._found(record)
        return {"source": source, **part.get_metadata(name)}

    def select_leads(self, record: str, names: Sequence[str]) -> tuple[list[int], str | None]:
        _, part, name = self._found(record)
        return part.select_leads(name, names)

    def own_types(self) -> set[str]:
        return set().union(*(part.own_types() for part in self.of))

    def stated_split(self) -> HoldoutSplit | None:
        """The splits that the parts state, together. A part that states none trains."""
        splits = {source: split for source, part in self.parts().items() if (split := part.stated_split())}
        if not splits:
            return None
        val = [f"{source}/{record}" for source, split in splits.items() for record in split.val]
        test = [f"{source}/{record}" for source, split in splits.items() for record in split.test]
        held_out = {*val, *test}
        return HoldoutSplit([record for record in self.records() if record not in held_out], val, test)

    def holdout_split(self) -> HoldoutSplit | None:
        return self.stated_split()

    @property
    def folder(self) -> Path:
        return data_root()

    def is_present(self) -> bool:
        return all(part.is_present() for part in self.of)

    def download_size(self) -> str | None:
        return " and ".join(f"{part.download_size()} of {part.name}" for part in self._downloadable()) or None

    def download(self) -> None:
        for part in self._downloadable():
            part.download()

    # These are not kept on the object, whose own attributes are its settings.
    @property
    def level(self) -> str | None:  # type: ignore[override]
        return next(filter(None, (part.level for part in self.of)), None)

    @property
    def unmarked_beats(self) -> str | None:  # type: ignore[override]
        label = self.of[0].unmarked_beats
        return label and (self.of[0].label_types([label])[label] or label)

    @property
    def synthetic(self) -> bool:  # type: ignore[override]
        return any(part.synthetic for part in self.of)

    @property
    def _is_collection(self) -> bool:  # type: ignore[override]
        return any(part._is_collection for part in self.of)

    def _downloadable(self) -> list[Dataset]:
        return [part for part in self.parts().values() if part.path is None and part.download_size()]

    def _found(self, record: str) -> tuple[str, Dataset, str]:
        """A record's source, that part, and the record's name there."""
        source, _, name = record.partition("/")
        parts = self.parts()
        if source not in parts:
            raise InputError(f"combined has no record {record}. {unknown('source', source, parts)}")
        return source, parts[source], name


def parts_of(dataset: Dataset) -> list[Dataset]:
    """The parts of a combined dataset, or any other dataset alone."""
    return list(dataset.parts().values()) if isinstance(dataset, Combined) else [dataset]


def as_types(dataset: Dataset, annotations: Sequence[Annotation], excepted: Collection[str] = ()) -> list[Annotation]:
    """A dataset's annotations with each label's type in its place: AF is flutter in one database, and not in the next.

    A label that has no type stays as it is, and one of `excepted` becomes `EXCEPTED`.
    """
    labels: set[str] = set()
    for annotation in annotations:
        labels.update(annotation.labels)
        for marks in (annotation.beat_labels, annotation.rhythm_labels):
            labels.update(np.unique(marks).tolist() if len(marks) else ())
    type_of = {label: kind or label for label, kind in dataset.label_types(sorted(labels)).items()}
    type_of |= dict.fromkeys(excepted, EXCEPTED)

    def typed(marks: Sequence[str] | np.ndarray) -> np.ndarray:
        if not len(marks):
            return np.empty(0, "U1")
        names, inverse = np.unique(marks, return_inverse=True)
        return np.array([type_of[name] for name in names])[inverse]

    return [
        replace(
            annotation,
            beat_labels=typed(annotation.beat_labels),
            rhythm_labels=typed(annotation.rhythm_labels),
            labels=tuple(dict.fromkeys(type_of[label] for label in annotation.labels)),
        )
        for annotation in annotations
    ]


def _numbered(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name}-{seen[name]}" if seen[name] > 1 else name)
    return numbered


def _cut_down(parts: Mapping[str, Dataset], records: Sequence[str]) -> dict[str, Dataset]:
    """Copies of the parts that read only these records. A part with none of them goes."""
    kept: dict[str, Dataset] = {}
    names_in: dict[str, list[str]] = {}
    for record in records:
        source, _, name = record.partition("/")
        if source not in parts:
            raise InputError(f"combined has no record {record}. Begin it with its source: {some(parts)}, and a '/'.")
        names_in.setdefault(source, []).append(name)
    for source, part in parts.items():
        if source in names_in:
            kept[source] = copy.copy(part)
            kept[source].only_records = names_in[source]
    return kept
