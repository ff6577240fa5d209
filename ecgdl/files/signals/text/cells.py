"""Cells of text as numbers, in the number format of their file. Whole columns are converted at once, by Arrow."""

import csv
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ecgdl.files.tables import is_blank

_PADDING = " \t\"'\xa0\u202f"
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d+)?")
_MARKED_THOUSANDS = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}


class NotANumber(ValueError):
    """The cell at `row` holds `text`."""

    def __init__(self, row: int, text: str) -> None:
        super().__init__(row, text)
        self.row, self.text = row, text


def split(line: str, delimiter: str | None) -> list[str]:
    """The trimmed cells of a line. A delimiter of None is any white space."""
    cells = line.split(delimiter)
    if '"' in line:
        try:
            spaced = line if delimiter else " ".join(cells)
            cells = next(csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True), cells)
        except csv.Error:  # a quoted cell of enormous length
            pass
    return [cell.strip().strip("'\"").strip() for cell in cells]


def to_number(cell: str, thousands: str = "") -> float | None:
    """A cell with a decimal point or comma. NaN if it is empty or marked as missing; None if it is text.

    A lone point or comma is the decimal mark, unless it is `thousands` and three digits follow it.
    """
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u066b", ".").strip()
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    for mark, pattern in _MARKED_THOUSANDS.items():
        if (mark == thousands or text.count(",") + text.count(".") > 1) and pattern.fullmatch(text):
            text = text.replace(mark, "")
            break
    try:
        return None if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return np.nan if is_blank(cell) else None


class Rows:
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
            cells = pa.array([split(line, delimiter) for line in lines.to_pylist()], pa.list_(pa.string()))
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
        is_lenient: Whether text is a missing value. Otherwise it raises `NotANumber`.
    """

    def __init__(self, is_lenient: bool = False) -> None:
        self._is_lenient = is_lenient
        self._thousands: str | None = None  # not known while no cell has had a point or a comma
        self._has_hundreds = False

    def convert(self, cells: pa.Array) -> np.ndarray:
        """Float64, with NaN for a missing value."""
        if self._thousands is None:
            self._learn_marks(cells)
        # Most cells need no more than this. The rest are looked at one by one.
        simple = pc.replace_substring(cells, ",", ".")
        if not self._thousands:
            try:
                return pc.cast(simple, pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
        distinct = pc.dictionary_encode(cells)
        texts = distinct.dictionary.to_pylist()
        numbers = [to_number(text, self._thousands or "") for text in texts]
        positions = distinct.indices.to_numpy()
        if None in numbers and not self._is_lenient:
            bad = numbers.index(None)
            raise NotANumber(int((positions == bad).argmax()), texts[bad])
        return np.array(numbers, float)[positions]

    def _learn_marks(self, cells: pa.Array) -> None:
        """Tell 1,024 among whole numbers such as 998 from 1,024 among fractions such as 0,998."""
        is_marked = pc.or_(pc.match_substring(cells, ","), pc.match_substring(cells, "."))
        marked = cells.filter(is_marked)
        if len(marked) and not pc.all(pc.match_substring_regex(marked[:50], r"^[^0]*[1-9].*[.,]\d{3}$")).as_py():
            self._thousands = ""
            return
        three_digits = pc.match_substring_regex(cells, r"^[-+]?\d{3}$")
        self._has_hundreds = self._has_hundreds or pc.any(three_digits).as_py()
        if len(marked):
            self._thousands = _thousands_mark(marked.to_pylist()) if self._has_hundreds else ""


def _thousands_mark(marked: Sequence[str]) -> str:
    """The mark that parts thousands in every one of these cells, or nothing."""
    for mark, pattern in _MARKED_THOUSANDS.items():
        texts = [text.replace("\u2212", "-") for text in marked]
        if all(pattern.fullmatch(text) for text in texts):
            return mark
    return ""
