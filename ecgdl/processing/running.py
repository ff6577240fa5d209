"""Statistics of the values around each sample or beat, and of stretches of them."""

import numpy as np


def running_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Along the first axis, over `reach` values to either side. The ends are mirrored."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, 2 * min(reach, len(values) - 1) + 1, axis=0, mode="reflect")


def running_quantile(values: np.ndarray, reach: int, quantile: float) -> np.ndarray:
    """As `running_mean`, of (beats,) values, for a quantile from 0 to 1."""
    from scipy.ndimage import percentile_filter

    return percentile_filter(values, 100 * quantile, 2 * min(reach, (len(values) - 1) // 2) + 1, mode="reflect")


def swings(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The highest less the lowest of the (samples,) values from each start to the next, or to the end."""
    return np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)


# Each of these gives exactly what NumPy or `scipy.ndimage` does, several times as fast.


def median(values: np.ndarray) -> float:
    """Of finite (samples,) values. `np.median` also looks for NaN, which keeps it from its fastest code."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def running_swing(values: np.ndarray, width: int) -> np.ndarray:
    """The highest less the lowest of the finite (samples,) values in a window of odd `width` around each."""
    highest = lowest = np.pad(values, width // 2, mode="edge")
    covered = 1
    # Each round joins two windows into one that is up to twice as wide.
    while covered < width:
        shift = min(covered, width - covered)
        highest = np.maximum(highest[:-shift], highest[shift:])
        lowest = np.minimum(lowest[:-shift], lowest[shift:])
        covered += shift
    return highest - lowest


def highest_around(values: np.ndarray, places: np.ndarray, width: int) -> np.ndarray:
    """For each place, the highest of the `width` values that start `width // 2` before it."""
    padded = np.pad(values, (width // 2, width), mode="edge")
    # `reduceat` also reduces from the end of each window to the start of the next. Those results are dropped.
    bounds = np.stack([places, places + width], axis=1).ravel()
    return np.maximum.reduceat(padded, bounds)[::2]
