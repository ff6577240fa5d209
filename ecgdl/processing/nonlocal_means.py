"""Non-local means for one-dimensional signals: equations 1 to 3 of Zheng et al. (2020)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl.processing.blocks import blocks
from ecgdl.processing.step import Step

# A sample's own weight is 1, so weights under exp(-18) = 1.5e-8 need not be computed.
_NEGLIGIBLE = 18.0
_ROWS = 48


@dataclass(frozen=True)
class NonLocalMeans(Step):
    """Replaces each sample by a mean of the samples whose surroundings look like its own.

    A lead with no measurable noise, such as a flat one, passes through.

    Args:
        patch_s: The time from the first to the last sample of a patch: 0.04 s is 21 samples at 500 Hz.
        search_s: How far to look on each side, in seconds.
        strength: The bandwidth, lambda, in units of the lead's noise deviation.
    """

    name: ClassVar[str] = "nlm"
    patch_s: float = 0.04
    search_s: float = 10.0
    strength: float = 1.5

    def __post_init__(self) -> None:
        self._require_between("patch_s", 0.001, 1)
        self._require_between("search_s", 0.01, 60)
        self._require_between("strength", 0.01, 100)

    def reach_s(self) -> float:
        return self.search_s + self.patch_s

    def apply_lead(self, lead_mv: np.ndarray, fs: float) -> np.ndarray:
        bandwidth = self.strength * noise_deviation(lead_mv)
        if bandwidth < 1e-7:
            return lead_mv
        half, search = max(1, round(self.patch_s * fs / 2)), max(1, round(self.search_s * fs))
        width = 2 * half + 1
        # In these units a weight is exp(-squared distance between patches).
        scaled = (lead_mv - np.median(lead_mv)) / (bandwidth * math.sqrt(2 * width))
        patches = sliding_window_view(np.pad(scaled, half, mode="reflect"), width)
        return np.concatenate(
            [
                _weighted_means(patches[block.wide], lead_mv[block.wide], block.inner, search)
                for block in blocks(len(lead_mv), max(search // 2, 1000), search)
            ]
        )


def noise_deviation(lead_mv: np.ndarray) -> float:
    """The deviation of the white noise in a lead, estimated from its second difference, in mV."""
    if len(lead_mv) < 3:
        return 0.0
    curvature = np.diff(lead_mv, 2)
    return float(1.4826 * np.median(np.abs(curvature - np.median(curvature))) / math.sqrt(6))


def _weighted_means(patches: np.ndarray, values: np.ndarray, wanted: slice, search: int) -> np.ndarray:
    # Two patches are at least as far apart as their projections on any one direction. Sorted by
    # projection, all the patches that matter to a few rows lie in one short run.
    level = patches.sum(axis=1) / math.sqrt(patches.shape[1])
    order = np.argsort(level).astype(np.int32)
    level, patches = level[order], patches[order]
    norm, ones = np.einsum("ij,ij->i", patches, patches), np.ones(len(order))
    # One product of these gives -|a - b|^2 = 2ab - |a|^2 - |b|^2.
    left, right = np.column_stack([2 * patches, -norm, ones]), np.column_stack([patches, ones, -norm])
    terms = np.column_stack([values[order], ones])
    queries = np.flatnonzero((order >= wanted.start) & (order < wanted.stop))
    means, radius = np.empty(len(order)), math.sqrt(_NEGLIGIBLE)
    for start in range(0, len(queries), _ROWS):
        rows = queries[start : start + _ROWS]
        near = slice(*np.searchsorted(level, [level[rows[0]] - radius, level[rows[-1]] + radius]))
        weights = left[rows] @ right[near].T
        # exp is many times slower where it underflows.
        np.exp(np.maximum(weights, -60.0, out=weights), out=weights)
        if len(order) > search + 1:
            weights *= np.abs(order[rows, None] - order[near]) <= search
        total, weight = (weights @ terms[near]).T
        means[order[rows]] = total / weight
    return means[wanted]
