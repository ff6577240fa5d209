"""A user's table of beats that are already cut out, one in each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._support import checks, limits
from ecgdl.datasets import own
from ecgdl.datasets.facts import FactReader, Facts, is_fact
from ecgdl.datasets.folder import Files, ListedRecord, Listing
from ecgdl.datasets.values import ReadSignal, Signal
from ecgdl.errors import InputError, some
from ecgdl.files.beat_rows import FEWEST_SAMPLES, SUFFIXES, BeatFile, BeatRow
from ecgdl.files.cells import to_number
from ecgdl.files.signals.calibration import why_not_mv
from ecgdl.files.tables import Row, TextTable
from ecgdl.files.units import check_units

_LABEL_HEADERS = ("label", *own.LABEL_HEADERS, "target", "type", "y")
_RECORD_HEADERS = ("record", "record id", "record name", "recording", "recording id", "file", "filename")
_MOST_NUMBERED_LABELS = 50


@dataclass(frozen=True)
class _Columns:
    """What each column of a table is for."""

    samples: range
    label: int
    named: Mapping[str, int]  # the facts whose columns the user gave


@dataclass(frozen=True, kw_only=True)
class _ListedRow(ListedRecord):
    table: BeatFile
    row: BeatRow
    samples: range


class BeatRowsDataset(own.OwnDataset):
    """Text tables with a beat in each row. Each beat is a recording, named by its file and its number there.

    Args:
        path: The table, or a folder of tables with one layout.
        fs: The sampling rate in Hz.
        label_column: A header, "first" or "last". By default a column named like `label`, or else whichever of the
            first and the last holds labels.
        patient_column: Likewise. By default a column named like `patient`, if there is one.
        units: "mV", "uV" or "V". Without it or `gain`, values must look like mV.
        gain: The converter counts in one mV.
        **settings: `columns`, `sexes` and `pooled`, as for `TableDataset`; and the arguments of `Dataset`.
    """

    name = "beat-rows"
    title = "Own table of beats"
    level = "recording"
    _is_collection = True

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        fs: float | None = None,
        label_column: str | None = None,
        patient_column: str | None = None,
        units: str | None = None,
        gain: float | None = None,
        **settings: Any,
    ) -> None:
        if path is None:
            raise InputError("The dataset 'beat-rows' needs a path: its table, or a folder of them.")
        if fs is None:
            raise InputError(
                f"{path} has a beat in each row, and so states no sampling rate. "
                "Give it in Hz: --fs on the command line, or fs in a config."
            )
        super().__init__(path, **settings)
        checks.number("fs", fs, 1, limits.MAX_FS)
        self._set_units(units, gain)
        self.fs, self.label_column, self.patient_column = fs, label_column, patient_column

    def get_signal(self, record: str) -> Signal:
        entry = self._entry(record)
        assert isinstance(entry, _ListedRow) and self.fs
        if self.gain:
            scale, units = 1 / self.gain, f"{self.gain:g} counts a mV, as given"
        else:
            scale = check_units(self.units) or 1.0
            units = f"{self.units}, as given" if self.units else "mV, from the size of the values"
        columns = f"columns {entry.samples.start + 1} to {entry.samples.stop} of each row"
        reading = f"{columns}; {self.fs:g} Hz, as given; {units}"
        return ReadSignal(entry.table.samples(entry.row, entry.samples) * np.float32(scale), self.fs, reading=reading)

    def layout(self) -> str:
        return f"tables ({', '.join(SUFFIXES)}) with a beat in each row, and its label in the first or last column"

    def _scan(self) -> Listing:
        paths = [self.folder] if self.folder.is_file() else list(Files(self.folder).matching(r".+\.(csv|tsv|txt)"))
        files = [BeatFile(path) for path in paths]
        if not files:
            return Listing()
        for table in files:
            self._check_is_beats(table, files[0])
        rows = [table.rows() for table in files]
        columns = self._columns(files[0], [row for of_table in rows for row in of_table])

        entries = {}
        reader = FactReader(self.sexes, self.pooled, "patient_column")
        for table, of_table in zip(files, rows, strict=True):
            stem = table.path.relative_to(self.folder if self.folder.is_dir() else self.folder.parent).as_posix()
            facts = _facts_in(table, of_table, columns, reader)
            for index, row in enumerate(of_table):
                label = row.cells[table.side_columns.index(columns.label)]
                labels = own.split_labels(label) if label.lower() != "nan" else ()
                entry = _ListedRow(
                    (table.path,), labels, **vars(facts[index]), table=table, row=row, samples=columns.samples
                )
                entries[f"{stem}:{index + 1}"] = entry
        notes = reader.notes()
        if not any(entry.patient for entry in entries.values()):
            notes += _unused(files[0], columns)
        return Listing(entries, notes=notes)

    def _check_is_beats(self, table: BeatFile, first: BeatFile) -> None:
        if (table.width, table.header, table.series) != (first.width, first.header, first.series):
            raise InputError(f"{table.path} has other columns than {first.path}. Keep tables of one layout together.")
        if not table.has_waves_in_rows():
            raise InputError(
                f"The rows of {table.path} do not look like waves: a value is no nearer the next than any other. "
                "The dataset beat-rows needs the samples of a beat in each row. For recordings, use the dataset table."
            )
        samples = table.top_samples()[:, 1:-1].reshape(-1, 1)
        if self.units is None and self.gain is None and (fault := why_not_mv([samples])):
            raise InputError(f"{table.path} states no units, and {fault}")

    def _columns(self, table: BeatFile, rows: Sequence[BeatRow]) -> _Columns:
        named = {fact: _given(table, "columns", header) for fact, header in (self.columns or {}).items()}
        if self.patient_column is not None:
            named["patient"] = _given(table, "patient_column", self.patient_column)
        if self.label_column is not None:
            label = _given(table, "label_column", self.label_column)
        elif (usual := table.column_named(_LABEL_HEADERS)) is not None:
            label = usual
        else:
            facts = [column for column in table.side_columns if table.header and is_fact(table.header[column])]
            label = _likely_label(table, rows, [*facts, *named.values()])
        if label == named.get("patient"):
            raise InputError(f"In {table.path}, column {label + 1} cannot be both the label and the patient.")

        samples = [column for column in table.series if column not in (label, *named.values())]
        if _counts_rows(table, rows, samples[0]):
            samples = samples[1:]
        for column in (samples[0], samples[-1]):
            if table.is_no_sample(column):
                raise InputError(
                    f"Column {column + 1} of {table.path} seems to hold ids or labels, and not samples. Remove it; or "
                    "add a header that calls it patient and numbers the samples; or set patient_column."
                )
        if len(samples) < FEWEST_SAMPLES - 3:
            raise InputError(f"{table.path} has only {len(samples)} columns of samples.")
        return _Columns(range(samples[0], samples[-1] + 1), label, named)


def _facts_in(table: BeatFile, rows: Sequence[BeatRow], columns: _Columns, reader: FactReader) -> list[Facts]:
    sides = table.side_columns
    header = tuple(table.header[column] if table.header else f"column {column + 1}" for column in sides)
    used = {name: sides.index(column) for name, column in {"label": columns.label, **columns.named}.items()}
    cells = tuple(Row(row.line, row.cells) for row in rows)
    return reader.read(TextTable(table.path, header, used, cells), [[row] for row in cells], _RECORD_HEADERS)


def _unused(table: BeatFile, columns: _Columns) -> list[str]:
    """A note on the columns that might name the patients, for a table in which none is known to."""
    used = (columns.label, *columns.named.values())
    unused = [column for column in table.side_columns if column not in used and column not in table.series]
    names = [table.header[column] or "the first" if table.header else str(column + 1) for column in unused]
    if names := [name for name in names if not is_fact(name)]:
        return [f"If one of these columns of {table.path.name} names the patients, set patient_column: {some(names)}."]
    return []


def _given(table: BeatFile, setting: str, value: str) -> int:
    """The column that a setting names."""
    column = table.column_named([str(value)])
    if column is None:
        column = {"first": 0, "last": table.width - 1}.get(str(value).lower())
    if column is None:
        names = [table.header[column] for column in table.side_columns if table.header]
        raise InputError(f"{setting} is '{value}'. In {table.path}, choose from: {some(['first', 'last', *names])}.")
    return column


def _likely_label(table: BeatFile, rows: Sequence[BeatRow], taken: Sequence[int]) -> int:
    """The one of the first and last columns that holds a few different words or whole numbers."""
    likely = []
    for column in {0, table.width - 1} - set(taken):
        values = {row.cells[table.side_columns.index(column)] for row in rows}
        is_few = 2 <= len(values) <= min(_MOST_NUMBERED_LABELS, max(len(rows) // 2, 2))
        if is_few and not any(map(_is_fraction, values)):
            likely.append(column)
    if len(likely) != 1:
        found = "Both its first and its last column" if likely else "Neither its first nor its last column"
        raise InputError(
            f"{table.path} has no column named label. {found} could hold the labels of several classes. "
            "Set label_column to first, last or a header."
        )
    return likely[0]


def _is_fraction(text: str) -> bool:
    number = to_number(text)
    return number is not None and number % 1 > 0


def _counts_rows(table: BeatFile, rows: Sequence[BeatRow], column: int) -> bool:
    """Whether a column goes 0, 1, 2..., as the index that pandas writes does."""
    if column not in table.side_columns or len(rows) < 3:
        return False
    cells = [row.cells[table.side_columns.index(column)] for row in rows[:10]]
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))
