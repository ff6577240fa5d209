"""Finding lost samples in a column of times, which may be rounded, jittery or stamped once a packet.

The idea throughout is a row's delay: its time, less the time that it would have if all rows were evenly spaced.
Jitter makes the delay wobble, and a stalled radio makes it rise and fall back. Only a gap raises it for good.
Times are in the column's own unit, which may not be known.
"""

import bisect
from dataclasses import dataclass

import numpy as np

_HORIZON_ROWS = 2000  # a delay that lasts this long is there for good
_LEAST_HORIZON = 8
_MANY = 24
_MOST_BURST_ROWS = 512


class ClockFault(ValueError):
    """Times that no evenly sampled recording has. The text completes a sentence about the column."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True, eq=False)
class Timing:
    """What some rows' times show.

    Attributes:
        rows: Those whose time says something new, rising.
        times: Their times.
        step: The time from one sample to the next.
        gaps: For each gap, the position in `rows` of the first row after it.
        lost: The time that each gap takes.
        jitter: The most by which a time comes early.
        in_bursts: Whether the times are those at which packets arrived.
    """

    rows: np.ndarray
    times: np.ndarray
    step: float
    gaps: np.ndarray
    lost: np.ndarray
    jitter: float
    in_bursts: bool

    def drift(self) -> float:
        """How far the times stray from even spacing for long, apart from the gaps."""
        lost_before = np.zeros(len(self.rows))
        lost_before[self.gaps] = self.lost
        delay = self.times - self.step * self.rows - np.cumsum(lost_before)
        length = max(min(_horizon(self.rows) // 4, len(delay) // 8), 1)
        return float(np.ptp(np.median(delay[: len(delay) // length * length].reshape(-1, length), axis=1)))


def find_timing(rows: np.ndarray, times: np.ndarray) -> Timing | None:
    """The step and the gaps in the `times` of `rows`. NaN is no time. None if the times hardly move."""
    rows, times = _new_times(rows, times)
    if len(rows) < 2:
        return None
    _check_order(rows, times)
    starts = _burst_starts(rows, times)
    if starts is not None:
        rows, times = rows[starts], times[starts]
    spans, steps = np.diff(rows), np.diff(times)
    step, least_gap = _typical_step(spans, steps)
    if not step > 0:
        raise ClockFault("does not rise")

    excess = steps - step * spans
    jitter = max(float(-excess.min()), 0.0)
    if jitter <= 0.2 * step and least_gap < step:
        gaps = np.flatnonzero(excess > least_gap) + 1
        step = slope(rows, times, gaps) or step
        lost = (steps - step * spans)[gaps - 1]
    else:
        # A better step shows smaller gaps, which give a better step.
        for _ in range(3):
            gaps = _lasting_rises(times - step * rows, _horizon(rows), least_gap)
            step = slope(rows, times, gaps) or step
        gaps, lost = _sizes(times - step * rows, gaps, _horizon(rows), least_gap)
    if not step > 0:
        raise ClockFault("does not rise")
    return Timing(rows, times, step, gaps, lost, jitter, starts is not None)


def centred(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each value less the mean of its run. Runs begin at 0 and at the positions in `gaps`."""
    starts = np.concatenate([[0], gaps])
    lengths = np.diff(starts, append=len(values))
    return values - np.repeat(np.add.reduceat(values, starts) / lengths, lengths)


def slope(rows: np.ndarray, times: np.ndarray, gaps: np.ndarray) -> float:
    """The least-squares step within the runs, or 0 if none has two rows."""
    across = centred(rows.astype(float), gaps)
    spread = np.square(across).sum()
    return float((across * centred(times, gaps)).sum() / spread) if spread else 0.0


def _new_times(rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each time. A packet's rows may share one, and so may those of a second."""
    known = np.isfinite(times)
    rows, times = rows[known], times[known]
    is_new = np.diff(times, prepend=np.nan) != 0
    rows, times = rows[is_new], times[is_new]
    spans = np.diff(rows[:50])
    if len(spans) > 2 and spans[0] < np.median(spans) - 1:
        return rows[1:], times[1:]  # The recording began late in its first second.
    return rows, times


def _check_order(rows: np.ndarray, times: np.ndarray) -> None:
    steps = np.diff(times)
    # Jitter can put a row before the last, but not by much more than the usual step forward.
    too_far_back = steps < -3 * np.quantile(np.abs(steps), 0.98, method="lower")
    if too_far_back.any():
        raise ClockFault("goes back", int(rows[too_far_back.argmax() + 1]))


def _burst_starts(rows: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """Where packets begin, if each row was stamped as it arrived: many in an instant, and then a wait."""
    steps = np.diff(times) / np.diff(rows)
    mean = np.minimum(steps, np.quantile(steps, 1 - 0.5 / _MOST_BURST_ROWS, method="lower")).mean()
    if not np.median(steps) < 0.5 * mean:
        return None
    starts = np.flatnonzero(steps > 1.5 * mean) + 1
    is_frequent = len(starts) >= _LEAST_HORIZON and len(starts) * _MOST_BURST_ROWS >= rows[-1] - rows[0]
    return starts if is_frequent else None


def _typical_step(spans: np.ndarray, steps: np.ndarray) -> tuple[float, float]:
    """The mean step away from gaps, and the least time that counts as a gap."""
    # Where rows share their times, the time of each is only known to within a step.
    least_steps = 1.5 if np.mean(spans > 1) > 0.05 else 0.5
    step, kept = _trimmed_mean(spans, steps, least_steps)
    if _is_rounding(step, steps, kept):
        least_steps = 1.5
        step, _ = _trimmed_mean(spans, steps, least_steps)
    return step, least_steps * step


def _trimmed_mean(spans: np.ndarray, steps: np.ndarray, least_steps: float) -> tuple[float, np.ndarray]:
    kept = np.ones(len(steps), bool)
    for _ in range(20):
        step = steps[kept].sum() / spans[kept].sum()
        excess = steps - step * spans
        # No gap makes a step short, so the short steps show how long a step may be without one.
        still_kept = kept & (excess <= max(least_steps * step, -1.5 * np.quantile(excess, 0.005)))
        if still_kept.sum() in (0, kept.sum()):
            break
        kept = still_kept
    return float(step), kept


def _is_rounding(step: float, steps: np.ndarray, kept: np.ndarray) -> bool:
    """800 Hz in whole milliseconds steps by 1, 1, 1, 2. Unlike lost samples, those twos come at regular intervals."""
    if not step > 0 or abs(np.log10(step) - round(np.log10(step))) > 0.001:
        return False
    twos = np.flatnonzero(~kept & (steps < 2.5 * step))
    # A half may be rounded either way, which moves a two by a row. Such errors do not add up over several.
    spans = twos[4:] - twos[:-4]
    return len(twos) > _LEAST_HORIZON and bool(np.mean(np.abs(spans - np.median(spans)) <= 1) > 0.8)


def _horizon(rows: np.ndarray) -> int:
    """`_HORIZON_ROWS` as a number of times."""
    return max(round(_HORIZON_ROWS * len(rows) / (rows[-1] - rows[0] + 1)), _LEAST_HORIZON)


def _lasting_rises(delay: np.ndarray, horizon: int, least_gap: float) -> np.ndarray:
    """The positions at which the delay rises by more than its jitter, and does not fall back."""
    from scipy.ndimage import minimum_filter1d

    floor = minimum_filter1d(delay, horizon, mode="nearest", origin=-(horizon // 2))  # looks ahead only
    # Measured over a short reach, so that an error in the step does not pass for jitter.
    reach = min(horizon, 2 * _MANY)
    wobble = np.quantile(delay - minimum_filter1d(delay, reach, mode="nearest", origin=-(reach // 2)), 0.95)
    rises = np.diff(floor)
    candidates = np.flatnonzero(rises > max(0.9 * least_gap, 0.25 * wobble)) + 1

    edges = [0, len(delay)]
    for position in candidates[np.argsort(-rises[candidates - 1], kind="stable")].tolist():
        at = bisect.bisect(edges, position)
        before = delay[max(edges[at - 1], position - 8 * _MANY, position - horizon) : position]
        after = delay[position : min(edges[at], position + horizon)]
        # The least of a few delays is a poor guide to the level, so a rise beside a short run must be larger.
        doubt = wobble * (0.6 if min(len(before), len(after)) >= _MANY else 2.0)
        if after.min() - before.min() > max(least_gap, doubt):
            edges.insert(at, position)
    return np.array(edges[1:-1], np.int64)


def _sizes(delay: np.ndarray, gaps: np.ndarray, horizon: int, least_gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The gaps, and by how much each raises the usual delay."""
    runs = np.split(delay, gaps)
    ends = np.array([np.median(run[-horizon:]) for run in runs[:-1]])
    beginnings = np.array([np.median(run[:horizon]) for run in runs[1:]])
    lost = beginnings - ends
    if (lost <= least_gap).any():
        return _sizes(delay, gaps[lost > least_gap], horizon, least_gap)
    return gaps, lost
