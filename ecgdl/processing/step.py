"""The interface of a preprocessing step."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ecgdl._support import checks
from ecgdl._support.threads import in_threads
from ecgdl.errors import InputError
from ecgdl.processing.blocks import Block, blocks, bridged

BLOCK_S = 300.0


class Step(ABC):
    """A change to a whole record at its own rate, made before it is resampled and cut.

    A subclass is a frozen dataclass of its settings that implements `apply_lead`.

    Attributes:
        name: The name in configs. By default, the class's name.
    """

    name: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @abstractmethod
    def apply_lead(self, lead_mv: np.ndarray, fs: float) -> np.ndarray:
        """Process one lead: float64 mV shaped (samples,), with no missing sample."""

    def reach_s(self) -> float:
        """How far away, in seconds, a sample can still affect another."""
        return 30.0

    def apply(self, signal_mv: np.ndarray, fs: float, out: np.ndarray | None = None) -> np.ndarray:
        """Process every lead. Missing samples (NaN) stay missing and do not spread.

        A record of ten minutes or more is processed in blocks of five, which overlap by `reach_s`.

        Args:
            signal_mv: Millivolts, shaped (samples, leads) or (samples,). It is not changed.
            fs: Its sampling rate in Hz.
            out: Another array of the same shape to write to, such as a memory map.

        Returns:
            An array of the same shape: float32 for float32 input, else float64.
        """
        signal = np.asarray(signal_mv)
        if signal.ndim not in (1, 2) or not fs > 0:
            raise InputError(
                f"{self.name} takes a signal shaped (samples,) or (samples, leads) and a positive rate. "
                f"Received shape {signal.shape} at {fs} Hz."
            )
        if out is None:
            out = np.empty(signal.shape, np.float32 if signal.dtype == np.float32 else np.float64)
        if not signal.size:
            return out
        source, target = (signal, out) if signal.ndim == 2 else (signal[:, None], out[:, None])

        def process(block: Block) -> None:
            for column, lead in enumerate(source[block.wide].T):
                result = self.apply_lead(bridged(lead), float(fs))
                target[block.start : block.stop, column] = np.where(np.isfinite(lead), result, np.nan)[block.inner]

        pieces = blocks(len(source), math.ceil(BLOCK_S * fs), math.ceil(self.reach_s() * fs))
        if type(self).__module__.startswith("ecgdl.processing."):
            in_threads(process, pieces)
        else:
            for block in pieces:  # a user's step may keep state, or draw random numbers
                process(block)
        return out

    def _require_between(self, setting: str, low: float, high: float) -> None:
        checks.number(f"{self.name}: {setting}", getattr(self, setting), low, high)

    def _require_below(self, lower: str, upper: str) -> None:
        if not getattr(self, lower) < getattr(self, upper):
            raise InputError(
                f"{self.name}: {lower} ({getattr(self, lower):g}) must be below {upper} ({getattr(self, upper):g})."
            )
