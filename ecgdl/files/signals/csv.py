"""Signals in text files: a column for each lead, and perhaps one for time."""

import io
import re
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, warn
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.csv_layout import Layout, detect_layout, split, to_number
from ecgdl.files.text import OR_WINDOWS, detect_encoding
from ecgdl.files.units import TWELVE_LEADS, name_leads

_BLOCK_CHARS = 1 << 20
_IN_MEMORY_BYTES = 1 << 25
_MOST_COLUMNS = 64  # a longer row runs along time
_STRAY_ROWS = 5  # a longer run of rows of empty cells is a gap in the signal


class CsvSignal(SignalFile):
    """A text file of samples. It is parsed once, into a temporary file if it is long."""

    suffixes = (".csv", ".tsv", ".txt")

    def __init__(self, path: Path) -> None:
        self.path = path
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        self._empty_rows = self.n_samples = 0
        with path.open("rb") as file:
            encoding = detect_encoding(file.read(1 << 16))
            file.seek(0)
            try:
                self._load(io.TextIOWrapper(file, encoding, OR_WINDOWS))
            except UnicodeError:
                raise DamagedRecord(
                    "unreadable signal", f"{path} is not text in UTF-8, UTF-16 or Windows-1252"
                ) from None

    def _load(self, text: io.TextIOWrapper) -> None:
        blocks = self._blocks(text)
        lines = list(chain.from_iterable(islice(blocks, 1)))
        if len(lines) < _MOST_COLUMNS and any(sum(map(line.count, ",;\t ")) > 4 * _MOST_COLUMNS for line in lines):
            lines = self._transposed(lines + list(chain.from_iterable(islice(blocks, _MOST_COLUMNS))))
        layout = detect_layout(lines, self.path)
        self._check_size(1, len(layout.columns))
        unnamed = len(layout.names) == 12 and not any(layout.names)
        self.leads = TWELVE_LEADS if unnamed else name_leads(layout.names)
        clock = _Clock()
        number = layout.first_line + 1
        for block in chain([lines[layout.first_line :]], blocks):
            values = self._parse(block, number, layout)
            number += len(block)
            self.n_samples += len(values)
            self._check_size(max(self.n_samples, 1), len(self.leads))
            with np.errstate(over="ignore"):
                self._store.write(values[:, : len(self.leads)].astype(np.float32).tobytes())
            if layout.time_column is not None:
                clock.add(values[:, -1])
        self._check_size(self.n_samples, len(self.leads))
        timed = clock.rate(layout.time_unit_s, self.path)
        fs = layout.fs or timed
        self.fs_source = "the header" if layout.fs else "the time column"
        self.channels = tuple(
            Channel(name, fs, self.n_samples, unit) for name, unit in zip(self.leads, layout.units, strict=True)
        )
        if timed and abs(timed / fs - 1) > 0.05:
            warn(
                f"{self.path} states {fs:g} Hz, but its time column gives {timed:g} Hz. "
                "The stated rate is used. If it is the wrong one, correct it."
            )

    def _blocks(self, text: io.TextIOWrapper) -> Iterator[list[str]]:
        while block := text.read(_BLOCK_CHARS):
            rest = text.readline(limits.TABLE_BYTES)
            if len(rest) == limits.TABLE_BYTES:
                raise DamagedRecord("too large", f"{self.path} has a line of over {len(rest):,} characters")
            block = (block + rest).replace("\x1a", "").replace("\ufeff", "").removesuffix("\n")
            # pandas writes a missing value in a single column as "".
            yield (re.sub('(?m)^""$', "nan", block) if '""' in block else block).split("\n")

    def _transposed(self, lines: list[str]) -> list[str]:
        """Lines with a sample each, from lines with a lead each."""
        longest = max(lines, key=len)
        delimiter = next((mark for mark in ";\t," if mark in longest), None)
        rows = [split(line.rstrip(",;\t "), delimiter) for line in lines]
        rows = [row for row in rows if len(row) > _MOST_COLUMNS]
        if len(rows) > _MOST_COLUMNS or len({len(row) for row in rows}) != 1:
            raise DamagedRecord("unreadable signal", f"{self.path} has long rows that are not one lead each")
        return [";".join(cells).replace(",", ".") for cells in zip(*rows, strict=True)]

    def _parse(self, lines: list[str], number: int, layout: Layout) -> np.ndarray:
        """The leads of some lines, and last their times. `number` is the first one's place in the file."""
        columns = [*layout.columns, *([] if layout.time_column is None else [layout.time_column])]
        if not self._empty_rows and (values := _parse_tidy(lines, layout, columns)) is not None:
            return values
        rows: list[list[float | None]] = []
        for at, line in enumerate(lines, number):
            if line.startswith("# ") or (layout.width > 1 and not line.strip()):
                continue
            cells = split(line, layout.delimiter)
            if not any(cells):
                self._empty_rows += 1
                continue
            if len(cells) <= max(columns) or any(cells[layout.width :]):
                raise self._fault(at, f"it has {len(cells)} cells, and other rows have {layout.width}")
            row = [to_number(cells[column]) for column in columns]
            if None in row:
                raise self._fault(at, f"{cells[columns[row.index(None)]][:40]!r} is not a number")
            if self._empty_rows > _STRAY_ROWS:
                rows += [[np.nan] * len(columns)] * self._empty_rows
            self._empty_rows = 0
            rows.append(row)
        return np.array(rows, float).reshape(-1, len(columns))

    def _fault(self, line: int, cause: str) -> DamagedRecord:
        return DamagedRecord("unreadable signal", f"{self.path}, line {line}: {cause}")

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        values = np.empty((stop - start, len(self.leads)), np.float32)
        self._store.seek(start * values[0].nbytes)
        self._store.readinto(values.data)
        return values[:, list(indices)]


def _parse_tidy(lines: list[str], layout: Layout, columns: list[int]) -> np.ndarray | None:
    """The quick way. None if the lines hold anything that needs a closer look."""
    text, delimiter = "\n".join(lines), layout.delimiter
    if delimiter != "," and "," in text:
        lines = text.replace(",", ".").split("\n")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a block of empty lines
            values = np.loadtxt(lines, delimiter=delimiter, usecols=columns, ndmin=2, quotechar='"', comments=None)
    except ValueError:
        return None
    cells = len(text.split()) if delimiter is None else text.count(delimiter) + len(values)
    return values if cells == layout.width * len(values) and len(lines) - len(values) <= _STRAY_ROWS else None


class _Clock:
    """What a column of times, seen block by block, says about the rate."""

    def __init__(self) -> None:
        self.count = 0
        self.first = self.last = self.least_step = self.most_step = self.tick = np.nan

    def add(self, times: np.ndarray) -> None:
        if not len(times):
            return
        steps = np.diff(times, prepend=self.last)
        self.first, self.last = self.first if self.count else times[0], times[-1]
        self.count += len(times)
        self.least_step = np.fmin.reduce(steps, initial=self.least_step)
        self.most_step = np.fmax.reduce(steps, initial=self.most_step)
        self.tick = np.fmin.reduce(steps[steps > 0], initial=self.tick)

    def rate(self, unit_s: float | None, path: Path) -> float:
        """The rate in Hz, or 0 if the column does not give it."""
        span = self.last - self.first
        if not abs(span) > 0:
            return 0.0
        step = span / (self.count - 1)
        # Rounded times move in uneven steps, and one sample may have been dropped; a longer jump is a gap.
        if self.least_step < 0 or self.most_step > 2.5 * max(step, self.tick):
            raise DamagedRecord(
                "uneven times",
                f"the time column of {path} moves in steps from {self.least_step:g} to {self.most_step:g}; "
                "samples must be in order and evenly spaced, with NaN for missing ones",
            )
        # With no unit, a step of 0.004 is in seconds; a step of 1 or 4 may count samples or milliseconds.
        if unit_s is None and step > 0.03:
            return 0.0
        fs = 1 / (step * (unit_s or 1.0))
        doubt = fs * max((self.most_step - self.least_step) / span, 1e-6)
        return float(round(fs) if abs(fs - round(fs)) <= doubt else round(fs, 3))
