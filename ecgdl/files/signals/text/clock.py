"""A text file's column of times or sample numbers, and the rate and the gaps that it gives."""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgdl.files.signals.text.gaps import ClockFault, Timing, centred, find_timing

_IN_MEMORY_BYTES = 1 << 25
_PART_ROWS, _MARGIN_ROWS = 1_000_000, 20_000
_DAY_S, _HALF_DAY_S, _HOUR_S = 86_400.0, 43_200.0, 3600.0


@dataclass(frozen=True, eq=False)
class Pace:
    """What a whole column shows, in its own unit.

    Attributes:
        step: The time from one sample to the next.
        doubt: The share by which `step` may be off.
        breaks: The row that follows each gap.
        lost: The time that each gap takes.
        drift: How far the times stray from even spacing for long.
        blur: How far a gap may lie from where it is put.
        in_bursts: Whether the times are those at which packets arrived.
    """

    step: float
    doubt: float
    breaks: np.ndarray
    lost: np.ndarray
    drift: float
    blur: float
    in_bursts: bool


class Clock:
    """Takes a column block by block, and keeps it in a temporary file if it is long.

    Attributes:
        first: The first time, as the file writes it.
        period: The value at which the column starts again from 0, or 0 if it never has.
    """

    def __init__(self, is_time_of_day: bool) -> None:
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        self._is_time_of_day = is_time_of_day
        self._count = 0
        self._last = self._low = self._high = math.nan
        self._wrapped = 0.0
        self.first, self.period = math.nan, 0.0

    def add(self, times: np.ndarray) -> None:
        """Append the next rows' times. NaN is a row with none."""
        times = np.where(np.abs(times) < 1e30, times, np.nan)
        known = np.flatnonzero(~np.isnan(times))
        if len(known):
            if math.isnan(self.first):
                self.first = float(times[known[0]])
            times[known] = self._unwrapped(times[known]) - self.first
        self._store.write(times.tobytes())
        self._count += len(times)

    def pace(self, positions: Callable[[int, int], np.ndarray] = np.arange) -> Pace | None:
        """None if the column does not move. Raises `ClockFault` if it moves as no clock does.

        Args:
            positions: Gives the sample number of each row in a range, where some gaps are known already.
        """
        parts = [_Part(timing, *edges) for timing, edges in self._timings(positions)]
        if not parts:
            return None
        steps = [part.step for part in parts]
        if max(steps) > 1.01 * min(steps) or any(part.changes_rate for part in parts):
            raise ClockFault("changes its rate")
        breaks = np.concatenate([part.breaks for part in parts])
        span = parts[-1].last_time - parts[0].first_time
        spread = sum(part.spread for part in parts)
        is_plain = not len(breaks) and all(part.jitter <= part.step for part in parts)
        if is_plain or not spread:
            step = span / (parts[-1].last_position - parts[0].first_position)
            doubt = max(part.excess_range for part in parts) / span
        else:
            step = sum(part.spread * part.step for part in parts) / spread
            doubt = 4 * max(part.scatter for part in parts) / math.sqrt(spread) / step
        lost = np.concatenate([part.lost for part in parts])
        drift, blur = max(part.drift for part in parts), max(part.blur for part in parts)
        return Pace(step, doubt, breaks, lost, drift, blur, any(part.in_bursts for part in parts))

    def _timings(
        self, positions: Callable[[int, int], np.ndarray]
    ) -> Iterator[tuple[Timing, tuple[np.ndarray, int, int, int]]]:
        edges = np.linspace(0, self._count, -(-self._count // _PART_ROWS) + 1).astype(int).tolist()
        for start, stop in pairwise(edges):
            first, last = max(start - _MARGIN_ROWS, 0), min(stop + _MARGIN_ROWS, self._count)
            self._store.seek(8 * first)
            times = np.frombuffer(self._store.read(8 * (last - first)))
            placed = positions(first, last)
            try:
                timing = find_timing(placed, times)
            except ClockFault as fault:
                fault.row = None if fault.row is None else first + int(np.searchsorted(placed, fault.row))
                raise
            if timing is not None:
                yield timing, (placed, first, start, stop)

    def _unwrapped(self, times: np.ndarray) -> np.ndarray:
        """Counters of a few bits start again from 0, and so does the time of day."""
        steps = np.diff(times, prepend=self._last)
        self._low, self._high = np.fmin(self._low, times.min()), np.fmax(self._high, times.max())
        self._last = times[-1]
        if not self.period and (steps < 0).any():
            self.period = self._find_period(steps)
        if not self.period:
            return times
        # A short counter is exact, so any fall is a new start. In a long one, a small fall is jitter.
        least_fall = 0 if self.period <= 256 else self.period / 2
        wrapped = self._wrapped + self.period * np.cumsum(steps < -least_fall)
        self._wrapped = wrapped[-1]
        return times + wrapped

    def _find_period(self, steps: np.ndarray) -> float:
        """The period that makes most of the large falls ordinary steps, or 0."""
        rises, width = steps[steps > 0], self._high - self._low
        falls = steps[steps < -width / 2]
        if not len(rises) or not len(falls):
            return 0.0
        step = np.median(rises)
        if self._is_time_of_day:
            periods = [_DAY_S, _HALF_DAY_S, _HOUR_S]
        else:
            periods = [2.0 ** math.ceil(math.log2(width + step)), 10.0 ** math.ceil(math.log10(width + step))]
            periods += [width + step] if len(falls) > 1 or self._low <= 1 == step else []
        for period in periods:
            slack = 0.5 * step if period <= 256 else max(0.5 * step, period / 1000)
            if width > 2 * step and 2 * np.sum(np.abs(falls + period - step) <= slack) >= len(falls):
                return float(period)
        return 0.0


class _Part:
    """What is kept of one stretch of a column, so that memory does not grow with its length.

    Args:
        timing: That of the stretch with its margins.
        placed: The sample number of each of those rows.
        first: The first of those rows.
        start: The first row of the stretch itself.
        stop: The row after its last.
    """

    def __init__(self, timing: Timing, placed: np.ndarray, first: int, start: int, stop: int) -> None:
        rows, times, gaps = timing.rows, timing.times, timing.gaps
        self.step = timing.step
        self.jitter, self.in_bursts = timing.jitter, timing.in_bursts
        self.first_position, self.last_position = int(rows[0]), int(rows[-1])
        self.first_time, self.last_time = float(times[0]), float(times[-1])

        breaks = first + np.searchsorted(placed, rows[gaps])
        is_own = (breaks >= start) & (breaks < stop)
        self.breaks, self.lost = breaks[is_own], timing.lost[is_own]
        # A time that covers fewer rows than usual has lost some of its own, and does not say which.
        spans = np.diff(rows)
        usual = np.median(spans)
        self.blur = float(usual * timing.step) if (spans[gaps - 1] < usual - 1).any() else 0.0

        across = centred(rows.astype(float), gaps)
        self.spread = float(np.square(across).sum())
        self.scatter = float(np.std(centred(times, gaps) - timing.step * across))
        self.excess_range = float(np.ptp(np.diff(times) - timing.step * spans))
        self.drift = timing.drift()
        recorded = timing.step * (rows[-1] - rows[0])
        self.changes_rate = self.drift > max(0.005 * recorded, 3 * timing.jitter, 20 * timing.step)
