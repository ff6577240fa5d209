"""The reader of text files."""

import io
import re
import tempfile
import weakref
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.atomic import naming_a_full_disk
from ecgdl.files.cells import MARKS, bare_cells, usual_delimiter
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.channel_names import ECG, kind_of
from ecgdl.files.signals.text import words
from ecgdl.files.signals.text.clock import Clock
from ecgdl.files.signals.text.layout import Description, TextLayout, detect_layout
from ecgdl.files.signals.text.roles import find_roles
from ecgdl.files.signals.text.rows import NumberColumn, RowParser
from ecgdl.files.signals.text.times import TimeColumn
from ecgdl.files.signals.text.timing import TimeSource, settle_timing
from ecgdl.files.text import encoding_of
from ecgdl.files.units import TWELVE_LEADS, name_leads

_BLOCK_CHARS = 1 << 20
_IN_MEMORY_BYTES = 1 << 25
_MOST_COLUMNS = 64  # a longer row runs along time
_LIST_IN_A_CELL = re.compile(r'"\[?[-+.\d, ]{500,}+\]?"')


class TableSignal(SignalFile):
    """A table with a row for each sample. It is read once, into a temporary file if it is long."""

    is_bare = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        with naming_a_full_disk():
            self._load()
            self._store.flush()

    @abstractmethod
    def _load(self) -> None:
        """Read the file, and hand its rows to `_take`."""

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        return self._runs.read(start, stop, len(indices), partial(self._read_stored, list(indices)))

    def _read_stored(self, indices: list[int], start: int, stop: int) -> np.ndarray:
        values = np.empty((stop - start, len(self.channels)), np.float32)
        self._store.seek(start * values[0].nbytes)
        self._store.readinto(values.data)
        return values[:, indices]

    def _take(
        self,
        layout: Description,
        batches: Iterator[Mapping[int, np.ndarray]],
        keep_only: Callable[[Sequence[int]], None] = lambda positions: None,
    ) -> None:
        """Keep the channels, and work out their rate.

        Args:
            batches: For some rows at a time, the values of each column by its position.
            keep_only: Is told, after the first batch, which columns the others need to have.
        """
        first = next(batches)
        with np.errstate(all="ignore"):
            roles = find_roles(layout.columns, first, layout.times)
        self._check_size(1, len(roles.channels))
        clocks = {p: Clock(p in layout.times) for p in (roles.clock, roles.counter) if p is not None}
        keep_only([*roles.channels, *clocks])

        n_rows = 0
        for values in chain([first], batches):
            n_rows += len(values[roles.channels[0]])
            self._check_size(max(n_rows, 1), len(roles.channels))
            self._keep(values, roles.channels, layout)
            for position, clock in clocks.items():
                clock.add(values[position])
        self._check_size(n_rows, len(roles.channels))

        sources = {position: _time_source(layout, position, clock) for position, clock in clocks.items()}
        clock_source = None if roles.clock is None else sources[roles.clock]
        counter_source = None if roles.counter is None else sources[roles.counter]
        rate, self._runs = settle_timing(n_rows, layout.rate, clock_source, counter_source, self.path)
        self.fs_source, self.fs_is_guess, self.fs_doubt, self.notes = rate.source, rate.is_guess, rate.doubt, rate.notes
        self._describe(layout, roles.channels, rate.fs)

    def _keep(self, values: Mapping[int, np.ndarray], positions: Sequence[int], layout: Description) -> None:
        samples = np.empty((len(values[positions[0]]), len(positions)), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for at, position in enumerate(positions):
                column = layout.columns[position]
                samples[:, at] = (values[position] - column.zero) * column.scale
        self._store.write(samples.tobytes())

    def _describe(self, layout: Description, positions: Sequence[int], fs: float) -> None:
        columns = [layout.columns[position] for position in positions]
        names = [column.name for column in columns]
        if len(columns) == 1 and layout.stated_lead and kind_of(Channel(names[0], 0, 0)) in (ECG, None):
            names = [layout.stated_lead]
        self.names_channels = len(names) != len(TWELVE_LEADS) or any(names)
        unit, line = layout.stated_unit
        if any(column.scale != 1 for column in columns):
            self.units_source = "converter counts, by the sensor and resolution in the header"
        elif unit and not any(column.unit for column in columns):
            self.units_source = f"the line '{line}'"
        self.channels = tuple(
            Channel(name, fs, self._runs.n_samples, column.unit or unit, column.sensor)
            for name, column in zip(name_leads(names) if self.names_channels else TWELVE_LEADS, columns, strict=True)
        )
        self.set_rate(fs)

    def set_rate(self, fs: float) -> None:
        super().set_rate(fs)
        if fs:
            self.gaps_s = [(start, end) for start, end in (self._runs.gaps() / fs).tolist()]


class TextSignal(TableSignal):
    """A text file of samples."""

    suffixes = (".csv", ".tsv", ".txt")

    def _load(self) -> None:
        path = self.path
        if (size := path.stat().st_size) > limits.SIGNAL_TEXT_BYTES:
            raise DamagedRecord("too large", f"{path} has {size:,} bytes; the limit is {limits.SIGNAL_TEXT_BYTES:,}")
        try:
            encoding = encoding_of(path)
        except InputError as error:
            raise DamagedRecord("unreadable signal", str(error).rstrip(".")) from None
        # Far down the file, text is a note that is not used. A number with such a byte in it is refused.
        with path.open(encoding=encoding, errors="replace") as text:
            self._parse(self._blocks(text))

    def _parse(self, blocks: Iterator[str]) -> None:
        lines = self._first_lines(blocks)
        layout = detect_layout(lines, self.path)
        parser = RowParser(layout, _converters(layout), self.path)

        def keep_only(positions: Sequence[int]) -> None:
            parser.converters = {position: parser.converters[position] for position in positions}

        first = pa.array(lines[layout.first_line :], pa.string())
        later = (pc.split_pattern(pa.array([block]), "\n").values for block in blocks)
        self._take(layout, map(parser.parse, chain([first], later)), keep_only)

    def _blocks(self, text: io.TextIOWrapper) -> Iterator[str]:
        while block := text.read(_BLOCK_CHARS):
            rest = text.readline(limits.TABLE_BYTES)
            if len(rest) == limits.TABLE_BYTES:
                raise DamagedRecord("too large", f"{self.path} has a line of over {len(rest):,} characters")
            block = (block + rest).replace("\x1a", "").replace("\ufeff", "").rstrip("\0").removesuffix("\n")
            # pandas writes a missing value in a single column as "".
            yield re.sub('(?m)^""$', "nan", block) if '""' in block else block

    def _first_lines(self, blocks: Iterator[str]) -> list[str]:
        """The lines of the first block. If each holds a whole lead, all of the file, with a line for each sample."""
        lines = next(blocks, "").split("\n")
        if len(lines) >= _MOST_COLUMNS or all(sum(map(line.count, ",;\t ")) <= 4 * _MOST_COLUMNS for line in lines):
            return lines
        if (size := self.path.stat().st_size) > limits.TABLE_BYTES:
            raise DamagedRecord(
                "too large",
                f"{self.path} has {size:,} bytes; the limit for a file with a row for each lead is "
                f"{limits.TABLE_BYTES:,}. Save it with a column for each lead",
            )
        lines += [line for block in islice(blocks, _MOST_COLUMNS) for line in block.split("\n")]
        self._check_no_lists(lines)
        delimiter = usual_delimiter([max(lines, key=len)], _MOST_COLUMNS)
        rows = [bare_cells(line.rstrip(",;\t "), delimiter) for line in lines]
        rows = [row for row in rows if len(row) > _MOST_COLUMNS]
        if len(rows) > _MOST_COLUMNS or len({len(row) for row in rows}) != 1:
            raise DamagedRecord("unreadable signal", f"{self.path} has long rows that are not one lead each")
        return [";".join(cells) for cells in zip(*rows, strict=True)]

    def _check_no_lists(self, lines: Sequence[str]) -> None:
        for number, line in enumerate(lines, 1):
            if found := _LIST_IN_A_CELL.search(line):
                raise DamagedRecord(
                    "unreadable signal",
                    f"in {self.path}, line {number} has a list of {found[0].count(',') + 1:,} numbers in one cell. "
                    "Save each recording as a file of its own, with a row for each sample",
                )


def _converters(layout: TextLayout) -> dict[int, NumberColumn | TimeColumn]:
    numbers = [p for p in layout.numbers if not words.LABEL.fullmatch(words.plain(layout.columns[p].name))]
    converters: dict[int, NumberColumn | TimeColumn] = {position: TimeColumn() for position in layout.times}
    for position in numbers or layout.numbers:
        column = layout.columns[position]
        # A word in a column of status or heart rate is no reason to refuse the ECG beside it.
        kind = kind_of(Channel(column.name, 0, 0))
        is_lenient = kind not in (ECG, None) and not words.TIME.search(column.name)
        converters[position] = NumberColumn(MARKS if is_lenient else layout.decimal, is_lenient)
    return converters


def _time_source(layout: Description, position: int, clock: Clock) -> TimeSource:
    column = layout.columns[position]
    title = f"the column '{column.name}'" if column.name else f"column {position + 1}"
    return TimeSource(title, clock, 1.0 if position in layout.times else words.seconds_in(column.unit))
