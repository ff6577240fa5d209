"""Statistics over each beat's neighbours, `reach` beats to either side. The ends are mirrored."""

import numpy as np


def running_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Along the first axis."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, 2 * min(reach, len(values) - 1) + 1, axis=0, mode="reflect")


def running_quantile(values: np.ndarray, reach: int, quantile: float) -> np.ndarray:
    """Of (beats,) values, for a quantile from 0 to 1."""
    from scipy.ndimage import percentile_filter

    return percentile_filter(values, 100 * quantile, 2 * min(reach, (len(values) - 1) // 2) + 1, mode="reflect")
