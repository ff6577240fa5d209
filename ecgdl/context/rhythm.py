"""Each beat's timing against the rhythm around it."""

import numpy as np

from ecgdl.processing.gaps import overlaps
from ecgdl.processing.running import running_mean, running_quantile

_RR_RANGE_S = (0.2, 3.0)  # a longer wait is more often lost signal than a pause


def rr_intervals(peak_s: np.ndarray, gaps_s: np.ndarray | None = None) -> np.ndarray:
    """The seconds before each beat and after the last, shaped (beats + 1,).

    An interval that is not known gets the median. Those are the two ends, and any that crosses one of `gaps_s`, the
    starts and ends of missing signal, shaped (gaps, 2).
    """
    rr = np.clip(np.diff(peak_s), *_RR_RANGE_S)
    is_known = np.ones(len(rr), bool) if gaps_s is None else ~overlaps(gaps_s, peak_s[:-1], peak_s[1:])
    usual = np.median(rr[is_known]) if is_known.any() else 1.0
    return np.concatenate([[usual], np.where(is_known, rr, usual), [usual]])


def rhythm_columns(rr: np.ndarray, like_dominant: np.ndarray) -> dict[str, np.ndarray]:
    """Columns shaped (beats,). Ratios are logarithms, scaled so that a premature beat is near -1.

    Args:
        rr: What `rr_intervals` gives.
        like_dominant: Whether each beat has the dominant QRS shape.
    """
    before, after = np.log(rr[:-1]), np.log(rr[1:])
    step = np.diff(before, prepend=before[0])
    # Ventricular beats disturb the rhythm too. Only between dominant beats does irregularity speak of the atria.
    clean = np.convolve(like_dominant, np.ones(3))[: len(step)] == 3
    unrest = {reach: _among(np.abs(step), clean, reach, 0.5) + 0.01 for reach in (8, 48)}
    local = before - running_quantile(before, 8, 0.5)
    return {
        "rr": 2 * (before + 0.25),
        "rr_change": 3 * step,
        "rr_next": 3 * (after - before),
        "rr_local": 3 * local,
        "rr_slowest": 3 * (before - running_quantile(before, 16, 0.9)),
        "rr_minute": 3 * (before - np.log(running_mean(rr[:-1], 40))),
        "rr_long_run": 3 * (before - np.log(running_mean(rr[:-1], 400))),
        "rr_surprise": np.arcsinh(local / unrest[48] / 2) / 2,
        "irregularity": np.log(unrest[8] / 0.05),
        "irregularity_minute": np.log(unrest[48] / 0.05),
        "steadiness": np.log((_among(np.abs(step), clean, 16, 0.25) + 0.01) / 0.03),
    }


def _among(values: np.ndarray, chosen: np.ndarray, reach: int, quantile: float) -> np.ndarray:
    """A running quantile of the chosen values alone, at every position."""
    at = np.flatnonzero(chosen) if chosen.sum() >= 4 else np.arange(len(values))
    return np.interp(np.arange(len(values)), at, running_quantile(values[at], reach, quantile))
