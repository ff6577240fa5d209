"""The rows of samples in a text file, a block at a time."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.text.cells import NotANumber, NumberColumn, Rows
from ecgdl.files.signals.text.layout import Layout
from ecgdl.files.signals.text.times import TimeColumn

_STRAY_ROWS = 5  # a longer run of rows of empty cells is a gap in the signal


class RowParser:
    """Turns each next block of lines into numbers.

    Attributes:
        converters: The columns to read, by position. Some may be removed between blocks.
    """

    def __init__(self, layout: Layout, converters: Mapping[int, NumberColumn | TimeColumn], path: Path) -> None:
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
        rows = Rows(lines, layout.delimiter)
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
            try:
                values[position][places] = converter.convert(rows.column(position, filled))
            except NotANumber as error:
                kind = "a time" if isinstance(converter, TimeColumn) else "a number"
                raise self._fault(first_line + filled[error.row], f"{error.text[:40]!r} is not {kind}") from None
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
