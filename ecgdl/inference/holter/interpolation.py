"""Reading a lead between its samples. Straight lines would blunt a narrow QRS."""

import numpy as np


def cubic_weights(fraction: np.ndarray) -> list[np.ndarray]:
    """Catmull and Rom's weights of the samples -1, 0, 1 and 2, for a point `fraction` after sample 0."""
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
