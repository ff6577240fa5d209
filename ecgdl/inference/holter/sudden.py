"""Which beats came suddenly. The sinus node changes its rate by degrees, and a run from elsewhere starts at once."""

import numpy as np

from ecgdl.processing.running import running_quantile

# Each is an interval as a share of another.
_SUDDEN_START, _SUDDEN_END = 0.9, 0.75  # of those just outside the run
_STILL_EARLY = 0.94  # of the same
_MOST_WARMING_UP = 0.75  # of the shortest among the run's first four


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
    return _runs_from(starts, rr_s, before_s) | _runs_from(ends[::-1], rr_s[::-1], after_s[::-1])[::-1]


def _runs_from(starts: np.ndarray, rr_s: np.ndarray, outside_s: np.ndarray) -> np.ndarray:
    """Each start, and the beats after it for as long as they keep about its rate."""
    typical_s = running_quantile(rr_s, 1, 0.5).tolist()  # so that one missed beat ends no run
    is_inside, stop = np.zeros(len(rr_s), bool), 0
    for first in np.flatnonzero(starts).tolist():
        shortest_s, longest_s = _MOST_WARMING_UP * rr_s[first : first + 4].min(), _STILL_EARLY * outside_s[first]
        stop = max(stop, first + 1)
        while stop < len(rr_s) and shortest_s < typical_s[stop] < longest_s:
            stop += 1
        is_inside[first:stop] = True
    return is_inside
