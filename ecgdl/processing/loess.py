"""Baseline removal by robust local quadratic regression (Cleveland 1979)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from ecgdl._support import checks
from ecgdl.processing.step import Step

_MIN_WIDTH = 5
_KERNEL_VALUES = 400_000
_CUTOFF_DEVIATIONS = 6.0
_MIN_WEIGHT_LEFT = 0.1


@dataclass(frozen=True)
class Loess(Step):
    """Subtracts a robust quadratic LOESS trend, which is the baseline wander.

    Each sample's trend is a parabola fitted to its nearest neighbours with tricube weights. Each further pass
    weighs samples down by their residuals, to zero beyond six median absolute residuals, so that the trend
    passes under the QRS complexes. Where that leaves under a tenth of a window's weight, the last fit stands.

    Args:
        span_s: The width of the neighbourhood in seconds.
        iterations: The robust passes after the first fit.
    """

    name: ClassVar[str] = "loess"
    span_s: float = 1.0
    iterations: int = 5

    def __post_init__(self) -> None:
        self._require_between("span_s", 0.05, 60)
        checks.whole_number("loess: iterations", self.iterations, 0, 20)

    def reach_s(self) -> float:
        return self.span_s * (self.iterations + 2) / 2

    def apply_lead(self, lead_mv: np.ndarray, fs: float) -> np.ndarray:
        lead = lead_mv - np.median(lead_mv)
        half = min(max(round(self.span_s * fs / 2), _MIN_WIDTH // 2), (len(lead) - 1) // 2)
        if 2 * half + 1 < _MIN_WIDTH:
            return lead
        windows = _Windows(len(lead), half)
        full = windows.moments(np.ones_like(lead), 5)
        trend = _intercept(full, windows.moments(lead, 3))
        for _ in range(self.iterations):
            residual = np.abs(lead - trend)
            cutoff = _CUTOFF_DEVIATIONS * np.median(residual)
            if cutoff < 1e-9:
                break
            weight = np.clip(1 - (residual / cutoff) ** 2, 0, None) ** 2
            left = windows.moments(weight, 5)
            refit = _intercept(left, windows.moments(weight * lead, 3))
            trend = np.where((left[0] >= _MIN_WEIGHT_LEFT * full[0]) & np.isfinite(refit), refit, trend)
        return lead - np.nan_to_num(trend)


class _Windows:
    """Tricube-weighted sums over every sample's neighbourhood, as convolutions."""

    def __init__(self, n_samples: int, half: int) -> None:
        from scipy import fft

        self.half = half
        self.size = fft.next_fast_len(n_samples, real=True)
        self.spectra = fft.rfft(_kernels(np.arange(half, -half - 1, -1) / half), self.size)

    def moments(self, values: np.ndarray, count: int) -> np.ndarray:
        """The sums of tricube(u) * u**power * value for each power below `count`, shaped (count, samples)."""
        from scipy import fft

        half, width = self.half, 2 * self.half + 1
        sums = np.empty((count, len(values)))
        wrapped = fft.irfft(self.spectra[:count] * fft.rfft(values, self.size), self.size)
        sums[:, half:-half] = wrapped[:, width - 1 : len(values)]
        # Near an end the neighbourhood cannot be centred, so each sample there has a kernel of its own.
        ends = np.stack([values[:width], values[: -width - 1 : -1]], axis=1)
        rows = max(1, _KERNEL_VALUES // width)
        edge = np.concatenate(
            [_end_kernels(width, row, min(row + rows, half))[:count] @ ends for row in range(0, half, rows)],
            axis=1,
        )
        sums[:, :half] = edge[..., 0]
        sums[:, -half:] = edge[:, ::-1, 1] * (-1.0) ** np.arange(count)[:, None]
        return sums


def _kernels(offset: np.ndarray) -> np.ndarray:
    tricube = (1 - np.abs(offset) ** 3) ** 3
    return np.cumprod([tricube, offset, offset, offset, offset], axis=0)


@lru_cache(maxsize=8)
def _end_kernels(width: int, start: int, stop: int) -> np.ndarray:
    centre = np.arange(start, stop)[:, None]
    return _kernels((np.arange(width) - centre) / (width - 1 - centre))


def _intercept(s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Solve each sample's 3 x 3 normal equations for the constant term; NaN where they are singular."""
    cofactors = np.stack([s[2] * s[4] - s[3] ** 2, s[2] * s[3] - s[1] * s[4], s[1] * s[3] - s[2] ** 2])
    determinant = (cofactors * s[:3]).sum(axis=0)
    solvable = determinant > 1e-12 * np.abs(s[0]) ** 3
    return np.divide((cofactors * t).sum(axis=0), determinant, out=np.full(s.shape[1], np.nan), where=solvable)
