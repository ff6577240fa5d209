"""Text tables with a beat in each row: its samples, its label, and perhaps its patient.

The last functions tell such a file, or one of many exams, from a file of one recording.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.cells import (
    BadCell,
    decimal_marks,
    is_blank,
    split_line,
    thousands_marks,
    to_number,
    to_numbers,
    usual_delimiter,
)
from ecgdl.files.signals.exams import has_exams
from ecgdl.files.tables import column_key
from ecgdl.files.text import encoding_of

SUFFIXES = (".csv", ".tsv", ".txt")
FEWEST_SAMPLES = 32

_ROWS_LOOKED_AT = 200
_MOST_TITLE_LINES = 30
_MOST_LEADS = 16
_FILLED_CELL = re.compile(r'[^\s,;"\x00\x1a]+')
_WRITTEN_AS_FLOAT = re.compile(r"[-+]?\d+[.,]\d*([eE][-+]?\d{1,2})?")
_NUMBERED = re.compile(r"(\D*)(\d{1,6})")


@dataclass(frozen=True)
class BeatRow:
    """Where a row is, and what it holds beside its samples.

    Attributes:
        line: Its number in the file, from 1.
        position: Where it starts, as `tell` gives it.
        cells: The text in each of its table's `side_columns`.
    """

    line: int
    position: int
    cells: tuple[str, ...]


class BeatFile:
    """The layout of such a table. Opening it reads only its first rows.

    Attributes:
        header: The names of the columns, or nothing.
        series: The columns that hold the samples. Its first or last may turn out to be the label.
        side_columns: The columns that may hold something else: those outside `series`, and its two ends.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check the path.")
        if path.stat().st_size > limits.BEAT_TABLE_BYTES:
            raise InputError(f"{path} is larger than the limit of {limits.BEAT_TABLE_BYTES:,} bytes. Split it.")
        self._encoding = encoding_of(path)
        self._titles = self._count_titles()
        lines = [text for _, _, text in islice(self._lines(), self._titles, self._titles + _ROWS_LOOKED_AT)]
        self._delimiter = usual_delimiter(lines[:1], FEWEST_SAMPLES)
        ends = [split_line(text, self._delimiter)[-2:] for text in lines]
        self._has_last_separator = all(len(end) == 2 and end[0].strip() and not end[1].strip() for end in ends)
        self.width = len(self._cells(lines[0]))
        if self.width > limits.BEAT_COLUMNS:
            raise InputError(f"{path} has {self.width:,} columns, and the limit is {limits.BEAT_COLUMNS:,}.")
        top = [self._cells(text) for text in lines]
        self.header = tuple(top[0]) if self._is_header(top[0]) else ()
        body = top[1:] if self.header else top
        self._top = [cells for cells in body if len(cells) == self.width]
        self.series = self._series()
        if len(self.series) < FEWEST_SAMPLES or not self._top:
            raise self._too_narrow()
        self.side_columns = tuple(column for column in range(self.width) if column not in self.series[1:-1])
        samples = [cell.strip() for cells in self._top for cell in cells[self.series.start + 1 : self.series.stop - 1]]
        self._decimal = decimal_marks(samples)
        try:
            self._thousands = thousands_marks(samples, decimal=self._decimal or ".")
        except BadCell as error:
            raise InputError(f"{path}: {error}.") from None

    def rows(self) -> list[BeatRow]:
        """Every row under the header, without its samples."""
        rows: list[BeatRow] = []
        for line, position, text in islice(self._lines(), self._titles + bool(self.header), None):
            cells = self._cells(text)
            if len(cells) != self.width:
                raise InputError(
                    f"{self.path}, line {line}: it has {len(cells):,} cells, and the first row has {self.width:,}. "
                    "Give all rows one length: fill short beats with zeros or empty cells."
                )
            if len(rows) == limits.EXAMS:
                raise InputError(f"{self.path} has over {limits.EXAMS:,} rows, which is the limit. Use a part of it.")
            rows.append(BeatRow(line, position, tuple(_side_text(cells[column]) for column in self.side_columns)))
        return rows

    def samples(self, row: BeatRow, columns: range) -> np.ndarray:
        """The numbers in some columns of a row, shaped (samples,), less the zeros or empty cells that fill it up."""
        with self.path.open(encoding=self._encoding) as file:
            file.seek(row.position)
            cells = self._cells(_unpadded(file.readline()))[columns.start : columns.stop]
        try:
            values = self._numbers(cells)
        except BadCell as error:
            raise DamagedRecord("not a number", f"{self.path}, line {row.line}: {error}") from None
        used = np.flatnonzero(np.nan_to_num(values))
        return values[: used[-1] + 1] if len(used) else values

    def top_samples(self) -> np.ndarray:
        """The first rows, less both ends of `series`, shaped (rows, samples). What is no number is NaN."""
        inner = slice(self.series.start + 1, self.series.stop - 1)
        return np.array([[to_number(cell, self._thousands) for cell in cells[inner]] for cells in self._top], float)

    def column_named(self, names: Sequence[str]) -> int | None:
        """The first side column whose header is one of these, in any case."""
        keys = {column_key(self.header[column]): column for column in self.side_columns if self.header}
        return next((keys[column_key(name)] for name in names if column_key(name) in keys), None)

    def has_waves_in_rows(self) -> bool:
        """Whether a sample is much nearer the next in its row than one far along it, as in a wave."""
        values = self.top_samples()[:, 1:-1]  # a second column at either end may hold ids
        return _mean_step(values, 1, axis=1) < 0.6 * _mean_step(values, values.shape[1] // 3, axis=1)

    def is_no_recording(self) -> bool:
        """Whether it cannot be one recording, with either a row or a column for each lead."""
        values = self.top_samples()
        if len(values) <= _MOST_LEADS or not self.has_waves_in_rows():
            return False
        return _mean_step(values, 1, axis=0) > 0.3 * _mean_step(values, 1, axis=1)

    def is_no_sample(self, column: int) -> bool:
        """Whether a column at an end of `series` holds something else, such as ids, to judge by the first rows."""
        own = np.array([to_number(cells[column], self._thousands) for cells in self._top], float)
        own, inner = own[np.isfinite(own)], np.nan_to_num(self.top_samples()[:, 1:-1])
        if not own.any():
            return False
        if (own == np.round(own)).all() and (inner != np.round(inner)).mean() > 0.1:
            return len(np.unique(own)) > 2 or bool(np.abs(own).max() > np.abs(inner).max())
        return bool(np.abs(own).max() / 5 > np.abs(inner).max())

    def _count_titles(self) -> int:
        """How many lines come before the first that is long enough for a beat."""
        for count, (_, _, text) in enumerate(islice(self._lines(), _MOST_TITLE_LINES)):
            cells = _FILLED_CELL.findall(text)
            if sum(any(map(str.isdigit, cell)) for cell in cells) >= FEWEST_SAMPLES:
                return count
        raise self._too_narrow()

    def _too_narrow(self) -> InputError:
        return InputError(
            f"{self.path} does not have a beat in each row: that takes at least {FEWEST_SAMPLES} columns of samples. "
            "For files that each hold a recording, use the dataset table."
        )

    def _lines(self) -> Iterator[tuple[int, int, str]]:
        """The number, the position and the text of each line that is not empty."""
        position = 0
        try:
            with self.path.open(encoding=self._encoding) as file:
                for line, text in enumerate(iter(lambda: file.readline(limits.BEAT_ROW_CHARACTERS), ""), start=1):
                    if len(text) == limits.BEAT_ROW_CHARACTERS:
                        raise InputError(f"{self.path}, line {line}: it reaches the limit of {len(text):,} characters.")
                    if _FILLED_CELL.search(text := _unpadded(text)):
                        yield line, position, text
                    position = file.tell()
        except UnicodeError:
            raise InputError(f"{self.path} does not go on in the encoding it starts in. Save it as UTF-8.") from None

    def _cells(self, text: str) -> list[str]:
        cells = split_line(text, self._delimiter)
        return cells[:-1] if self._has_last_separator and cells and not cells[-1].strip() else cells

    def _is_header(self, cells: Sequence[str]) -> bool:
        """Names, or the numbers 0, 1, 2... that pandas gives columns without names."""
        middle = cells[len(cells) // 4 : 3 * len(cells) // 4]
        numbers = np.array([to_number(cell) for cell in middle], float)
        are_words = bool(np.isnan(numbers).all()) and not all(is_blank(cell.strip()) for cell in middle)
        return are_words or (bool(np.isfinite(numbers).all()) and bool((np.diff(numbers) == 1).all()))

    def _series(self) -> range:
        """The longest run of columns whose names count up. With no header, of those that hold numbers."""
        if self.header:
            matches = [_NUMBERED.fullmatch(name.strip()) for name in self.header]
            follows = [bool(a and b and a[1] == b[1] and int(b[2]) == int(a[2]) + 1) for a, b in pairwise(matches)]
        else:
            has_text = [self._is_mostly_text(column) for column in range(self.width)]
            follows = [not (a or b) for a, b in pairwise(has_text)]
        run_of_column = np.cumsum([0, *(not each for each in follows)])
        longest = Counter(run_of_column.tolist()).most_common(1)[0][0]
        columns = np.flatnonzero(run_of_column == longest)
        return range(columns[0], columns[-1] + 1)

    def _is_mostly_text(self, column: int) -> bool:
        return 2 * sum(to_number(cells[column]) is None for cells in self._top) > len(self._top)

    def _numbers(self, cells: Sequence[str]) -> np.ndarray:
        # A mark that the first rows do not have may start later, so each row is asked too.
        in_row = thousands_marks(cells, decimal=self._decimal or ".", thousands=self._thousands)
        thousands = "".join(mark for mark in in_row if mark not in self._decimal)
        with np.errstate(over="ignore"):
            values = np.array(to_numbers(cells, thousands)).astype(np.float32)
        return np.where(np.isinf(values), np.float32(np.nan), values)


def _unpadded(line: str) -> str:
    return line.lstrip("\ufeff").rstrip("\n\x00\x1a")


def _side_text(cell: str) -> str:
    """A label or a patient. NumPy writes the label 2 as 2.000000000000000000e+00."""
    text = cell.strip()
    number = to_number(text) if _WRITTEN_AS_FLOAT.fullmatch(text) else None
    return str(int(number)) if number is not None and number.is_integer() else text


def _mean_step(values: np.ndarray, distance: int, axis: int) -> float:
    """How far apart values are that lie `distance` places from one another."""
    values = np.moveaxis(np.clip(np.nan_to_num(values), -1e30, 1e30), axis, 0)
    return float(np.abs(values[distance:] - values[:-distance]).mean())


def collection_kind(path: Path) -> str | None:
    """The name of the dataset that reads a file, if that is "hdf5" or "beat-rows"."""
    if has_exams(path):
        return "hdf5"
    return "beat-rows" if has_beat_rows(path) else None


def has_beat_rows(path: Path) -> bool:
    """Whether a file is a text table with a beat in each row. Only its first rows are read."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    try:
        return BeatFile(path).is_no_recording()
    except InputError:
        return False


def refuse_beat_rows(path: Path) -> None:
    """For a file that is about to be read as one recording."""
    if has_beat_rows(path):
        raise InputError(
            f"{path} has a beat in each row, and is no recording. It can be trained on, as the dataset beat-rows: "
            f"see `ecgdl inspect {path} --fs HZ`."
        )
