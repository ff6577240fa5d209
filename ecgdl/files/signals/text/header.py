"""The names and units of a text file's columns."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ecgdl.files.cells import to_number
from ecgdl.files.signals.text import words
from ecgdl.files.units import is_other_quantity, mv_per_unit

_LIMB_LEADS = ("I", "II", "III", "MLII")
_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[（]\s*(?:in |en )?([^()\[\]]*?)\s*[)\]）]")  # noqa: RUF001
_UNIT_AS_LAST_WORD = re.compile(r"(.*?)(?:\s+(?:in|en)\s+|[\s_/,.-]+|(?<=[a-z])(?=[A-Z][a-z]))([^\s_/,.-]+)")
_LONGEST_NAME = 200
_HEADER_ROWS = 4
# The ECG sensors of BITalino and biosignalsplux span -1.5 to 1.5 mV over their converter's range.
_PLUX_RANGE_MV = 3.0


@dataclass(frozen=True)
class Column:
    """What the header says of one column. A value in `unit` is (cell - zero) * scale.

    Attributes:
        sensor: The kind of sensor, where the header names one.
    """

    name: str = ""
    unit: str = ""
    sensor: str = ""
    scale: float = 1.0
    zero: float = 0.0


def columns_from_rows(above: Sequence[list[str]], width: int, n_used: int) -> list[Column]:
    """Columns from the rows just above the samples: one of names, and perhaps one of units and some others.

    Args:
        above: The cells of each line above the samples.
        width: The cells in a row of samples.
        n_used: How many of those hold numbers.
    """
    rows: list[list[str]] = []
    for row in reversed(above[-_HEADER_ROWS:]):
        # A title fills one cell, however many columns there are.
        if any(row[width:]) or not (n_used == 1 or any(row[1:])):
            break
        rows.append([cell[:_LONGEST_NAME] for cell in row[:width]] + [""] * (width - len(row)))
    units = [""] * width
    if rows and _is_row_of_units(rows[0], is_alone=len(rows) == 1):
        units = [cell.strip("()[]") for cell in rows.pop(0)]
    # Rows that repeat a device's name, or a word such as CAL, may lie between the names and the samples.
    names = next((row for row in rows if not _repeats_itself(row)), rows[0] if rows else [""] * width)

    # "ECG V" beside "ECG II" is a chest lead, and not volts.
    chest = [name.upper().removesuffix(limb) + "V" for name in names if (limb := _last_word(name)) in _LIMB_LEADS]
    columns = []
    for name, unit in zip(names, units, strict=True):
        bare, own_unit = _name_and_unit(name.lstrip("#% "))
        is_lead_v = own_unit.upper() == "V" and (name.upper() in ("V", *chest) or words.LEAD.search(words.plain(bare)))
        if is_lead_v:
            bare, own_unit = name, ""
        known_unit = unit if _is_unit(unit) or is_other_quantity(unit) else ""
        columns.append(Column(bare if to_number(bare) is None else "", own_unit or known_unit))
    return columns


def columns_from_json(lines: Sequence[str], width: int) -> tuple[list[Column], float] | None:
    """The columns and the rate from a line of JSON, as OpenSignals writes it. None if there is no such line."""
    for line in lines:
        text = line.lstrip("#% ")
        if not text.startswith("{"):
            continue
        try:
            devices = sorted(json.loads(text).values(), key=lambda device: device.get("position", 0))
            columns = [column for device in devices for column in _device_columns(device)]
            rates = {float(device["sampling rate"]) for device in devices}
        except (ValueError, TypeError, KeyError, AttributeError, IndexError, OverflowError, RecursionError):
            continue
        if len(columns) == width and len(rates) == 1:
            return columns, rates.pop()
    return None


def _device_columns(device: dict[str, Any]) -> list[Column]:
    names, sensors = [str(name) for name in device["column"]], [str(sensor) for sensor in device["sensor"]]
    # The analogue inputs come last. Some versions give a resolution for each column, and some only for these.
    first_input = len(names) - len(sensors)
    bits = device["resolution"][-len(sensors) :]
    columns = [Column(name, sensor="" if words.COUNTER.fullmatch(words.plain(name)) else "status") for name in names]
    for position, sensor in enumerate(sensors):
        name = names[first_input + position]
        if not sensor.upper().startswith("ECG"):
            column = Column(name, sensor=sensor)
        elif device.get("convertedValues"):
            column = Column(name, "mV", sensor)
        else:
            counts = 2.0 ** int(bits[position])
            column = Column(name, "mV", sensor, scale=_PLUX_RANGE_MV / max(counts, 1), zero=counts / 2)
        columns[first_input + position] = column
    return columns


def _is_unit(text: str) -> bool:
    return bool(mv_per_unit(text) or words.seconds_in(text))


def _is_row_of_units(row: Sequence[str], is_alone: bool) -> bool:
    cells = [cell.strip("()[]") for cell in row]
    if is_alone or any(cell.upper() in _LIMB_LEADS for cell in cells):  # beside other leads, V is a chest lead
        return False
    marks = [_is_unit(cell) or is_other_quantity(cell) or cell in ("-", "no_units") for cell in cells if cell]
    return any(mv_per_unit(cell) or cell == "-" for cell in cells) or 2 * sum(marks) >= max(len(marks), 1)


def _repeats_itself(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and (len(set(filled)) == 1 or set(filled) <= {"RAW", "CAL", "UNCAL"})


def _name_and_unit(name: str) -> tuple[str, str]:
    if (found := _UNIT_IN_BRACKETS.fullmatch(name)) and (_is_unit(found[2]) or is_other_quantity(found[2])):
        return found[1], found[2]
    if _is_unit(name):
        return name, name
    if (found := _UNIT_AS_LAST_WORD.fullmatch(name)) and _is_unit(found[2]):
        return found[1], found[2]
    return name, ""


def _last_word(name: str) -> str:
    return re.split(r"[\s_/]", name)[-1].upper()
