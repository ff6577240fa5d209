"""Which beats came suddenly. The sinus node changes its rate by degrees, and a run from elsewhere starts at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl.inference.holter.tachycardias import FAST_S
from ecgdl.processing.gaps import true_spans
from ecgdl.processing.running import running_quantile

# Each is an interval as a share of another.
_SUDDEN_START, _SUDDEN_END = 0.9, 0.75  # of those just outside the run
_STILL_EARLY = 0.94  # of the same
_LEAP = 0.72  # of the eight before the run
_MOST_WARMING_UP = 0.75  # of the shortest among the run's first four

_LEAST_STEP = 0.05  # a change in the logarithm of the interval, from one beat to the next
_LONG_RUN = 6  # beats
_RAISED_S = 0.75  # a shorter interval is a rate of over 80 a minute


def came_suddenly(rr_s: np.ndarray, is_known: np.ndarray, may_start: np.ndarray) -> np.ndarray:
    """Whether each beat is premature, or is in a run of fast beats with a sudden start or end. All are (beats,).

    Args:
        rr_s: The interval before each beat.
        is_known: Whether that interval was measured. A change of rate across unreadable signal may have been gradual.
        may_start: Whether a run may start or end with that beat.
    """
    measured = np.pad(np.where(is_known, rr_s, np.nan), 5, constant_values=np.nan)
    # One or two premature beats and the wait after them last as long as so many usual intervals, or less.
    last_two_s = measured[3:-7] + measured[4:-6]
    before_s = np.fmin(last_two_s / 2, (measured[2:-8] + last_two_s) / 3)
    # At the start of a recording, the beats that follow must do.
    before_s[:3] = running_quantile(rr_s[:9], 4, 0.75)[:3]
    after_s = np.median([measured[6 + shift :][: len(rr_s)] for shift in range(5)], axis=0)
    starts = may_start & is_known & (rr_s < _SUDDEN_START * before_s)
    ends = may_start & is_known & (rr_s < _SUDDEN_END * after_s)
    # One missed or misplaced beat gives one long interval, after which an unchanged rate is no run.
    last_five_s = np.nan_to_num([measured[shift:][: len(rr_s)] for shift in range(5)], nan=np.inf)
    second_longest_s = np.sort(last_five_s, axis=0)[-2]
    from_starts = _runs_from(starts, rr_s, np.fmax(np.minimum(before_s, second_longest_s), _before_a_leap(rr_s)))
    return from_starts | _runs_from(ends[::-1], rr_s[::-1], after_s[::-1])[::-1]


def in_smooth_rise(rr_s: np.ndarray, is_suspect: np.ndarray, is_sudden: np.ndarray) -> np.ndarray:
    """The beats that look like SVEBs only because the rate has risen. All are (beats,).

    None came suddenly. They are even beats at over 100 a minute, or are in a long run of suspects that reaches
    80. All others are left to the labeller: an SVEB need not be early, as in bigeminy or a junctional rhythm.

    Args:
        is_suspect: Whether the labeller thinks that each beat may be an SVEB.
        is_sudden: What `came_suddenly` gives.
    """
    typical_s = running_quantile(rr_s, 2, 0.5)
    is_step = np.abs(np.diff(np.log(rr_s))) > _LEAST_STEP
    is_even = ~np.append(False, is_step) & ~np.append(is_step, False)
    is_inside = is_even & (typical_s < FAST_S)
    for first, stop in true_spans(is_suspect, _LONG_RUN):
        is_inside[first:stop] = typical_s[first:stop].min() < _RAISED_S
    return is_inside & ~is_sudden


def _before_a_leap(rr_s: np.ndarray) -> np.ndarray:
    """The mean interval of the last eight beats, where the next four are all far shorter; elsewhere NaN.

    A tachycardia often starts amid premature beats, which make the last two or three intervals a poor guide.
    """
    around = sliding_window_view(np.pad(rr_s, (8, 3), constant_values=np.nan), 12).T
    last, coming = around[:8], around[8:]
    level_s = (last.sum(axis=0) - last.max(axis=0)) / 7  # without the longest, which may be a pause
    return np.where(coming.max(axis=0) < _LEAP * level_s, level_s, np.nan)


def _runs_from(starts: np.ndarray, rr_s: np.ndarray, outside_s: np.ndarray) -> np.ndarray:
    """Each start, and the beats after it for as long as they keep about its rate."""
    typical_s = running_quantile(rr_s, 1, 0.5).tolist()  # so that one missed beat ends no run
    is_inside, stop = np.zeros(len(rr_s), bool), 0
    firsts = np.flatnonzero(starts)
    first_four_s = rr_s.take(firsts[:, None] + np.arange(4), mode="clip")
    shortest, longest = _MOST_WARMING_UP * first_four_s.min(axis=1), _STILL_EARLY * outside_s[firsts]
    for first, shortest_s, longest_s in zip(firsts.tolist(), shortest.tolist(), longest.tolist(), strict=True):
        stop = max(stop, first + 1)
        while stop < len(rr_s) and shortest_s < typical_s[stop] < longest_s:
            stop += 1
        is_inside[first:stop] = True
    return is_inside
