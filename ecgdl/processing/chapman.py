"""The denoising chain of the Chapman-Shaoxing database."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ecgdl.processing.filters import Butterworth
from ecgdl.processing.loess import Loess
from ecgdl.processing.nonlocal_means import NonLocalMeans
from ecgdl.processing.step import Step

_CHAIN = (Butterworth(), Loess(), NonLocalMeans())


@dataclass(frozen=True)
class Chapman(Step):
    """`Butterworth`, `Loess` and `NonLocalMeans` in turn: the chain of the Chapman-Shaoxing paper (Zheng 2020).

    To change a setting, list the three steps instead.
    """

    name: ClassVar[str] = "chapman"

    def reach_s(self) -> float:
        return sum(step.reach_s() for step in _CHAIN)

    def apply_lead(self, lead_mv: np.ndarray, fs: float) -> np.ndarray:
        for step in _CHAIN:
            lead_mv = step.apply_lead(lead_mv, fs)
        return lead_mv
