"""The setting `subgroups`: which columns of a user's table divide the records, and where numbers are cut into bands."""

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from ecgdl.datasets.base import Dataset
from ecgdl.datasets.own import FILE_HEADERS
from ecgdl.errors import InputError, some, unknown
from ecgdl.files.cells import is_blank
from ecgdl.files.tables import Row, TextTable, column_key, find_table, names_patients, one_line, read_table

AGE_BANDS = (50, 65, 80)
_KEYS = ("columns", "table", "bands")
_RECORD_HEADERS = ("record", "file", *FILE_HEADERS, "record id", "ecg id", "exam id")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_EXAMPLE = "as in subgroups: {columns: [device, weight], bands: {weight: [60, 90]}}"


@dataclass(frozen=True)
class Subgroups:
    """Groups of records that the report scores apart, besides those by sex, age and source.

    Attributes:
        columns: Headers of the table. Each value of a column is a group.
        table: A CSV or Excel file with a row for each record, or for each patient. By default the dataset's own.
        bands: For "age" or a column of numbers, the values at which the second and each later band start.
    """

    columns: Sequence[str] = ()
    table: Path | None = None
    bands: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> "Subgroups":
        """From None, a column, a list of columns, or a mapping of the attributes."""
        if isinstance(given, cls):
            return given
        settings = given if isinstance(given, Mapping) else {"columns": given}
        for key in settings:
            if key not in _KEYS:
                raise InputError(unknown("setting of subgroups", key, _KEYS))
        columns, table, bands = (settings.get(key) for key in _KEYS)
        columns = [columns] if isinstance(columns, str) else columns or []
        if not isinstance(columns, list | tuple) or not isinstance(bands or {}, Mapping):
            raise InputError(f"subgroups takes a list of columns, or a mapping, {_EXAMPLE}. Received {given}.")
        if table is not None and not columns:
            raise InputError(f"subgroups names the table {table}, but none of its columns. List them, {_EXAMPLE}.")
        columns = tuple(dict.fromkeys(map(str, columns)))
        for name in bands or {}:
            if name not in ("age", *columns):
                raise InputError(f"subgroups has bands for '{name}', which is not among its columns. Add it there.")
        starts = {str(name): _checked_starts(name, values) for name, values in (bands or {}).items()}
        return cls(columns, None if table is None else Path(str(table)).expanduser(), starts)

    def band_of(self, name: str, value: float) -> str:
        """Such as "<50", "50 to <65" and "≥80"."""
        starts = self.bands.get(name, AGE_BANDS)
        band = bisect_right(starts, value)
        if band == 0:
            return f"<{starts[0]:g}"
        return f"≥{starts[-1]:g}" if band == len(starts) else f"{starts[band - 1]:g} to <{starts[band]:g}"

    def read(self, dataset: Dataset, records: Sequence[str]) -> dict[str, list[str | None]]:
        """For each column, the group of each record; None where the table does not say."""
        # Every dataset's reader knows best what its own column of ages or sexes means.
        columns = [name for name in self.columns if self.table or column_key(name) not in ("age", "sex")]
        if not columns:
            return {}
        wanted = dict.fromkeys(columns, ())
        table = read_table(self.table or _own_table(dataset, records[0], wanted), wanted)
        rows = _rows_of(table, dataset, records)
        return {name: [self._group(table, own, name) for own in rows] for name in columns}

    def _group(self, table: TextTable, rows: Sequence[Row], column: str) -> str | None:
        stating = [row for row in rows if not is_blank(table.text(row, column))]
        if column in self.bands:
            groups = [self.band_of(column, table.number(row, column) or 0.0) for row in stating]
        else:
            groups = [_without_zero_decimal(one_line(table.text(row, column))) for row in stating]
        for row, group in zip(stating, groups, strict=True):
            if group != groups[0]:
                raise table.error(row, f"line {stating[0].line} gives the same record another {column}. Keep one.")
        return groups[0] if groups else None


def _checked_starts(name: str, starts: Any) -> tuple[float, ...]:
    are_numbers = isinstance(starts, list | tuple) and all(isinstance(start, int | float) for start in starts)
    if not are_numbers or not starts or not all(low < high for low, high in pairwise(starts)):
        raise InputError(f"The bands of '{name}' must be a list of rising numbers, {_EXAMPLE}. Received {starts}.")
    return tuple(map(float, starts))


def _own_table(dataset: Dataset, record: str, columns: Mapping[str, Sequence[str]]) -> Path:
    """The table that has the columns, among the files that follow a record's signal; or else the last of them."""
    tables = [path for path in (dataset.source_files(record) or ())[1:] if path.suffix.lower() in _TABLE_SUFFIXES]
    if not tables:
        raise InputError(
            f"{dataset.name} has no table of its records in which to find the columns of subgroups. "
            "Give one, as in subgroups: {table: groups.csv, columns: [device]}."
        )
    return next((path for path in tables[:-1] if find_table(path, columns)), tables[-1])


def _rows_of(table: TextTable, dataset: Dataset, records: Sequence[str]) -> list[list[Row]]:
    """The rows of each record. Only a header can say which column names them: numbers would fit the patients too."""
    headers = [column_key(cell) for cell in table.header]
    of_records = [headers.index(key) for key in map(column_key, _RECORD_HEADERS) if key in headers]
    of_patients = [position for position, cell in enumerate(table.header) if names_patients(cell)]
    if not of_records and not of_patients:
        raise InputError(f"{table.path} does not say whom its rows are about. Give it a column 'record' or 'patient'.")
    position = (of_records or of_patients)[0]
    names = list(records) if of_records else [str(dataset.get_patient(record) or record) for record in records]

    known = set(names)
    by_plain_name = {_plain_name(name): name for name in known}
    if len(by_plain_name) < len(known):  # such as 7 and 007, which only their spelling tells apart
        by_plain_name = {}
    rows: dict[str | None, list[Row]] = {}
    for row in table.rows:
        cell = row.cells[position] if position < len(row.cells) else ""
        rows.setdefault(cell if cell in known else by_plain_name.get(_plain_name(cell)), []).append(row)
    if not known & rows.keys():
        raise InputError(
            f"The column '{table.header[position]}' of {table.path} names nothing in {dataset.name}, "
            f"which has {some(names, 3)}. Write the names in that way."
        )
    return [rows.get(name, []) for name in names]


def _plain_name(name: str) -> str:
    """Without a file's suffix, and without what a spreadsheet does to a number."""
    stem = re.sub(r"\.[A-Za-z]\w{1,3}$", "", name.replace("\\", "/").removeprefix("./"))
    return re.sub(r"^0+(?=\d+$)", "", _without_zero_decimal(stem))


def _without_zero_decimal(text: str) -> str:
    return re.sub(r"^(\d+)\.0$", r"\1", text)
