"""The rows of samples in a text file, a block at a time. Arrow splits and converts whole columns at once."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ecgdl.errors import DamagedRecord
from ecgdl.files.cells import MARKS, BadCell, bare_cells, decimal_marks, thousands_marks, to_number, to_numbers
from ecgdl.files.signals.text.layout import TextLayout
from ecgdl.files.signals.text.times import TimeColumn

_PADDING = " \t\"'\xa0\u202f"
_STRAY_ROWS = 5  # a longer run of rows of empty cells is a gap in the signal


class _Block:
    """Some lines of a file, split into cells.

    Attributes:
        widths: The number of cells in each line.
    """

    def __init__(self, lines: pa.Array, delimiter: str | None) -> None:
        if delimiter is None:
            cells = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        else:
            cells = pc.split_pattern(lines, delimiter)
        # Quotes matter only if they hold a delimiter, which leaves a cell with one quote.
        if pc.any(pc.equal(pc.count_substring(cells.values, '"'), 1)).as_py():
            cells = pa.array([bare_cells(line, delimiter) for line in lines.to_pylist()], pa.list_(pa.string()))
        self._cells = pc.utf8_trim(cells.values, _PADDING)
        offsets = cells.offsets.to_numpy()
        self._starts, self.widths = offsets[:-1], np.diff(offsets)
        is_filled = pc.binary_length(self._cells).to_numpy() > 0
        self._filled_before = np.concatenate([[0], np.cumsum(is_filled)])

    def filled_from(self, column: int) -> np.ndarray:
        """Whether each line has anything in this column or a later one."""
        first = self._starts + np.minimum(column, self.widths)
        return self._filled_before[self._starts + self.widths] > self._filled_before[first]

    def column(self, column: int, lines: np.ndarray) -> pa.Array:
        """One cell of each of these lines. It is empty where a line is too short."""
        is_absent = self.widths[lines] <= column
        return self._cells.take(pa.array(self._starts[lines] + column, mask=is_absent)).fill_null("")


class NumberColumn:
    """Converts the cells of one column, block after block.

    Args:
        decimal: The marks that are decimal if the column does not tell.
        is_lenient: Whether text is a missing value. Otherwise it raises `BadCell`.
    """

    def __init__(self, decimal: str, is_lenient: bool) -> None:
        self._decimal, self._is_lenient = decimal, is_lenient
        self._seen = self._thousands = ""
        self._previous = pa.array([], pa.string())

    def convert(self, cells: pa.Array) -> np.ndarray:
        """Float64, with NaN for a missing value."""
        self._learn_marks(cells)
        # Most cells need no more than this. The rest are looked at one by one.
        if not self._thousands:
            with suppress(pa.ArrowInvalid):
                pointed = pc.replace_substring(cells, ",", ".") if "," in self._seen else cells
                return pc.cast(pointed, pa.float64()).to_numpy(zero_copy_only=False)
        distinct = pc.dictionary_encode(cells)
        texts = distinct.dictionary.to_pylist()
        if self._is_lenient:
            numbers = np.array([to_number(text, self._thousands) for text in texts], float)
        else:
            numbers = np.array(to_numbers(texts, self._thousands))
        return numbers[distinct.indices.to_numpy()]

    def _learn_marks(self, cells: pa.Array) -> None:
        """Settle what a point or a comma means, in the block where it first appears."""
        for mark in MARKS:
            if mark in self._seen or not len(marked := cells.filter(pc.match_substring(cells, mark))):
                continue
            self._seen += mark
            if mark not in decimal_marks(marked[:50].to_pylist()):
                # The last block of a file may be too short to tell alone.
                distinct = pc.unique(pa.concat_arrays([cells, self._previous])).to_pylist()
                if mark in thousands_marks(distinct, decimal=self._decimal + self._seen.replace(mark, "")):
                    self._thousands += mark
        self._previous = cells


class RowParser:
    """Turns each next block of lines into numbers.

    Attributes:
        converters: The columns to read, by position. Some may be removed between blocks.
    """

    def __init__(self, layout: TextLayout, converters: Mapping[int, NumberColumn | TimeColumn], path: Path) -> None:
        self.converters = dict(converters)
        self._layout, self._path = layout, path
        self._next_line = layout.first_line + 1
        self._empty_rows = 0

    def parse(self, lines: pa.Array) -> dict[int, np.ndarray]:
        """The values of each column, as float64 with NaN where one is missing."""
        first_line, self._next_line = self._next_line, self._next_line + len(lines)
        if not len(lines):
            return {position: np.empty(0) for position in self.converters}
        layout = self._layout
        rows = _Block(lines, layout.delimiter)
        has_cells = rows.filled_from(0)
        is_comment = pc.starts_with(lines, "# ").to_numpy(zero_copy_only=False)
        is_blank_line = ~has_cells & (rows.widths <= 1) & (len(layout.columns) > 1)
        filled = np.flatnonzero(has_cells & ~is_comment)

        is_misshapen = (rows.widths < layout.least_width) | rows.filled_from(len(layout.columns))
        if is_misshapen[filled].any():
            line = filled[is_misshapen[filled].argmax()]
            usual = len(layout.columns)
            raise self._fault(first_line + line, f"it has {rows.widths[line]} cells, and other rows have {usual}")

        places, length = self._places(filled, ~has_cells & ~is_blank_line)
        values = {}
        for position, converter in self.converters.items():
            values[position] = np.full(length, np.nan)
            cells = rows.column(position, filled)
            try:
                values[position][places] = converter.convert(cells)
            except BadCell as error:
                raise self._fault(first_line + filled[pc.index(cells, error.text).as_py()], str(error)) from None
        return values

    def _places(self, filled: np.ndarray, is_empty: np.ndarray) -> tuple[np.ndarray, int]:
        """Where the filled rows go among the samples, and how many samples the block has."""
        empty_before = self._empty_rows + np.cumsum(is_empty)
        runs = np.diff(empty_before[filled], prepend=0)
        # Empty rows at the end of a block count once a filled row follows them.
        self._empty_rows = int(empty_before[-1] - runs.sum())
        places = np.arange(len(filled)) + np.cumsum(np.where(runs > _STRAY_ROWS, runs, 0))
        return places, int(places[-1]) + 1 if len(places) else 0

    def _fault(self, line: int, cause: str) -> DamagedRecord:
        return DamagedRecord("unreadable signal", f"{self._path}, line {line}: {cause}")
