"""Cells that hold a time of day, perhaps with a date, as seconds."""

import re
import warnings
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ecgdl.files.cells import BadCell, is_blank

TIME_OF_DAY = re.compile(r"\d:\d{1,2}(:\d|[.,]\d)")

_PARTS = (
    r"^(?P<date>[^:]*[^\d:])?(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,6}):(?P<seconds>\d{1,2})(?:[.,:](?P<fraction>\d+))?"
    r"(?P<rest>.*)$"
)
_ZONE = re.compile(r"^\s*(?:UTC|GMT)?([-+])(\d\d):?(\d\d)?\s*$")
_HALF_OF_DAY = re.compile(r"(?<![a-z])([ap])\.? ?m\b\.?", re.I)
_DAY_S = 86_400.0


class TimeColumn:
    """Converts the cells of one column, block after block, to seconds since the midnight before its first."""

    def __init__(self) -> None:
        self._date: str | None = None
        self._day = 0

    def convert(self, cells: pa.Array) -> np.ndarray:
        """Float64, with NaN for an empty cell. Other text raises `BadCell`."""
        parts = pc.extract_regex(cells, _PARTS)
        is_time = parts.is_valid().to_numpy(zero_copy_only=False)
        for text in pc.unique(cells.filter(parts.is_null())).to_pylist():
            if not is_blank(text):
                raise BadCell(text, "is not a time")
        times = np.full(len(cells), np.nan)
        if is_time.any():
            times[is_time] = self._seconds(parts.drop_null())
        return times

    def _seconds(self, parts: pa.StructArray) -> np.ndarray:
        def number(name: str, prefix: str = "0") -> np.ndarray:
            return pc.cast(pc.binary_join_element_wise(prefix, parts.field(name), ""), pa.float64()).to_numpy()

        hours = number("hours").copy()
        seconds = 60 * number("minutes") + number("seconds") + number("fraction", "0.")
        # The text around the time changes a few times a day, so it is read once for each run of rows.
        around = pc.binary_join_element_wise(parts.field("date"), parts.field("rest"), "\n")
        changes = np.flatnonzero(np.diff(pc.dictionary_encode(around).indices.to_numpy(), prepend=-1))
        for start, stop in zip(changes, [*changes[1:], len(around)], strict=True):
            before, after = around[start].as_py().split("\n")
            if half := _HALF_OF_DAY.search(after):
                hours[start:stop] = hours[start:stop] % 12 + (12 if half[1] in "pP" else 0)
                after = after.replace(half[0], "")
            if zone := _ZONE.match(after):
                offset_s = 3600 * int(zone[2]) + 60 * int(zone[3] or 0)
                seconds[start:stop] -= offset_s if zone[1] == "+" else -offset_s
                after = ""
            seconds[start:stop] += _DAY_S * self._day_of(f"{before} {after}".strip(" T[],_Z"))
        return seconds + 3600 * hours

    def _day_of(self, date: str) -> int:
        if self._date is not None and date != self._date:
            self._day += _days_between(self._date, date)
        self._date = date
        return self._day


def _days_between(first: str, second: str) -> int:
    """02/01 after 01/01 is a day later or a month later. The nearer is taken."""
    from dateutil import parser  # pandas depends on it

    spans = []
    for day_first in (False,) if re.match(r"\d{4}", first) else (False, True):
        try:
            with warnings.catch_warnings(action="ignore"):
                earlier, later = (
                    parser.parse(text[:60], default=datetime(2000, 1, 1), dayfirst=day_first, ignoretz=True)
                    for text in (first, second)
                )
        except (ValueError, ArithmeticError):
            continue
        spans.append((later.date() - earlier.date()).days)
    # The names of months in other languages are not known, and a recording nearly always goes on to the next day.
    return min(spans, key=abs, default=1)
