"""The interface that every source of recordings implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ecgdl._support.paths import data_root
from ecgdl.datasets.arrays import Held, recordings_from
from ecgdl.datasets.leads import choose_leads
from ecgdl.datasets.values import Annotation, HoldoutSplit, Signal
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.labels.dictionary import LabelDictionary, match_name, match_type


class Dataset(ABC):
    """Recordings and their annotations.

    A subclass implements `records`, `get_signal` and `get_annotation`, and `get_patient` if one person can
    have several records. Its labels are read through its rows in the label dictionary, or through
    `label_map`.

    Args:
        path: The folder of the files. By default, the dataset's name under the data root.
        lead: A lead's name in any case, a list of names, or "all". By default, `default_lead`.
        records: Use these records only.
        strict: Make a damaged record an error, where it would be left out.
        label_map: Labels to common types, such as {"af": "AFIB"}; these come before the dictionary's rows.
        dictionary: A CSV of more rows for the label dictionary.
        check_annotations: Whether to compare the annotations with the signal, and leave out a record whose beats miss
            its R peaks.

    Attributes:
        name: The short name in configs, tables and the label dictionary. By default, the class's name.
        level: Whether beats and rhythms are annotated, or whole recordings. None leaves it to the
            annotations.
        fs: The rate in Hz, for a `get_signal` that returns a bare array.
        default_lead: The lead used when none is asked for. None is the first.
        first_lead_fallback: Whether a record that lacks `default_lead` gives its first lead, with a note.
        vocabulary: The dictionary's rows to use if it has none under `name`, such as "wfdb".
        unmarked_beats: The label of the beats that the annotation does not mark, if it marks only some.
        synthetic: Whether the signals are generated. Results then say so.
    """

    name: str = ""
    title: str = ""
    licence: str = ""
    citation: str = ""
    level: Literal["beat", "recording"] | None = None
    fs: float | None = None
    default_lead: str | None = None
    first_lead_fallback: bool = False
    vocabulary: str = ""
    unmarked_beats: str | None = None
    synthetic: bool = False
    _is_collection = False  # whether its records are the rows of one array or table, many perhaps of one person

    # Defaults stand on the class, so a subclass need not call this constructor.
    path: Path | None = None
    lead: str | Sequence[str] | None = None
    only_records: Sequence[str] | None = None
    strict: bool = False
    label_map: Mapping[str, str] | None = None
    dictionary: Path | None = None
    check_annotations: bool = True

    def __init_subclass__(cls) -> None:
        # A name that was only made up for a parent is not handed down.
        if "name" not in vars(cls) and cls.name in ("", *(parent.__name__ for parent in cls.__mro__)):
            cls.name = cls.__name__

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        lead: str | Sequence[str] | None = None,
        records: Sequence[str] | None = None,
        strict: bool = False,
        label_map: Mapping[str, str] | None = None,
        dictionary: Path | str | None = None,
        check_annotations: bool | None = None,
    ) -> None:
        self.strict = strict
        if path is not None:
            self.path = Path(path).expanduser()
        if lead is not None:
            self.lead = lead
        if records is not None:
            self.only_records = [records] if isinstance(records, str) else [str(name) for name in records]
        if label_map is not None:
            self.label_map = {**(self.label_map or {}), **label_map}
        if dictionary is not None:
            self.dictionary = Path(dictionary).expanduser()
        if check_annotations is not None:
            self.check_annotations = check_annotations

    @staticmethod
    def from_arrays(
        signals: Sequence[np.ndarray] | Mapping[str, np.ndarray] | np.ndarray,
        labels: Sequence[Any] | Mapping[str, Any] | np.ndarray,
        fs: float | Sequence[float],
        *,
        patients: Sequence[Any] | Mapping[str, Any] | np.ndarray | None = None,
        leads: Sequence[str] = (),
        lead: str | Sequence[str] | None = None,
        units: str | None = None,
        label_map: Mapping[Any, str] | None = None,
        name: str = "arrays",
        strict: bool = False,
        check_annotations: bool | None = None,
    ) -> "ArrayDataset":
        """A dataset of recordings that are in memory.

        Args:
            signals: For each recording an array shaped (samples,) or (samples, leads); lengths may differ.
                The keys of a mapping name the records.
            labels: For each recording a label, a list of labels, or an `Annotation` of beats and rhythms.
            fs: The sampling rate in Hz, for all recordings or for each.
            patients: For each recording, the person it is from. Without them, each is taken as one person.
            leads: The names of the columns.
            lead: The lead or leads to use. By default II, or else the first.
            units: "mV", "uV" or "V". Without it the values must look like mV.
            label_map: Labels to common types, such as {0: "SINUS", 1: "AFIB"}.
            name: The name in tables.
            strict: Make a damaged record an error.
            check_annotations: False keeps a record whose annotated beats miss its R peaks.
        """
        types = None if label_map is None else {str(label): kind for label, kind in label_map.items()}
        recordings = recordings_from(signals, labels, fs, patients, leads, units)
        return ArrayDataset(
            recordings, name=name, lead=lead, label_map=types, strict=strict, check_annotations=check_annotations
        )

    @abstractmethod
    def records(self) -> Sequence[str]:
        """The names of the records at hand, in a fixed order."""

    @abstractmethod
    def get_signal(self, record: str) -> Signal | np.ndarray:
        """All leads of a record in mV. A bare array is (samples,) or (samples, leads) at `self.fs`."""

    @abstractmethod
    def get_annotation(self, record: str) -> Annotation:
        """The beats, rhythms or recording labels of a record."""

    def get_patient(self, record: str) -> str | None:
        """The person that a record was taken from. With None, the record is taken as a person of its own."""
        return None

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        """What else is known: `age` in years, `sex` as "F" or "M", and `fold` for the `predefined` scheme."""
        return {}

    def source_files(self, record: str) -> Sequence[Path] | None:
        """Every file that the signal and annotation of a record are read from, shared indexes included.

        While their content stays the same, the record is not decoded again. With None it is read on every
        run.
        """
        return None

    def absent_records(self) -> Mapping[str, str]:
        """Records of the database that `records` does not give, each with a few words on why."""
        return {}

    def notes(self) -> Sequence[str]:
        """Sentences that a reader of the results should see, such as which label file was used."""
        return []

    def holdout_split(self) -> HoldoutSplit | None:
        """The customary split, for the `holdout` scheme."""
        return None

    def stated_split(self) -> HoldoutSplit | None:
        """A split that the user's own files state. It is the default scheme, and nothing trains on its test part."""
        return None

    @property
    def folder(self) -> Path:
        """Where the files are."""
        return Path(self.path) if self.path is not None else data_root() / self.name

    def is_present(self) -> bool:
        """Whether there is anything to read. Quick: it decodes nothing."""
        return True

    def download_size(self) -> str | None:
        """How much `download` fetches, such as "104 MB". None if the dataset cannot be downloaded."""
        return None

    def download(self) -> None:
        """Fetch and verify the files that are missing from `folder`."""
        raise InputError(f"The dataset '{self.name}' has nothing to download.")

    def layout(self) -> str:
        """The files that `folder` should hold, for the message when no record is usable."""
        return ""

    def select_leads(self, record: str, names: Sequence[str]) -> tuple[list[int], str | None]:
        """The columns to use of a record whose leads are `names`, and a note if one stands in for another.

        Raises:
            DamagedRecord: The record lacks a lead that was asked for.
        """
        return choose_leads(record, names, self.lead, self.default_lead, self.first_lead_fallback)

    def label_types(self, labels: Iterable[str]) -> dict[str, str | None]:
        """The type of each label, or None if it is unknown.

        `label_map` and `dictionary` come first, then the dataset's rows in the bundled dictionary. A label
        that is itself the name of a type has that type.
        """
        bundled = LabelDictionary.bundled()
        own = self._own_rows()
        given = bundled.mapping(self.name) or bundled.mapping(self.vocabulary)
        rows = {**given, **own}
        types = bundled.types | set(own.values())
        found: dict[str, str | None] = {}
        for label in map(str, dict.fromkeys(labels)):
            mine = match_name(label, own)
            if mine != label and mine in given and label in given:
                mine = None  # two labels that differ only in case: f is not F
            if key := mine or match_name(label, rows):
                found[label] = rows[key]
            else:
                # One letter in another case is another beat symbol: E is not e.
                found[label] = match_type(label, types) if len(label) > 1 or label in types else None
        return found

    def own_types(self) -> set[str]:
        """The types that `label_map` and `dictionary` bring and the bundled dictionary lacks."""
        return set(self._own_rows().values()) - LabelDictionary.bundled().types

    def own_labels(self) -> set[str]:
        """The labels that `label_map` and `dictionary` give a type."""
        return set(self._own_rows())

    def _own_rows(self) -> dict[str, str]:
        rows: dict[str, str] = {}
        if self.dictionary is not None:
            dictionary = LabelDictionary.read(self.dictionary)
            rows = dictionary.mapping(self.name)
            if not rows:
                raise InputError(
                    f"{self.dictionary} has no rows for the dataset '{self.name}'. "
                    f"Write {self.name} in its dataset column, or leave that column out."
                )
        rows.update({str(label): str(kind) for label, kind in (self.label_map or {}).items()})
        types = LabelDictionary.bundled().types
        return {label: match_type(kind, types) or kind for label, kind in rows.items()}


class ArrayDataset(Dataset):
    """Recordings in memory, by name. Make one with `Dataset.from_arrays`."""

    default_lead = "II"
    first_lead_fallback = True

    def __init__(self, recordings: Mapping[str, Held], *, name: str, **settings: Any) -> None:
        super().__init__(**settings)
        self.name = name
        self._recordings = recordings
        annotations = [held.annotation for held in recordings.values()]
        if any(len(annotation.beat_labels) or len(annotation.rhythm_labels) for annotation in annotations):
            self.vocabulary = "wfdb"

    def records(self) -> list[str]:
        return list(self._recordings)

    def get_signal(self, record: str) -> Signal:
        return self._recordings[record].signal

    def get_annotation(self, record: str) -> Annotation:
        annotation = self._recordings[record].annotation
        if not (len(annotation.labels) or len(annotation.beat_labels) or len(annotation.rhythm_labels)):
            raise DamagedRecord("no label", f"{record} was given none")
        return annotation

    def get_patient(self, record: str) -> str | None:
        return self._recordings[record].patient
