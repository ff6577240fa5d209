"""Changes of basis that turn the convolution of a tile into products point by point.

A tile of `outputs + taps - 1` samples gives `outputs` values. Both bases need far fewer than `outputs * taps`
multiplications for that.
"""

from typing import NamedTuple

import numpy as np

# With more points than these and infinity, float32 loses too many digits.
_POINTS = (0, 1, -1, 2, -2, 1 / 2, -1 / 2)
MOST_POLYNOMIAL_POINTS = len(_POINTS) + 1


class Basis(NamedTuple):
    """The value at each point has one part if it is real, and two if it is complex.

    Attributes:
        forward: From samples to values, shaped (points * parts, samples).
        kernel: From taps to the matrix that multiplies the parts at each point, shaped (points, parts, parts, taps).
        back: From the products to outputs, shaped (outputs, points * parts).
    """

    forward: np.ndarray
    kernel: np.ndarray
    back: np.ndarray


def polynomial(taps: int, outputs: int, samples: np.ndarray) -> Basis:
    """The method of Toom, Cook and Winograd, for short kernels: the values of polynomials at a few real points.

    Args:
        samples: The positions in the tile of the samples that are given. The others are zero.
    """
    points = outputs + taps - 1

    def powers(terms: int) -> np.ndarray:
        at_infinity = np.eye(terms)[-1]
        return np.vstack([np.vander(_POINTS[: points - 1], terms, increasing=True), at_infinity])

    forward = np.linalg.inv(powers(points)).T[:, samples]
    return _in_float32(forward, powers(taps)[:, None, None], powers(outputs).T)


def fourier_period(taps: int, outputs: int, first: int, stop: int) -> int:
    """The shortest odd period in which no output meets a wrong sample, if all outside `first:stop` are zero."""
    period = max(stop, outputs + taps - 1 - first)
    return period + 1 - period % 2


def fourier(taps: int, outputs: int, samples: np.ndarray) -> Basis:
    """For long kernels: spectra. The period is odd, so that zero is the only frequency without a mirror image."""
    period = fourier_period(taps, outputs, samples[0], samples[-1] + 1)
    angles = 2 * np.pi * np.arange(period // 2 + 1)[:, None] / period

    def waves(times: np.ndarray) -> np.ndarray:
        return np.stack([np.cos(angles * times), np.sin(angles * times)], axis=1)

    cos, sin = waves(np.arange(taps)).transpose(1, 0, 2)
    rotation = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1, 3)
    weight = np.where(angles > 0, 2 / period, 1 / period)[:, None]
    back = (waves(np.arange(outputs)) * weight).reshape(-1, outputs).T
    return _in_float32(waves(samples).reshape(-1, len(samples)), rotation, back)


def _in_float32(*matrices: np.ndarray) -> Basis:
    return Basis(*(matrix.astype(np.float32) for matrix in matrices))
