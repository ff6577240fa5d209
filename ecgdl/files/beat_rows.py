"""Text tables with a beat in each row: its samples, its label, and perhaps its patient."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files import beat_rows, hdf5
from ecgdl.files.tables import column_key, is_blank
from ecgdl.files.text import OR_WINDOWS, detect_encoding

SUFFIXES = (".csv", ".tsv", ".txt")
FEWEST_SAMPLES = 32

_ROWS_LOOKED_AT = 200
_MOST_TITLE_LINES = 30
_MOST_LEADS = 16
_FILLED_CELL = re.compile(r'[^\s,;"\x00\x1a]+')
_NUMBERED = re.compile(r"(\D*)(\d{1,6})")


@dataclass(frozen=True)
class Row:
    """Where a row is, and what it holds beside its samples.

    Attributes:
        line: Its number in the file, from 1.
        offset: The byte at which it starts.
        size: Its length in bytes.
        cells: The text in each of its table's `side_columns`.
    """

    line: int
    offset: int
    size: int
    cells: tuple[str, ...] = ()


class BeatRows:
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
        self._encoding = _exact_encoding(path)
        self._titles = self._count_titles()
        lines = [text for _, text in islice(self._lines(), self._titles, self._titles + _ROWS_LOOKED_AT)]
        # With semicolons or tabs between the cells, a comma is a decimal mark.
        self._delimiter = next((mark for mark in ";\t," if lines[0].count(mark) >= FEWEST_SAMPLES), None)
        ends = [self._split(text)[-2:] for text in lines]
        self._has_last_separator = all(len(end) == 2 and end[0].strip() and not end[1].strip() for end in ends)
        self.width = len(self._cells(lines[0]))
        if self.width > limits.BEAT_COLUMNS:
            raise InputError(f"{path} has {self.width:,} columns, and the limit is {limits.BEAT_COLUMNS:,}.")
        top = [self._cells(text) for text in lines]
        self.header = tuple(top[0]) if self._is_header(top[0]) else ()
        self._top = [cells for cells in top[bool(self.header) :] if len(cells) == self.width]
        self.series = self._series()
        if len(self.series) < FEWEST_SAMPLES or not self._top:
            raise self._too_narrow()
        self.side_columns = tuple(column for column in range(self.width) if column not in self.series[1:-1])

    def rows(self) -> list[Row]:
        """Every row under the header, without its samples."""
        rows: list[Row] = []
        for row, text in islice(self._lines(), self._titles + bool(self.header), None):
            cells = self._cells(text)
            if len(cells) != self.width:
                raise InputError(
                    f"{self.path}, line {row.line}: it has {len(cells):,} cells, and the first row has {self.width:,}. "
                    "Give all rows one length: fill short beats with zeros or empty cells."
                )
            if len(rows) == limits.EXAMS:
                raise InputError(f"{self.path} has over {limits.EXAMS:,} rows, which is the limit. Use a part of it.")
            rows.append(replace(row, cells=tuple(self._text(cells[column]) for column in self.side_columns)))
        return rows

    def samples(self, row: Row, columns: range) -> np.ndarray:
        """The numbers in some columns of a row, shaped (samples,), less the zeros or empty cells that fill it up."""
        with self.path.open("rb") as file:
            file.seek(row.offset)
            cells = self._cells(self._decoded(file.read(row.size)))[columns.start : columns.stop]
        try:
            values = self._numbers(cells)
        except ValueError as error:
            raise DamagedRecord("not a number", f"{self.path}, line {row.line}: {str(error)[:80]}") from None
        used = np.flatnonzero(np.nan_to_num(values))
        return values[: used[-1] + 1] if len(used) else values

    def top_samples(self) -> np.ndarray:
        """The first rows, less both ends of `series`, shaped (rows, samples). What is no number is NaN."""
        inner = slice(self.series.start + 1, self.series.stop - 1)
        return np.array([[self._number(cell) for cell in cells[inner]] for cells in self._top])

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
        own = np.array([self._number(cells[column]) for cells in self._top])
        own, inner = own[np.isfinite(own)], np.nan_to_num(self.top_samples()[:, 1:-1])
        if not own.any():
            return False
        if (own == np.round(own)).all() and (inner != np.round(inner)).mean() > 0.1:
            return len(np.unique(own)) > 2 or bool(np.abs(own).max() > np.abs(inner).max())
        return bool(np.abs(own).max() / 5 > np.abs(inner).max())

    def _count_titles(self) -> int:
        """How many lines come before the first that is long enough for a beat."""
        for count, (_, text) in enumerate(islice(self._lines(), _MOST_TITLE_LINES)):
            cells = _FILLED_CELL.findall(text)
            if sum(any(map(str.isdigit, cell)) for cell in cells) >= FEWEST_SAMPLES:
                return count
        raise self._too_narrow()

    def _too_narrow(self) -> InputError:
        return InputError(
            f"{self.path} does not have a beat in each row: that takes at least {FEWEST_SAMPLES} columns of samples. "
            "For files that each hold a recording, use the dataset table."
        )

    def _lines(self) -> Iterator[tuple[Row, str]]:
        """The place and the text of each line that is not empty."""
        # Either handler gives back the very bytes, so that offsets can be counted.
        errors = "surrogateescape" if self._encoding == "utf-8" else "surrogatepass"
        offset = 0
        try:
            with self.path.open(encoding=self._encoding, errors=errors, newline="") as file:
                for line, raw in enumerate(iter(lambda: file.readline(limits.BEAT_ROW_CHARACTERS), ""), start=1):
                    if len(raw) == limits.BEAT_ROW_CHARACTERS:
                        raise InputError(f"{self.path}, line {line}: it reaches the limit of {len(raw):,} characters.")
                    content = raw.encode(self._encoding, errors)
                    text = self._decoded(content)
                    if _FILLED_CELL.search(text):
                        yield Row(line, offset, len(content)), text
                    offset += len(content)
        except UnicodeError:
            raise InputError(f"{self.path} is not whole {self._encoding} text. Save it as UTF-8.") from None

    def _decoded(self, content: bytes) -> str:
        try:
            text = content.decode(self._encoding, OR_WINDOWS)
        except UnicodeDecodeError:
            text = content.decode(self._encoding, "replace")
        return text.lstrip("\ufeff").rstrip("\r\n\x00\x1a")

    def _cells(self, text: str) -> list[str]:
        cells = self._split(text)
        return cells[:-1] if self._has_last_separator and cells and not cells[-1].strip() else cells

    def _split(self, text: str) -> list[str]:
        if self._delimiter is None:
            return text.split()
        if '"' not in text:
            return text.split(self._delimiter)
        try:
            return next(csv.reader([text], delimiter=self._delimiter))
        except csv.Error as error:
            raise InputError(f"{self.path} has a row that is not CSV ({error}): {text[:40]!r}") from None

    def _is_header(self, cells: Sequence[str]) -> bool:
        """Names, or the numbers 0, 1, 2... that pandas gives columns without names."""
        middle = cells[len(cells) // 4 : 3 * len(cells) // 4]
        numbers = np.array([self._number(cell) for cell in middle])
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
        cells = [row[column].strip() for row in self._top]
        words = [cell for cell in cells if not is_blank(cell) and np.isnan(self._number(cell))]
        return 2 * len(words) > len(cells)

    def _numbers(self, cells: Sequence[str]) -> np.ndarray:
        texts = ["nan" if is_blank(cell.strip()) else cell.replace(",", ".") for cell in cells]
        with np.errstate(over="ignore"):
            values = np.array(texts, np.float64).astype(np.float32)
        return np.where(np.isinf(values), np.float32(np.nan), values)

    @staticmethod
    def _number(cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return np.nan

    def _text(self, cell: str) -> str:
        """A label or a patient. NumPy writes the label 2 as 2.000000000000000000e+00."""
        text = cell.strip()
        is_written_as_float = re.fullmatch(r"[-+]?\d+[.,]\d*([eE][-+]?\d{1,2})?", text)
        return str(int(self._number(text))) if is_written_as_float and self._number(text).is_integer() else text


def _mean_step(values: np.ndarray, distance: int, axis: int) -> float:
    """How far apart values are that lie `distance` places from one another."""
    values = np.moveaxis(np.clip(np.nan_to_num(values), -1e30, 1e30), axis, 0)
    return float(np.abs(values[distance:] - values[:-distance]).mean())


def _exact_encoding(path: Path) -> str:
    """An encoding that names the order of its bytes, so that a line can be decoded alone."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    encoding = detect_encoding(start).removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if start.startswith(codecs.BOM_LE) else "-be")
    return encoding


def collection_kind(path: Path) -> str | None:
    """The name of the dataset that reads a file, if that is "hdf5" or "beat-rows"."""
    if path.suffix.lower() in hdf5.SUFFIXES:
        return "hdf5"
    return "beat-rows" if has_beat_rows(path) else None


def has_beat_rows(path: Path) -> bool:
    """Whether a file is a text table with a beat in each row. Only its first rows are read."""
    if path.suffix.lower() not in beat_rows.SUFFIXES:
        return False
    try:
        return beat_rows.BeatRows(path).is_no_recording()
    except InputError:
        return False


def refuse_beat_rows(path: Path) -> None:
    """For a file that is about to be read as one recording."""
    if has_beat_rows(path):
        raise InputError(
            f"{path} has a beat in each row, and is no recording. It can be trained on, as the dataset beat-rows: "
            f"see `ecgdl inspect {path} --fs HZ`."
        )
