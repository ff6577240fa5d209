"""Lines as cells, and cells as numbers. Tables of labels, answers, beats and signals are all read by these rules.

A point or a comma is a decimal mark, with one exception: in `1,024` and `1.024` it may also part thousands. The other
cells of the column decide. If they do not, and the caller knows nothing more, the number is refused.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

DELIMITERS = ",;\t|"
MARKS = ".,"

_BLANKS = frozenset(("", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "unknown"))
_QUOTED = re.compile(r'"[^"]*"')
_HUNDREDS = re.compile(r"[-+\u2212]?\d{3}")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d+)?")
_MARKED_THOUSANDS = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}


class OpenQuote(ValueError):
    """The row that starts at `line`, counted from 1, does not end."""

    def __init__(self, line: int) -> None:
        super().__init__(line)
        self.line = line


class BadCell(ValueError):
    """A cell that holds `text` cannot be converted. `fault` completes a sentence about it."""

    def __init__(self, text: str, fault: str) -> None:
        super().__init__(f"{text[:40]!r} {fault}")
        self.text, self.fault = text, fault


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line at which each row starts, from 1, and its cells. Quotes may hold delimiters and line breaks."""
    # An open quote swallows the rest of the file; the added last line shows whether that happened.
    end = "\x1a"
    reader = csv.reader(chain(lines, [end]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                raise OpenQuote(line)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:  # a cell of enormous length
        raise OpenQuote(line) from None


def split_line(line: str, delimiter: str | None) -> list[str]:
    """The cells of a row that is one line, in which an open quote is text. A delimiter of None is any white space."""
    cells = line.split(delimiter)
    if '"' not in line:
        return cells
    try:
        return next(split_rows([line if delimiter else " ".join(cells)], delimiter or " "))[1]
    except (OpenQuote, StopIteration):  # a quote with nothing after it gives no row
        return cells


def bare_cells(line: str, delimiter: str | None) -> list[str]:
    """As `split_line`, without the spaces or single quotes round each cell."""
    return [cell.strip().strip("'\"").strip() for cell in split_line(line, delimiter)]


def usual_delimiter(lines: Sequence[str], fewest: int = 1) -> str | None:
    """The delimiter that most lines have at least `fewest` times outside quotes, if any.

    The comma comes last, since beside another delimiter it is a decimal mark. A tab after a comma only aligns.
    """
    unquoted = [_QUOTED.sub("0", line) for line in lines]
    for delimiter in ";|," if ",\t" in unquoted[0] else ";|\t,":
        if 2 * sum(line.count(delimiter) >= fewest for line in unquoted) > len(unquoted):
            return delimiter
    return None


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for a missing value."""
    return text.lower() in _BLANKS


def to_number(cell: str, thousands: str = "") -> float | None:
    """A cell as a number. NaN if it is empty or marked as missing; None if it is text.

    Args:
        thousands: The marks that part thousands, from `thousands_marks`. Any other lone mark is the decimal one.
    """
    if "_" in cell:  # Python takes 1_000 for a number
        return None
    if not thousands:
        try:
            return float(cell.replace(",", ".") or "nan")
        except ValueError:  # few cells need more
            pass
    text = _plain(cell)
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    has_several_marks = text.count(",") + text.count(".") > 1
    for mark, pattern in _MARKED_THOUSANDS.items():
        if (mark in thousands or has_several_marks) and pattern.fullmatch(text):
            text = text.replace(mark, "")
            break
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan if is_blank(text) else None


def to_numbers(cells: Sequence[str], thousands: str = "") -> list[float]:
    """As `to_number`, for many cells at once. Text raises `BadCell`."""
    if not thousands and "_" not in "".join(cells):
        with suppress(ValueError):
            return list(map(float, cells))
    numbers = []
    for cell in cells:
        if (number := to_number(cell, thousands)) is None:
            raise BadCell(cell, "is not a number")
        numbers.append(number)
    return numbers


def decimal_marks(cells: Sequence[str]) -> str:
    """The marks that some cell shows to be decimal, as 0,125 and 1,5 do, and 1,125 does not."""
    return "".join(
        mark
        for mark, grouped in _MARKED_THOUSANDS.items()
        if any(not grouped.fullmatch(_plain(cell)) for cell in _numbers_with(mark, cells))
    )


def thousands_marks(column: Sequence[str], *, decimal: str = "", thousands: str = "") -> str:
    """The marks that part thousands in a column: 1,024 is a fraction beside 0,998, and a whole number beside 998.

    Args:
        decimal: The marks that are decimal if the column does not tell, by what is known of the file.
        thousands: Likewise, those that part thousands.

    Raises:
        BadCell: If nothing tells.
    """
    shown_decimal = decimal_marks(column)
    found = ""
    for mark in MARKS:
        grouped = [] if mark in shown_decimal else list(_numbers_with(mark, column))
        if not grouped:
            continue
        is_shown = any(map(_HUNDREDS.fullmatch, column)) or not all(_DOUBTFUL.fullmatch(_plain(c)) for c in grouped)
        if is_shown or mark in thousands:
            found += mark
        elif mark not in decimal:
            text = _plain(grouped[0])
            raise BadCell(
                grouped[0],
                f"is ambiguous: the mark may separate thousands or decimals. Write it as {text.replace(mark, '')} "
                f"or {text.replace(mark, '.')}0",
            )
    return found


def _numbers_with(mark: str, cells: Sequence[str]) -> Iterator[str]:
    return (cell for cell in cells if mark in cell and to_number(cell) is not None)


def _plain(cell: str) -> str:
    """With ASCII in place of wide digits, special spaces, the minus sign and the Arabic decimal mark."""
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u066b", ".").strip()
