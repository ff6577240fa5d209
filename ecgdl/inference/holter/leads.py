"""Bringing leads to the rate, band and size that the detector was trained on."""

import numpy as np

from ecgdl.context.running import running_quantile
from ecgdl.processing.filters import BandPass

FS = 125
BAND = BandPass(0.67, 40.0)

LEAST_HEIGHT_MV = 0.05  # so that a dead lead's hiss is not blown up to the size of an ECG
_CELL = 2 * FS  # samples; long enough to hold a beat
_REACH = 15  # cells to either side; a pause must not change the height


def usual_heights(lead_mv: np.ndarray) -> np.ndarray:
    """For every 2 s of a lead, its usual height from peak to peak in the minute around them, in mV."""
    starts = np.arange(0, max(len(lead_mv) - _CELL // 2, 1), _CELL)
    heights = np.maximum.reduceat(lead_mv, starts) - np.minimum.reduceat(lead_mv, starts)
    return np.maximum(running_quantile(heights, _REACH, 0.5), LEAST_HEIGHT_MV)


def heights_at(heights_mv: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """`usual_heights` at these samples."""
    return np.interp(samples / _CELL - 0.5, np.arange(len(heights_mv)), heights_mv).astype(np.float32)


def scaled(lead_mv: np.ndarray, height_mv: np.ndarray | float) -> np.ndarray:
    """The detector's input. It does not depend on the lead's gain, and a huge artefact is only a few times a QRS."""
    return np.arcsinh(4 * lead_mv / height_mv)
