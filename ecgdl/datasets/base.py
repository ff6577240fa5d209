"""The interface that every source of recordings implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from ecgdl.datasets.values import Annotation, HoldoutSplit, Signal
from ecgdl.errors import InputError
from ecgdl.resources import data_root


class Dataset(ABC):
    """Recordings and their annotations.

    A subclass implements `records`, `get_signal` and `get_annotation`, and `get_patient` if one person can
    have several records. Its labels are read through its rows in the label dictionary, or through `label_map`.

    Args:
        path: The folder of the files. By default, the dataset's name under the data root.
        lead: A lead's name in any case, a list of names, or "all". By default, `default_lead`.
        records: Use these records only.
        strict: Make a damaged record an error, where it would be left out.
        label_map: Labels to common types, such as {"af": "AFIB"}; these come before the dictionary's rows.
        dictionary: A CSV of more rows for the label dictionary.

    Attributes:
        name: The short name in configs, tables and the label dictionary. By default, the class's name.
        level: Whether beats and rhythms are annotated, or whole recordings. None leaves it to the annotations.
        fs: The rate in Hz, for a `get_signal` that returns a bare array.
        default_lead: The lead used when none is asked for. None is the first.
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
    unmarked_beats: str | None = None
    synthetic: bool = False

    # Defaults stand on the class, so a subclass need not call this constructor.
    path: Path | None = None
    lead: str | Sequence[str] | None = None
    only_records: Sequence[str] | None = None
    strict: bool = False
    label_map: Mapping[str, str] | None = None
    dictionary: Path | None = None

    def __init_subclass__(cls) -> None:
        if not cls.name:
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

        While their content stays the same, the record is not decoded again. With None it is read on every run.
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
