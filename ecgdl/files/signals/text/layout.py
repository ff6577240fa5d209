"""Working out how a text file of samples is laid out, from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.cells import bare_cells, decimal_marks, to_number, usual_delimiter
from ecgdl.files.signals.text import statements, words
from ecgdl.files.signals.text.header import Column, columns_from_json, columns_from_rows
from ecgdl.files.signals.text.times import TIME_OF_DAY

_SPOILT = re.compile(r"\d[.,]\d+$|^#?[A-Z/0]+[!?]$")
_DATE_AND_TIME = re.compile(r"(?<![\d.])(\d{1,4}[-/.]\d\d?[-/.]\d{1,4},?[ T]|(?<!,))\d{1,6}:\d\d?(:\d\d?)?( ?[AP]M)?")
_SAMPLE_LINES = 200
_TOP_LINES = 10  # where a clock is still under one second, and so shows its decimal mark
_MOST_HEADER_LINES = 2000
_MOST_CHANNELS_IN_TURN = 15


@dataclass(frozen=True)
class Description:
    """What a table's header says of its samples.

    Attributes:
        columns: What it says of each column that a row may have.
        times: The positions of the columns of times of day.
        rate: The rate that it states.
        stated_unit: The unit that a line states for all samples, and that line.
        stated_lead: The name that a line gives to the only lead.
    """

    columns: tuple[Column, ...]
    times: tuple[int, ...]
    rate: statements.StatedRate
    stated_unit: tuple[str, str]
    stated_lead: str


@dataclass(frozen=True)
class TextLayout(Description):
    """Where the samples are in a text file, and what the lines above them say.

    Attributes:
        delimiter: What separates cells; None is any white space.
        decimal: The marks that are decimal in a column that does not tell: those of the others, or else the point.
        first_line: The index of the first line under the header.
        least_width: The cells that every row must have.
        numbers: The positions of the columns of numbers.
    """

    delimiter: str | None
    decimal: str
    first_line: int
    least_width: int
    numbers: tuple[int, ...]


def detect_layout(lines: Sequence[str], path: Path) -> TextLayout:
    """The layout of a file that begins with `lines`."""
    filled = [i for i, line in enumerate(lines) if line.strip(" \t,;|\xa0")]
    if not filled:
        raise DamagedRecord("no signal", f"{path} is empty")
    # The later half is surely past any title and header.
    sample = [lines[i] for i in filled[max(len(filled) // 2, len(filled) - _SAMPLE_LINES) :]]
    delimiter = _delimiter(sample, [lines[i] for i in filled[:_MOST_HEADER_LINES]], path)
    body = [bare_cells(line, delimiter) for line in sample]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width > limits.LEADS:
        raise DamagedRecord("too large", f"{path} has {width:,} columns; the limit is {limits.LEADS:,}")
    body = [row for row in body if len(row) == width]
    cells = [[row[c] for row in body if row[c]] for c in range(width)]
    numeric = [c for c in range(width) if _mostly_numbers(cells[c])]
    times = [c for c in range(width) if 2 * sum(map(_is_time, cells[c])) > len(cells[c])]
    used = [c for c in numeric if cells[c]]

    above = _lines_above_samples(lines, filled[:_MOST_HEADER_LINES], delimiter, numeric, times, body[0], path)
    preamble = [lines[i] for i in above]
    if from_json := columns_from_json(preamble, max(used, default=0) + 1):
        columns, rate = from_json[0], statements.StatedRate(from_json[1])
        columns += [Column()] * (width - len(columns))
    else:
        columns, rate = _columns(preamble, delimiter, width, len(used)), statements.stated_rate(preamble)
    numbers = [c for c in numeric if c in used or columns[c].name]
    for c in range(width):
        if c not in times and _names_each_rows_channel(columns[c].name, cells[c], is_text=c not in numeric):
            raise DamagedRecord(
                "unreadable signal",
                f"the rows of {path} take turns among {some(dict.fromkeys(cells[c]))}, by column {c + 1}. "
                "Give each channel a column of its own, or keep only the rows of the ECG",
            )
    # In a row of names such as "time,mV", the unit belongs to one column only.
    has_names = any(column.name for column in columns) and width > 1
    first_line = above[-1] + 1 if above else 0
    top = [bare_cells(line, delimiter) for line in lines[first_line : first_line + _TOP_LINES]]
    return TextLayout(
        delimiter=delimiter,
        decimal=decimal_marks([row[c] for row in top + body for c in used if c < len(row)]) or ".",
        first_line=first_line,
        least_width=max([*used, *times], default=0) + 1,
        columns=tuple(columns),
        numbers=tuple(numbers),
        times=tuple(times),
        rate=rate,
        stated_unit=statements.stated_unit([line for line in preamble if not has_names or _is_fact(line, preamble)]),
        stated_lead=statements.stated_lead(preamble),
    )


def _names_each_rows_channel(name: str, cells: Sequence[str], is_text: bool) -> bool:
    """Whether a column is that of a table with the samples of several channels under one another."""
    count = len(set(cells))
    if not 2 <= count <= _MOST_CHANNELS_IN_TURN or len(cells) < 4 * count:
        return False
    is_cycle = cells[count:] == cells[:-count]
    changes_often = sum(cell != following for cell, following in pairwise(cells)) > len(cells) / 10
    is_named = bool(words.CHANNEL_OF_ROW.fullmatch(words.plain(name)))
    # Numbers that take turns may be a counter, and words that change often may be a status.
    return (is_cycle and (is_text or is_named)) or (changes_often and is_text and is_named)


def _is_fact(line: str, preamble: Sequence[str]) -> bool:
    return line is not preamble[-1] or statements.is_statement(line, has_one_column=False)


def _columns(preamble: Sequence[str], delimiter: str | None, width: int, n_used: int) -> list[Column]:
    header = [line.removeprefix("# ") for line in preamble]
    if header and statements.is_statement(header[-1], has_one_column=width == 1):
        # Facts may lie under the names as well as above them.
        header = [line for line in header[-3:] if not statements.is_statement(line, has_one_column=width == 1)]
        header = [] if width <= 2 else header
    rows = [_names(line, width) if delimiter is None else bare_cells(line, delimiter) for line in header]
    # Some loggers end a row early when its last columns, such as the heart rate, have nothing new.
    names_more = rows and delimiter and 1 < width < len(rows[-1]) and all(rows[-1][:width])
    if names_more and not any(cell and to_number(cell) is not None for cell in rows[-1]):
        width = len(rows[-1])
    return columns_from_rows(rows, width, n_used)


def _names(line: str, width: int) -> list[str]:
    """The cells of a header whose names are parted by spaces, and may hold spaces too."""
    by_word = re.findall(r"\S+(?:\s[(\[][^)\]]*[)\]])?", line)
    readings = (bare_cells(line, None), re.split(r"\s{2,}", line.strip()), by_word)
    return next((cells for cells in readings if len(cells) == width), [""] * (width + 1) + [line])


def _lines_above_samples(
    lines: Sequence[str],
    filled: Sequence[int],
    delimiter: str | None,
    numeric: Sequence[int],
    times: Sequence[int],
    typical: list[str],
    path: Path,
) -> list[int]:
    """The indices of the title and header lines."""
    least = max((c + 1 for c in numeric if typical[c]), default=1)
    above: list[int] = []
    for i, following in zip_longest(filled, filled[1:]):
        row = bare_cells(lines[i].removeprefix("# "), delimiter)
        below = [] if following is None else bare_cells(lines[following], delimiter)
        cells = [row[c] for c in numeric if c < len(row)]
        numbers = [to_number(cell) for cell in cells]
        is_text = len(row) < least or None in numbers or not cells or lines[i].startswith("# ")
        if is_text or any(row[c] and not _is_time(row[c]) for c in times if c < len(row)):
            # A first row with a spoilt cell must not pass for a header.
            is_spoilt = len(row) == len(typical) and any(map(_SPOILT.search, cells)) and (above or len(cells) > 1)
            is_last = len(below) >= least and all(to_number(below[c]) is not None for c in numeric if c < len(below))
            if is_spoilt and is_last and not statements.is_statement(lines[i], has_one_column=len(typical) == 1):
                return above
            above.append(i)
        elif set(cells) == {"-"} or (below and (_is_numbered_header(row, below) or _counts_rows(row, below))):
            above.append(i)
        elif not np.isnan(np.array(numbers)).all():
            return above
    if above[-1:] == [filled[-1]]:
        raise DamagedRecord("unreadable signal", f"{path} has no rows of numbers")
    return above


def _is_time(cell: str) -> bool:
    return bool(TIME_OF_DAY.search(cell[:60])) and len(re.findall(r"[^\W\d_]{4,}", cell)) <= 2


def _mostly_numbers(cells: Sequence[str]) -> bool:
    return sum(to_number(cell) is None for cell in cells) * 2 <= len(cells)


def _delimiter(sample: Sequence[str], top: Sequence[str], path: Path) -> str | None:
    """The delimiter of the rows in `sample`. `top` is the first lines of the file."""
    bare = [_DATE_AND_TIME.sub("0", re.sub(r'"[^"]*"', "0.0", line.strip(" "))) for line in sample]
    if (delimiter := usual_delimiter(bare)) not in (",", None):
        return delimiter
    is_spaced = sum(bool(re.search("\\d +[-+\u2212.\\d]", line)) for line in bare) * 2 > len(bare)
    if is_spaced and not all(to_number(line) is not None for line in bare):
        return None
    if not any("," in line for line in bare):
        return ";"  # one column, whose name may have spaces and commas
    one_number = "[-+\u2212]?[\\d .\xa0\u202f]*\\d(,\\d+([eE][-+]?\\d+)?)?|[^\\d,]*"
    has_time = any(":" in line for line in sample)
    if has_time or not all(re.fullmatch(one_number, line) and to_number(line) is not None for line in bare):
        return ","
    if sum("." in line for line in bare) * 2 > len(bare) and np.all(np.diff([to_number(line) for line in bare]) > 0):
        return ","  # 1.004,512 is a time and a count, if it only ever rises
    return _one_column_or_two(bare, top, path)


def _one_column_or_two(rows: Sequence[str], top: Sequence[str], path: Path) -> str:
    """0,125 is one number with a decimal comma, or two whole numbers."""
    if any(re.search("^[-\u2212]0,|,0\\d|^[-+]?\\d+$|\\d[eE]", row) for row in rows):
        return ";"
    pairs = np.array([[to_number(cell) for cell in row.split(",")] for row in rows if row.count(",") == 1], float)
    if len(pairs) > 10 and (np.diff(pairs[:, 0]) > 0).all():
        return ","  # a clock or a counter comes first
    header = [line for line in top if re.search(r"[^\W\d_]", line)]
    if header and not statements.is_statement(header[-1], has_one_column=False):
        return "," if "," in header[-1] else ";"
    # A fraction of one digit cannot begin with 0, but it is the only number that never has a second digit.
    if len(pairs) > 50 and pairs[:, 1].max() <= 9 < np.ptp(pairs[:, 0]):
        return ";"
    raise InputError(
        f"{path}: '{rows[0]}' could be one number with a decimal comma, or two columns. "
        "Add a header row that names each column."
    )


def _counts_rows(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row gives the length of each column but the clock, as some programs write under the names."""
    lengths = {cell for cell in row[1:] if cell}
    if row[0] or len(lengths) != 1 or not re.fullmatch(r"[1-9]\d{2,}", lengths.pop()):
        return False
    return any(0 < abs(to_number(cell) or 0) < 10 and re.search("[.,]", cell) for cell in below[1:])


def _is_numbered_header(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row is 0,1,2 or 1,2,3: the names that pandas and spreadsheets give to columns."""
    cells = row[1:] if not row[0] else row
    counts = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
    return counts and len(row) > 1 and (len(row) > 2 or not row[0] or not below[0].lstrip("-").isdigit())
