"""Bringing a lead to the rate, band and size that the networks were trained on, and reading it between samples."""

import numpy as np

from ecgdl.processing.filters import BandPass
from ecgdl.processing.running import running_quantile, swings

FS = 125
BAND = BandPass(0.67, 40.0)

LEAST_HEIGHT_MV = 0.05  # so that a dead lead's hiss is not blown up to the size of an ECG
_CELL = 2 * FS  # samples; long enough to hold a beat
_REACH = 15  # cells to either side; a pause must not change the height
_SHARE_OF_NEARBY = 0.4


def usual_heights(lead_mv: np.ndarray) -> np.ndarray:
    """For every 2 s of a lead, its usual height from peak to peak in the minute around them, in mV."""
    starts = np.arange(0, max(len(lead_mv) - _CELL // 2, 1), _CELL)
    heights = swings(lead_mv, starts)
    # The first beats after a long pause would otherwise be scaled by its hiss.
    nearby = _SHARE_OF_NEARBY * running_quantile(heights, 2, 0.5)
    return np.maximum(running_quantile(heights, _REACH, 0.5), nearby).clip(min=LEAST_HEIGHT_MV)


def heights_at(heights_mv: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """`usual_heights` at these samples."""
    return np.interp(samples / _CELL - 0.5, np.arange(len(heights_mv)), heights_mv).astype(np.float32)


def scaled(lead_mv: np.ndarray, height_mv: np.ndarray | float) -> np.ndarray:
    """The detector's input. It does not depend on the lead's gain, and a huge artefact is only a few times a QRS."""
    return np.arcsinh(4 * lead_mv / height_mv)


def cubic_weights(fraction: np.ndarray) -> list[np.ndarray]:
    """Catmull and Rom's weights of the samples -1, 0, 1 and 2, for a point `fraction` after sample 0.

    Straight lines would blunt a narrow QRS.
    """
    f = fraction.astype(np.float32)
    return [
        f * (f * (2 - f) - 1) / 2,
        (f * f * (3 * f - 5) + 2) / 2,
        f * (f * (4 - 3 * f) + 1) / 2,
        f * f * (f - 1) / 2,
    ]


def windows(lead: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """`length` values from each start on, shaped (length, starts). Past an end of the lead, its last value repeats."""
    first = np.floor(starts).astype(np.int64)
    wide = lead.take(first + np.arange(-1, length + 2)[:, None], mode="clip")
    result = np.zeros((length, len(starts)), np.float32)
    for shift, weight in enumerate(cubic_weights(starts - first)):
        result += weight * wide[shift : shift + length]
    return result
