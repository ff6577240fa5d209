"""A user's recordings, listed in a CSV or Excel index."""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgdl._support import limits
from ecgdl._support.checks import number
from ecgdl.datasets import own
from ecgdl.datasets.facts import FACTS, FactReader, Facts, row_that_states
from ecgdl.datasets.folder import Files, ListedRecord, Listing
from ecgdl.errors import InputError, some
from ecgdl.files.beat_rows import collection_kind
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.limb_leads import listed_leads, state_leads
from ecgdl.files.signals.opening import READERS, likeliest, locate
from ecgdl.files.tables import Row, TextTable, find_table
from ecgdl.files.units import mv_per_unit

_REQUIRED = {"file": own.FILE_HEADERS, "label": own.LABEL_HEADERS}
_OPTIONAL = {
    "fs": (
        "fs hz",
        "rate",
        "rate hz",
        "hz",
        "sampling rate",
        "sampling rate hz",
        "sample rate",
        "sampling frequency",
    ),
    "units": ("unit",),
}
_INDEX_NAMES = ("index", "labels", "metadata", "records", "recordings", "reference")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


@dataclass(frozen=True)
class _ListedFile(ListedRecord):
    fs: float | None = None
    units: str | None = None


class TableDataset(own.OwnDataset):
    """Recordings in files of any format that `predict` reads, with a label for each in an index.

    The index has the columns `file` and `label`, and may have `patient`, `fs`, `units`, `age`, `sex`,
    `fold` and `split`. A record is named by its `file` cell, less the suffix.

    Args:
        path: The index, or the folder that holds it. Files are looked for from there.
        index: The index, if it is not in `path` or cannot be told from the other tables there.
        fs: The rate in Hz of the files for which neither they nor the index state one.
        units: "mV", "uV" or "V", likewise. Without it or `gain`, values must look like mV.
        gain: The converter counts in one mV, for files of counts.
        leads: A name for each column of the files that name none.
        patient_pattern: In place of a patient column, a regular expression that finds the patient in a
            record's name.
        **settings: `columns` for the index's own headers, such as {"label": "Diagnosis 1"}; `sexes`, such as
            {0: "F", 1: "M"}; `pooled`, to pass over a split that the files state; and the arguments of `Dataset`.
    """

    name = "table"
    title = "Own recordings"
    level = "recording"
    _column_names = (*_REQUIRED, *_OPTIONAL, *FACTS)

    leads: Sequence[str] | None = None

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        index: Path | str | None = None,
        fs: float | None = None,
        units: str | None = None,
        gain: float | None = None,
        leads: Sequence[str] | None = None,
        patient_pattern: str | None = None,
        **settings: Any,
    ) -> None:
        if path is None and index is None:
            raise InputError("The dataset 'table' needs a path: its index file, or the folder that holds it.")
        super().__init__(path, **settings)
        if fs is not None:
            number("fs", fs, 1, limits.MAX_FS)
        self._set_units(units, gain)
        self.index = None if index is None else Path(index).expanduser()
        self.fs = fs
        if leads is not None:
            self.leads = listed_leads(leads)
        self._set_patient_pattern(patient_pattern)

    @property
    def folder(self) -> Path:
        if self.path is None:
            return Path(self.index or "").parent
        return self.path.parent if self.path.is_file() else self.path

    def layout(self) -> str:
        return (
            "index.csv or index.xlsx with the columns file and label, and perhaps patient, fs and units; "
            f"and the files that it names ({', '.join(READERS)})"
        )

    def _file(self, record: str) -> SignalFile:
        file = super()._file(record)
        if self.leads is not None:
            state_leads(file, self.leads)
        return file

    def _stated(self, record: str) -> tuple[float | None, str | None]:
        entry = self._entry(record)
        assert isinstance(entry, _ListedFile)
        return entry.fs or self.fs, entry.units or self.units

    def _scan(self) -> Listing:
        if (table := self._read_index()) is None:
            return Listing()
        finder = _Finder(self.folder)
        rows: dict[Path, list[Row]] = {}
        for row in table.rows:
            rows.setdefault(finder.find(table, row), []).append(row)
        stems = [_record_name(table.text(group[0], "file")) for group in rows.values()]
        if len(set(stems)) < len(stems):  # a.csv beside a.npy
            stems = [table.text(group[0], "file").replace("\\", "/") for group in rows.values()]
        reader = FactReader(self.sexes, self.pooled)
        facts = self._with_pattern(dict(zip(stems, reader.read(table, list(rows.values())), strict=True)))
        # In order of name, so that sorting the index changes no result.
        entries = {
            name: self._describe(path, table, group, facts[name])
            for name, (path, group) in sorted(zip(stems, rows.items(), strict=True), key=lambda pair: pair[0])
        }
        notes = reader.notes()
        if repeated := [name for name, group in zip(stems, rows.values(), strict=True) if len(group) > 1]:
            notes.append(f"{table.path.name} has several rows for {some(repeated, 4)}; their labels are joined.")
        return Listing(entries, notes=notes)

    def _describe(self, path: Path, table: TextTable, rows: Sequence[Row], facts: Facts) -> _ListedFile:
        fs_row, units_row = row_that_states(table, rows, "fs"), row_that_states(table, rows, "units")
        fs, units = table.number(fs_row, "fs", "Hz"), table.text(units_row, "units")
        if fs is not None and not 1 <= fs <= limits.MAX_FS:
            raise table.error(fs_row, f"fs is {fs:g}. Give a rate in Hz from 1 to {limits.MAX_FS:g}.")
        if units and mv_per_unit(units) is None:
            raise table.error(units_row, f"the units are '{units}'. Choose from: mV, uV, V.")
        return _ListedFile(
            files=(*(own.header_files(path) if path.suffix == ".hea" else [path]), table.path),
            labels=own.labels_in(table, rows),
            **vars(facts),
            fs=fs,
            units=units or None,
        )

    def _read_index(self) -> TextTable | None:
        index = self.index or (self.path if self.path and self.path.is_file() else self._find_index())
        if index is None:
            return None
        index = self._beside_records(index)
        if kind := collection_kind(index):
            raise InputError(f"{index} holds the signals themselves, and is no index. Use the dataset {kind}.")
        return self._read_table(index, _REQUIRED, _OPTIONAL)

    def _find_index(self) -> Path | None:
        tables = sorted(
            path
            for path in self.folder.glob("*")
            if path.suffix.lower() in _TABLE_SUFFIXES and not path.name.startswith((".", "~$"))
        )
        found = [path for path in tables if path.stem.lower() in _INDEX_NAMES] or tables
        if len(found) > 1:
            indexes = [path for path in found if has_index_header(path, self.columns)]
            found = indexes or (found if len(found) < len(tables) else [])
        if len(found) > 1:
            names = some(path.name for path in found)
            raise InputError(
                f"{self.folder} has several tables that could be the index: {names}. Give one as the path."
            )
        return found[0] if found else None


def has_index_header(path: Path, columns: Mapping[str, str] | None = None) -> bool:
    """Whether a file is a table with the columns that an index needs. `columns` gives the user's own headers."""
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        return False
    headers = {name: [(columns or {}).get(name, name), *others] for name, others in _REQUIRED.items()}
    try:
        return find_table(path, headers) is not None
    except InputError:
        return False


class _Finder:
    """Finds the file that a row names: by its path, or else by its name alone in any case and subfolder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_name: dict[str, set[Path]] | None = None

    def find(self, table: TextTable, row: Row) -> Path:
        text = table.required(row, "file").replace("\\", "/")
        path = locate(Path(os.path.normpath(self._folder / text)))
        if path.is_file():
            return path
        if self._by_name is None:
            self._by_name = {}
            for file in Files(self._folder).matching(".+"):
                if file.suffix.lower() in READERS:
                    for key in (file.name, file.stem):
                        self._by_name.setdefault(_fold(key), set()).add(locate(file))
        # Only a path that ends as the cell does will do: day1/a.csv is not day2/a.csv.
        folders = _fold(text).split("/")[:-1]
        found = sorted(
            file
            for file in self._by_name.get(_fold(text.split("/")[-1]), ())
            if not folders or _fold(file.parent.as_posix()).split("/")[-len(folders) :] == folders
        )
        if len(found := list(likeliest(found))) > 1:
            raise table.error(row, f"'{text}' could be {some(found, 3)}. Give its path from {self._folder}.")
        return found[0] if found else path


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _record_name(cell: str) -> str:
    text = cell.replace("\\", "/").removeprefix("./")
    stem, dot, suffix = text.rpartition(".")
    return stem if stem and dot + suffix.lower() in (*READERS, ".dat") else text
