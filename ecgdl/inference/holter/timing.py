"""Each beat's timing against the rhythm around it: is it premature, or is the rhythm only irregular?"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl.context.rhythm import rhythm_columns, rr_intervals
from ecgdl.context.series import RHYTHM
from ecgdl.processing.running import running_mean, running_quantile

RHYTHM_COLUMNS = (
    *RHYTHM,
    *("known_before", "known_after", "rr_quickest", "rr_repeats", "pair_repeats", "smoothness", "smoothness_minute"),
    *("usual_fall", "usual_rise"),
)
JUMP_COLUMNS = ("since_jump", "until_jump", "within_jumps")
_JUMP = 0.18  # the least change of the logarithm of the interval, within two beats, that counts as sudden
_REACH = 12  # beats to either side in which an interval may repeat


def known_intervals(peak_s: np.ndarray, is_broken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The seconds before each beat and after the last, and whether each is known. Both are shaped (beats + 1,).

    Args:
        is_broken: Whether unreadable signal lies between a beat and the next. Such an interval, and the two at the
            ends, get the usual length around them.
    """
    rr, is_known = rr_intervals(peak_s), np.concatenate([[False], ~is_broken, [False]])
    if is_known.any():
        usual = running_quantile(rr[is_known], 4, 0.5)
        rr[~is_known] = np.interp(np.flatnonzero(~is_known), np.flatnonzero(is_known), usual)
    return rr, is_known


def is_late(rr: np.ndarray) -> np.ndarray:
    """Whether each beat came no earlier than most of those around it."""
    return rr[:-1] >= 0.93 * running_quantile(rr[:-1], 8, 0.7)


def timing_columns(rr: np.ndarray, is_known: np.ndarray, is_narrow: np.ndarray) -> dict[str, np.ndarray]:
    """The measurements of `RHYTHM_COLUMNS`, each shaped (beats,).

    Args:
        rr, is_known: What `known_intervals` gives.
        is_narrow: Whether each beat seems to come from above the ventricles.
    """
    log_rr = np.log(rr).astype(np.float32)
    before, after = log_rr[:-1], log_rr[1:]
    step = np.diff(before, prepend=before[0])
    swing = before - running_mean(before, 8)
    # Ectopic beats repeat their intervals, and so does breathing. Fibrillation does not.
    single_gaps, next_gaps = _gaps_to_neighbours(before), _gaps_to_neighbours(after)
    return {
        **rhythm_columns(rr, is_narrow),
        "known_before": is_known[:-1] - 1.0,
        "known_after": is_known[1:] - 1.0,
        "rr_quickest": 3 * (before - running_quantile(before, 32, 0.1)),
        "rr_repeats": 4 * running_mean((single_gaps < 0.025).mean(axis=1), 4) - 2,
        "pair_repeats": running_mean(np.log(np.maximum(single_gaps, next_gaps).min(axis=1) / 0.04 + 0.2), 4),
        "smoothness": _smoothness(swing, 8),
        "smoothness_minute": _smoothness(swing, 48),
        "usual_fall": np.log((np.abs(running_quantile(step, 48, 0.1)) + 0.01) / 0.08),
        "usual_rise": np.log((np.abs(running_quantile(step, 48, 0.9)) + 0.01) / 0.08),
    }


def jump_columns(rr: np.ndarray) -> dict[str, np.ndarray]:
    """The measurements of `JUMP_COLUMNS`, which may look any distance. `rr` is from `known_intervals`."""
    typical = running_quantile(np.log(rr[:-1]).astype(np.float32), 2, 0.5)
    since, until = 3 * _below_held_rate(typical), 3 * _below_held_rate(typical[::-1])[::-1]
    return {"since_jump": since, "until_jump": until, "within_jumps": np.maximum(since, until)}


def _below_held_rate(log_rr: np.ndarray) -> np.ndarray:
    """How far each interval is below those before the last sudden speeding up; 0 once that has ended.

    The sinus node changes its rate gradually. A tachycardia from elsewhere starts at once, and may last for hours.
    """
    values, below = log_rr.tolist(), []
    held = None
    for two_before, value in zip(values[:1] * 2 + values, values, strict=False):
        if held is None:
            held = two_before if value < two_before - _JUMP else None
        elif value > held - _JUMP / 2 or value > two_before + 2 * _JUMP:
            held = None
        below.append(0.0 if held is None else value - held)
    return np.array(below, np.float32)


def _gaps_to_neighbours(values: np.ndarray) -> np.ndarray:
    """How far each value is from each of its neighbours, up to 1, shaped (values, neighbours)."""
    around = sliding_window_view(np.pad(values, _REACH, constant_values=np.inf), 2 * _REACH + 1)
    return np.minimum(np.abs(np.delete(around, _REACH, axis=1) - values[:, None]), 1)


def _smoothness(swing: np.ndarray, reach: int) -> np.ndarray:
    """The correlation of each interval with the one before: high in breathing, and below zero with ectopic beats."""
    previous = np.concatenate([swing[:1], swing[:-1]])
    return 2 * running_mean(swing * previous, reach) / (running_mean((swing**2 + previous**2) / 2, reach) + 1e-4)
