"""Working out how a text file of samples is laid out, from its first lines."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.tables import column_key, is_blank
from ecgdl.files.units import mv_per_unit

_SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3}
_SECONDS |= dict.fromkeys(("min", "mins", "minutes"), 60.0)
_TIME_NAMES = (
    "t",
    "time",
    "times",
    "elapsedtime",
    "timestamp",
    "timestamps",
    "zeit",
    *(unit for unit in _SECONDS if unit != "min"),
)
_COUNTER_NAMES = ("index", "idx", "samplenumber", "sampleindex", "sampleno", "unnamed0")
# Numbers that describe a sample. Taken for a lead, a column of labels would give a model the answer.
_NOT_SIGNAL = re.compile(r"(label|annotation|target|marker|event)s?|class|(patient|subject|record)(id)?|id")
_LIMB_LEADS = ("I", "II", "III", "MLII")
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?(.*?)\s*[)\]]|(.*?)(?:\s+in\s+|[\s_/]+)([^\s_/]+)")
_STATED_RATE = re.compile(r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs)(?:\W+hz)?\W+(\d+(?:[.,]\d+)?)(\s*khz)?", re.I)
_SPOILT = re.compile(r"\d[.,]\d+$|^#?[A-Z/0]+[!?]$")
_LINES = 200
_STATED_UNITS = re.compile(r"\W*units?\W+(\w+)\W*", re.I)


@dataclass(frozen=True)
class Layout:
    """Where the samples are in a text file.

    Attributes:
        delimiter: What separates cells; None is any white space.
        first_line: The index of the first line under the header.
        width: The cells in a row, less empty ones at its end.
        columns: The columns that are leads.
        names: The name of each lead, or "".
        units: The unit of each lead, or "".
        time_column: The column of times or sample numbers, if there is one.
        time_unit_s: The seconds in one unit of that column, if stated.
        fs: The rate that the lines above the header state, or 0.
    """

    delimiter: str | None
    first_line: int
    width: int
    columns: tuple[int, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]
    time_column: int | None
    time_unit_s: float | None
    fs: float


def split(line: str, delimiter: str | None) -> list[str]:
    """The trimmed cells of a line."""
    if delimiter is None:
        cells = line.split()
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if '"' in line else []
    return [cell.strip().strip("'\"").strip() for cell in cells or line.split(delimiter)]


def to_number(cell: str) -> float | None:
    """A cell with a decimal point or comma. NaN if it is empty or marked as missing; None if it is text."""
    try:
        return float(unicodedata.normalize("NFKC", cell).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return np.nan if is_blank(cell) else None


def detect_layout(lines: Sequence[str], path: Path) -> Layout:
    """The layout of a file that begins with `lines`."""
    indices = [i for i, line in enumerate(lines) if line.strip(" \t,;|\xa0")]
    filled = {i: lines[i] for i in indices[:_LINES] + indices[-_LINES:]}
    if not filled:
        raise DamagedRecord("no signal", f"{path} is empty")
    delimiter = _delimiter(list(filled.values()), path)
    rows = {i: split(line.removeprefix("# "), delimiter) for i, line in filled.items()}
    # The later half is surely past any title and header.
    body = list(rows.values())[len(rows) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    numeric = [c for c in range(width) if _mostly_numbers([row[c] for row in body if row[c]])]
    used = [c for c in numeric if any(row[c] for row in body)]

    above = _lines_above_samples(rows, filled, numeric, body[0], path)
    names, units = _header([rows[i] for i in above], width, len(used))
    preamble = [filled[i] for i in above]
    columns = [c for c in numeric if c in used or names[c]]
    values = np.array([[to_number(row[c]) for c in columns] for row in body], float)
    clocks = [c for at, c in enumerate(columns) if _is_clock(names[c], values[:, at], c == 0, len(columns))]
    leads = [c for c in columns if c not in clocks]
    leads = [c for c in leads if not _NOT_SIGNAL.fullmatch(column_key(names[c]))] or leads
    timed = [c for c in clocks if column_key(names[c]) in _TIME_NAMES] or clocks
    stated = next((found[1] for line in preamble if (found := _STATED_UNITS.fullmatch(line))), "")
    rate = next((found for line in preamble if (found := _STATED_RATE.search(line))), None)
    if rate and not rate[2] and re.match(r"\d{1,2}[., ]\d{3}\b", rate.string[rate.start(1) :]):
        raise InputError(f"{path}: the rate in '{rate.string.strip()}' is ambiguous. Write it plainly, such as 1000.")
    if rate and re.match(r"\s*(ms(ec)?|s(ec)?)\b", rate.string[rate.end() :], re.I):
        raise InputError(f"{path}: '{rate.string.strip()}' is a time, not a rate. Write the rate in Hz.")
    return Layout(
        delimiter=delimiter,
        first_line=above[-1] + 1 if above else 0,
        width=width,
        columns=tuple(leads),
        names=tuple(names[c] for c in leads),
        units=tuple(units[c] or stated for c in leads),
        time_column=timed[0] if timed else None,
        time_unit_s=_SECONDS.get((units[timed[0]] or names[timed[0]]).lower()) if timed else None,
        fs=float(rate[1].replace(",", ".")) * (1000 if rate[2] else 1) if rate else 0.0,
    )


def _lines_above_samples(
    rows: Mapping[int, list[str]],
    lines: Mapping[int, str],
    numeric: Sequence[int],
    typical: list[str],
    path: Path,
) -> list[int]:
    """The indices of the title and header lines."""
    least = max((c + 1 for c in numeric if typical[c]), default=1)
    clocks = [c for c, cell in enumerate(typical) if ":" in cell]
    above: list[int] = []
    for i, following in zip_longest(rows, list(rows)[1:]):
        row = rows[i]
        cells = [row[c] for c in numeric if c < len(row)]
        numbers = [to_number(cell) for cell in cells]
        is_text = len(row) < least or None in numbers or not cells or lines[i].startswith("# ")
        if is_text or any(not row[c][:1].isdigit() for c in clocks if c < len(row)):
            # A first row with a spoilt cell must not pass for a header.
            is_spoilt = len(row) == len(typical) and any(map(_SPOILT.search, cells)) and (above or len(cells) > 1)
            is_last = following is not None and all(to_number(cell) is not None for cell in rows[following])
            if is_spoilt and is_last and not _STATED_RATE.search(lines[i]):
                return above
            above.append(i)
        elif set(cells) == {"-"} or (following and _is_numbered_header(row, rows[following])):
            above.append(i)
        elif not np.isnan(np.array(numbers)).all():
            return above
    if above[-1:] == [max(rows)]:
        raise DamagedRecord("unreadable signal", f"{path} has no rows of numbers")
    return above


def _mostly_numbers(cells: Sequence[str]) -> bool:
    return sum(to_number(cell) is None for cell in cells) * 2 <= len(cells)


def _delimiter(lines: Sequence[str], path: Path) -> str | None:
    body = [line.strip() for line in lines[len(lines) // 2 :]]
    bare = [re.sub(r'"[^"]*"', "0.0", line) for line in body]
    for mark in ";|\t":
        if sum(mark in line for line in bare) * 2 > len(bare) and not (mark == "\t" and ",\t" in bare[0]):
            return mark
    if sum(bool(re.search(r"\d +[-+.\d]", line)) and ":" not in line for line in bare) * 2 > len(bare):
        return None
    if not any("," in line for line in bare):
        return ";"  # one column, whose name may have spaces and commas
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?|[^\d,]*", line) for line in bare):
        return ","
    # 0,125 is one number with a decimal comma, or two whole numbers.
    if any(re.search(r"^-0,|,0\d|^[-+]?\d+$|\d[eE]", line) for line in bare):
        return ";"
    if header := [line for line in lines[: len(lines) // 2] if re.search(r"[^\W\d_]", line)]:
        return "," if "," in header[-1] else ";"
    raise InputError(
        f"{path}: '{body[0]}' could be one number with a decimal comma, or two columns. "
        "Add a header row that names each column."
    )


def _is_numbered_header(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row is 0,1,2 or 1,2,3: the names that pandas and spreadsheets give to columns."""
    cells = row[1:] if not row[0] else row
    counts = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
    return counts and len(row) > 1 and (len(row) > 2 or not row[0] or not below[0].lstrip("-").isdigit())


def _header(above: Sequence[list[str]], width: int, n_used: int) -> tuple[list[str], list[str]]:
    """The name and the unit of each column, from a header and perhaps a row of units under it."""
    rows = [row + [""] * (width - len(row)) for row in above[-2:]]
    units = [""] * width
    if (
        len(rows) == 2
        and any(mv_per_unit(cell.strip("()[]")) or cell == "-" for cell in rows[-1])
        and len(rows[-1]) == width
        # Beside other leads, V is a chest lead and not volts.
        and not any(cell.upper() in _LIMB_LEADS for cell in rows[-1])
    ):
        units = [cell.strip("()[]") for cell in rows.pop()]
    # A title fills one cell, however many columns there are.
    names = rows[-1] if rows and (n_used == 1 or any(rows[-1][1:])) and not any(rows[-1][width:]) else [""] * width
    names = names[:width]
    # Likewise "ECG V" beside "ECG II".
    chest = [name.upper().removesuffix(limb) + "V" for name in names if (limb := _last_word(name)) in _LIMB_LEADS]
    for column, name in enumerate(names):
        found = _NAME_AND_UNIT.fullmatch(name)
        bare, unit = [part for part in found.groups() if part is not None] if found else (name, name)
        is_lead_v = name.upper() in ("V", *chest) or bare.lower() == "lead"
        if (mv_per_unit(unit) and not is_lead_v) or unit.lower() in _SECONDS:
            names[column], units[column] = bare, unit
    return [name.lstrip("#") if to_number(name) is None else "" for name in names], units


def _last_word(name: str) -> str:
    return re.split(r"[\s_/]", name)[-1].upper()


def _is_clock(name: str, values: np.ndarray, is_first: bool, n_columns: int) -> bool:
    """Whether a column holds times or sample numbers, by its name or because it only ever rises."""
    if n_columns == 1:
        return False
    if column_key(name) in _TIME_NAMES + _COUNTER_NAMES:
        return True
    steps = np.diff(values)
    may_be = is_first or column_key(name).startswith(("sample", "time"))
    return may_be and len(steps) > 2 and bool((steps > 0).all()) and steps.max() <= 2.01 * steps.min()
