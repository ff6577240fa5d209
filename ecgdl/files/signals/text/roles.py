"""Which columns of a text file are channels, which is its clock, and which counts its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.files.signals.text import words
from ecgdl.files.signals.text.header import Column

# The units of a clock that counts from 1970, by the size of its values between the years 2000 and 2100.
_EPOCH_RANGE_S = (9.4e8, 4.2e9)
UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SMOOTH = 0.2  # the most by which the steps of a clock with no jitter differ, as a share of a step


@dataclass(frozen=True)
class Roles:
    """Positions of columns.

    Attributes:
        channels: Those that are neither clocks nor counters.
        clock: The best column of times, if any.
        counter: A column that counts samples or packets, if there is one and the clock needs its help.
    """

    channels: tuple[int, ...]
    clock: int | None
    counter: int | None


def find_roles(columns: Sequence[Column], values: Mapping[int, np.ndarray], times: Sequence[int]) -> Roles:
    """Tell columns apart by their names, and by their `values` in the first rows.

    Args:
        columns: What the header says of each.
        values: The first rows of each column of numbers or of times.
        times: The columns of times of day.
    """
    numbers = [position for position in values if position not in times]
    clocks = list(times)
    counters: list[int] = []
    for position in numbers if len(numbers) > 1 else []:
        column, known = columns[position], values[position][np.isfinite(values[position])]
        name, is_first = words.plain(column.name), position == min(values)
        has_time_unit = bool(words.seconds_in(column.unit))
        if column.unit and not has_time_unit:
            continue
        is_counter_name = words.COUNTER.fullmatch(name) or name in ("sample", "samples")
        # A clock that runs backwards is one too, so that the file is refused and not read in reverse.
        if words.TIME.search(name) and (_rises(known, 0.6) or _rises(-known, 0.98)):
            clocks.append(position)
        elif not has_time_unit and (_counts(known) or (is_counter_name and _rises(known, 0.7))):
            (clocks if epoch_unit(known[0]) else counters).append(position)
        elif (has_time_unit and _rises(known, 0.6)) or _is_unnamed_clock(known, is_first):
            clocks.append(position)

    # A time or a counter that stands still is no clock, but no channel either.
    still = [p for p in numbers if len(numbers) > 1 and _is_named_as_clock(columns[p]) and p not in clocks + counters]
    channels = [position for position in numbers if position not in clocks + counters + still]
    if not channels:
        return Roles(tuple(numbers), None, None)  # so that they are refused by name

    def faults(position: int) -> tuple[bool, bool, bool, float]:
        roughness = _roughness(values[position])
        has_unit = position in times or words.seconds_in(columns[position].unit)
        return roughness == np.inf, not has_unit, roughness > _SMOOTH, roughness

    clock = min(clocks, key=faults, default=None)
    # A number for each row says nothing. One that the device gave shows lost samples, by wrapping or by jumping.
    counter = min(counters, key=lambda position: _is_row_number(values[position]), default=None)
    if clock is not None and _roughness(values[clock]) <= _SMOOTH:
        counter = None
    return Roles(tuple(channels), clock, counter)


def epoch_unit(first: float) -> str | None:
    """The unit in which `first` is a likely time since 1970, if any."""
    return next(
        (name for name, unit_s in UNITS_S.items() if _EPOCH_RANGE_S[0] < first * unit_s < _EPOCH_RANGE_S[1]), None
    )


def _is_named_as_clock(column: Column) -> bool:
    name = words.plain(column.name)
    return not column.unit and bool(words.TIME.fullmatch(name) or words.COUNTER.fullmatch(name))


def _rises(values: np.ndarray, least_share: float) -> bool:
    """Whether at least this share of the changes are rises, from row to row or over a longer reach than jitter's."""
    for reach in (1, 32):
        changes = values[reach:] - values[:-reach]
        changes = changes[changes != 0]
        if len(changes) and np.mean(changes > 0) >= (least_share if reach == 1 else max(least_share, 0.95)):
            return True
    return False


def _counts(values: np.ndarray) -> bool:
    """Whether nearly every row is one more than the last."""
    return len(values) > 3 and bool(np.mean(np.diff(values) == 1) > 0.7) and values[0] == round(values[0])


def _is_row_number(values: np.ndarray) -> bool:
    return bool((np.diff(values) == 1).all())


def _is_unnamed_clock(values: np.ndarray, is_first: bool) -> bool:
    if len(values) < 4 or not _rises(values, 0.98):
        return False
    if epoch_unit(values[0]):
        return True
    # Totals, such as the steps walked, also only rise. They do so rarely or unevenly.
    if _roughness(values) <= _SMOOTH or (is_first and np.mean(np.diff(values) != 0) > 0.5):
        return True
    spans = np.diff(np.flatnonzero(np.diff(values)))
    return len(spans) > 4 and bool(np.mean(spans == np.median(spans)) > 0.9)


def _roughness(values: np.ndarray) -> float:
    """How much most steps differ from one another, as a share of a step. Infinite for a column that stands still."""
    steps = np.diff(values)
    steps = steps[np.isfinite(steps)]
    if not (np.diff(values[np.isfinite(values)]) > 0).any():
        return np.inf
    if not len(steps):
        return 1.0
    low, middle, high = np.quantile(steps, [0.02, 0.5, 0.9])
    return float((high - low) / middle) if middle > 0 else 1e6
