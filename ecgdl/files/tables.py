"""CSV and Excel tables, read as text, so that a name such as `04015` or `1e3` stays what it is."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ecgdl._support import limits
from ecgdl.errors import InputError, some
from ecgdl.files.cells import DELIMITERS, BadCell, OpenQuote, is_blank, split_rows, thousands_marks, to_number
from ecgdl.files.text import decode, read_bytes

_TITLE_ROWS = 30
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))

_PERSON = "(patient|patienten|paciente|paziente|subject|subj|person|participant|proband|individual)"
_ID = "(id|identifier|uid|uuid|no|nr|num|number|nummer|code|key|ref|hash|token|pseudonym|index|idx)"
_ANONYMOUS = "(anon|anonymous|anonymised|anonymized|deid|deidentified|hashed|pseudo|study|unique)"
_PATIENT_FORMS = (
    f"{_ANONYMOUS}?{_ID}?{_PERSON}s?",  # patient, id_patient, anon_subject
    f".*{_PERSON}{_ID}s?",  # PatientID, hospital_patient_no
    f"(pat|pt){_ID}s?|pids?",
    f".*mrn{_ID}?s?|(medicalrecord|nhs)(no|number)",
)
_PATIENT_HEADER = re.compile("|".join(_PATIENT_FORMS))


@dataclass(frozen=True)
class Row:
    """A row that is not empty: its line in the file, and its trimmed cells up to the last that holds text."""

    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class TextTable:
    """The rows under a header.

    Attributes:
        path: The file, for messages.
        header: The header's cells, as written.
        columns: The position of each column that was asked for and found.
        rows: The rows that are not empty.
        row_word: What messages call a row.
    """

    path: Path
    header: tuple[str, ...]
    columns: Mapping[str, int]
    rows: tuple[Row, ...]
    row_word: str = "line"
    _thousands: dict[str, str] = field(default_factory=dict, init=False, repr=False, compare=False)

    def text(self, row: Row, column: str) -> str:
        """A cell; empty if the row or the table lacks it."""
        position = self.columns.get(column, len(row.cells))
        return row.cells[position] if position < len(row.cells) else ""

    def required(self, row: Row, column: str) -> str:
        """A cell that may not be empty."""
        if text := self.text(row, column):
            return text
        raise self.error(row, f"the column '{column}' is empty. Fill it in, or delete the row.")

    def number(self, row: Row, column: str, unit: str = "") -> float | None:
        """A cell as a number, with a decimal point or comma and perhaps its unit; None if it is empty."""
        text = self.text(row, column)
        if is_blank(text):
            return None
        value = to_number(_without(unit, text), self._thousands_in(column, unit))
        if value is None or not math.isfinite(value):
            raise self.error(row, f"'{text}' in the column '{column}' is not a number. Write it as 500 or 128.5.")
        return value

    def error(self, row: Row, message: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path}, {self.row_word} {row.line}: {message}")

    def _thousands_in(self, column: str, unit: str) -> str:
        if column not in self._thousands:
            cells = [_without(unit, self.text(row, column)) for row in self.rows]
            try:
                self._thousands[column] = thousands_marks(cells)
            except BadCell as error:
                row = self.rows[cells.index(error.text)]
                raise self.error(row, f"'{self.text(row, column)}' in the column '{column}' {error.fault}.") from None
        return self._thousands[column]


def one_line(text: str) -> str:
    """Text with a plain space for each line break or no-break space. Excel writes some breaks as _x000D_."""
    lines = text.replace("_x000D_", "\n").replace("\u00a0", " ").splitlines()
    return " ".join(filter(None, map(str.strip, lines)))


def column_key(name: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def names_patients(header: str) -> bool:
    """Whether a column or an array of this name says who each record is from. `patient_age` does not."""
    return _PATIENT_HEADER.fullmatch(column_key(header)) is not None


def readings(path: Path | str) -> Iterator[Iterator[Row]]:
    """Each way to read a file as rows: one for each sheet of a workbook, or for each likely delimiter."""
    content = read_bytes(path, limits.TABLE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(content, path)
        return
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel workbook. Save it as .xlsx or as CSV.")
    text = decode(content, path)
    if declared := re.match(r'"?sep=(.)"?[ ,;]*(?=\n)', text, re.IGNORECASE):
        yield _rows(text[declared.end() :], declared[1], path)
        return
    for delimiter in [mark for mark in DELIMITERS if mark in text] or [","]:
        yield _rows(text, delimiter, path)


def read_table(
    path: Path | str,
    required: Mapping[str, Sequence[str]],
    optional: Mapping[str, Sequence[str]] | None = None,
    *,
    ragged: bool = False,
) -> TextTable:
    """Read the table whose header has the `required` columns; rows above the header are passed over.

    Args:
        path: A CSV file with any usual delimiter and encoding, or an .xlsx workbook.
        required: Each column's name, and the other headers that it may have.
        optional: The same, for columns that may be absent.
        ragged: Allow a row to be longer than the header.
    """
    table = find_table(path, required, optional, ragged=ragged)
    if table is not None:
        return table
    tops = [row for rows in readings(path) for row in islice(rows, 3)]
    if not tops:
        raise InputError(f"{path} is empty. It needs a header with the columns {some(required)}.")
    closest = max(tops, key=lambda row: (len(_matches(row, required)), len(row.cells)))
    missing = [name for name in required if name not in _matches(closest, required)]
    raise InputError(
        f"{path} has no column named {some(missing)}. Line {closest.line} has: "
        f"{some(cell[:40] for cell in closest.cells)}. Give it a header with the columns {some(required)}."
    )


def find_table(
    path: Path | str,
    required: Mapping[str, Sequence[str]],
    optional: Mapping[str, Sequence[str]] | None = None,
    *,
    ragged: bool = False,
) -> TextTable | None:
    """As `read_table`, but None if the file has no such header."""
    for rows in readings(path):
        header = None
        with suppress(InputError):  # under the wrong delimiter, quotes need not pair up
            tops = islice(rows, _TITLE_ROWS)
            header = next((row for row in tops if len(_matches(row, required)) == len(required)), None)
        if header is not None:
            return _table(Path(path), header, rows, {**required, **(optional or {})}, ragged)
    return None


def headless_rows(path: Path | str) -> list[Row]:
    """The rows of a file that need not have a header, split at the delimiter that most rows have."""
    return max((list(rows) for rows in readings(path)), key=lambda rows: sum(len(r.cells) > 1 for r in rows))


def _without(unit: str, text: str) -> str:
    return text.lower().removesuffix(unit.lower()).strip()


def _matches(header: Row, wanted: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Where each column is. Its own name wins over its other names."""
    keys = [column_key(cell) for cell in header.cells]
    found = {}
    for name, others in wanted.items():
        for names in ({column_key(name)}, set(map(column_key, others))):
            if positions := [position for position, key in enumerate(keys) if key in names]:
                found[name] = positions
                break
    return found


def _table(
    path: Path, header: Row, rows: Iterator[Row], wanted: Mapping[str, Sequence[str]], ragged: bool
) -> TextTable:
    found = _matches(header, wanted)
    # Files that were joined end to end repeat their header.
    body = tuple(row for row in rows if row.cells != header.cells)
    table = TextTable(path, header.cells, {name: positions[0] for name, positions in found.items()}, body)
    for name, positions in found.items():
        if len(positions) > 1:
            both = " and ".join(f"'{header.cells[position]}'" for position in positions)
            raise table.error(header, f"{both} could each be the column '{name}'. Call only one '{name}'.")
    for row in body:
        if len(row.cells) > len(header.cells) and not ragged:
            raise table.error(
                row,
                f"{len(row.cells)} cells stand under a header of {len(header.cells)}. "
                "Put quotes round a cell that holds the delimiter.",
            )
    return table


def _row(line: int, values: Sequence[str]) -> Iterator[Row]:
    cells = [(value if value.isascii() else value.translate(_INVISIBLE)).strip() for value in values]
    while cells and not cells[-1]:
        cells.pop()
    if cells:
        yield Row(line, tuple(cells))


def _rows(text: str, delimiter: str, path: Path | str) -> Iterator[Row]:
    try:
        for line, cells in split_rows(io.StringIO(text), delimiter):
            yield from _row(line, cells)
    except OpenQuote as error:
        raise InputError(f"{path}, line {error.line}: a quote is not closed, or a cell is far too long.") from None


def _sheets(content: bytes, path: Path | str) -> Iterator[Iterator[Row]]:
    import openpyxl

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > limits.TABLE_BYTES:
            raise ValueError(f"it unpacks to more than {limits.TABLE_BYTES:,} bytes")
        sheets = []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
                lines = enumerate(sheet.iter_rows(), 1)
                sheets.append([row for line, cells in lines for row in _row(line, [*map(_cell_text, cells)])])
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{path} is not a readable workbook ({error}). Save it as .xlsx or CSV.") from error
    yield from map(iter, sheets)


def _cell_text(cell: object) -> str:
    value = getattr(cell, "value", None)
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # Excel shows 4015 as 04015 under the format 00000.
        shown = getattr(cell, "number_format", "") or ""
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return "" if value is None else str(value)
