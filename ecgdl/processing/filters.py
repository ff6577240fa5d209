"""Zero-phase filters. Each runs forwards and backwards, so its attenuation in dB counts twice."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from ecgdl._support import checks
from ecgdl._support.limits import MAX_FS
from ecgdl.errors import InputError
from ecgdl.processing.step import Step

_MAX_ORDER = 40


@dataclass(frozen=True)
class BandPass(Step):
    """Butterworth band-pass. The defaults are the advice of Zheng et al. (2020).

    Args:
        low_hz: Slower changes, such as baseline wander, are removed.
        high_hz: Faster changes are removed. At or above half the sampling rate there are none to remove.
        order: The order of each edge, for one pass.
    """

    name: ClassVar[str] = "bandpass"
    low_hz: float = 0.67
    high_hz: float = 50.0
    order: int = 2

    def __post_init__(self) -> None:
        self._require_between("low_hz", 0.01, MAX_FS)
        self._require_between("high_hz", 0.01, MAX_FS)
        checks.whole_number("bandpass: order", self.order, 1, 10)
        self._require_below("low_hz", "high_hz")

    def reach_s(self) -> float:
        return 3 * self.order / min(self.low_hz, self.high_hz - self.low_hz)

    def apply_lead(self, lead_mv: np.ndarray, fs: float) -> np.ndarray:
        if self.low_hz >= fs / 2:
            raise InputError(f"bandpass: low_hz ({self.low_hz:g}) leaves nothing of a signal at {fs:g} Hz. Lower it.")
        if self.high_hz >= fs / 2:
            design = _butterworth(self.order, self.low_hz, "highpass", fs)
        else:
            design = _butterworth(self.order, (self.low_hz, self.high_hz), "bandpass", fs)
        return _both_ways(design, lead_mv, self.reach_s() * fs)


@dataclass(frozen=True)
class Notch(Step):
    """Removes mains hum.

    Args:
        hz: The mains frequency, 50 or 60. At or above half the sampling rate, nothing changes.
        quality: `hz` divided by the width of the notch.
    """

    name: ClassVar[str] = "notch"
    hz: float = 50.0
    quality: float = 30.0

    def __post_init__(self) -> None:
        self._require_between("hz", 1, MAX_FS)
        self._require_between("quality", 1, 1000)

    def reach_s(self) -> float:
        return 5 * self.quality / self.hz

    def apply_lead(self, lead_mv: np.ndarray, fs: float) -> np.ndarray:
        from scipy.signal import iirnotch

        if self.hz >= fs / 2:
            return lead_mv
        section = np.concatenate(iirnotch(self.hz, self.quality, fs=fs))
        return _both_ways(_Design.of(section[None]), lead_mv, self.reach_s() * fs)


@dataclass(frozen=True)
class Butterworth(Step):
    """The Butterworth low-pass of lowest order that meets a specification; by default, Zheng et al.'s (2020).

    Args:
        pass_hz: The end of the pass band.
        stop_hz: The start of the stop band. At or above half the sampling rate, nothing changes.
        ripple_db: The most that one pass loses in the pass band.
        attenuation_db: The least that one pass loses in the stop band.
    """

    name: ClassVar[str] = "butterworth"
    pass_hz: float = 50.0
    stop_hz: float = 60.0
    ripple_db: float = 1.0
    attenuation_db: float = 2.5

    def __post_init__(self) -> None:
        self._require_between("pass_hz", 1, MAX_FS)
        self._require_between("stop_hz", 1, MAX_FS)
        self._require_between("ripple_db", 0.001, 200)
        self._require_between("attenuation_db", 0.001, 200)
        self._require_below("pass_hz", "stop_hz")
        self._require_below("ripple_db", "attenuation_db")

    def reach_s(self) -> float:
        return 100 / self.pass_hz

    def apply_lead(self, lead_mv: np.ndarray, fs: float) -> np.ndarray:
        from scipy.signal import buttord

        if self.stop_hz >= fs / 2:
            return lead_mv
        order, corner_hz = buttord(self.pass_hz, self.stop_hz, self.ripple_db, self.attenuation_db, fs=fs)
        if order > _MAX_ORDER:
            raise InputError(
                f"butterworth: these settings need a filter of order {order}, and the limit is {_MAX_ORDER}. "
                "Move stop_hz away from pass_hz, or lower attenuation_db."
            )
        return _both_ways(_butterworth(order, float(corner_hz), "lowpass", fs), lead_mv, self.reach_s() * fs)


def low_pass(lead_mv: np.ndarray, fs: float, hz: float) -> np.ndarray:
    """A gentle zero-phase low-pass of one lead, for `hz` under half of `fs`."""
    return _both_ways(_butterworth(2, hz, "lowpass", fs), lead_mv, 10 * fs / hz)


def odd_ended_band_pass(lead_mv: np.ndarray, fs: float, corners_hz: tuple[float, float]) -> np.ndarray:
    """A zero-phase band-pass of order 2, with the short odd extension of both ends that SciPy makes by default."""
    edge = 15
    before, after = 2 * lead_mv[0] - lead_mv[edge:0:-1], 2 * lead_mv[-1] - lead_mv[-2 : -edge - 2 : -1]
    extended = np.concatenate([before, lead_mv, after])
    return _both_ways(_butterworth(2, corners_hz, "bandpass", fs), extended, 0)[edge:-edge]


class _Design(NamedTuple):
    """A filter's second-order sections, shaped (sections, 6), and their (sections, 2) state under a constant 1."""

    sections: np.ndarray
    steady_state: np.ndarray

    @classmethod
    def of(cls, sections: np.ndarray) -> "_Design":
        from scipy.signal import sosfilt_zi

        return cls(sections, sosfilt_zi(sections))


@lru_cache(maxsize=64)
def _butterworth(order: int, corners_hz: float | tuple[float, float], kind: str, fs: float) -> _Design:
    # Designing a filter takes longer than running it over a short record.
    from scipy.signal import butter

    return _Design.of(butter(order, corners_hz, kind, fs=fs, output="sos"))


def _both_ways(design: _Design, lead: np.ndarray, padding: float) -> np.ndarray:
    """SciPy's `sosfiltfilt` along the last axis, to the last bit. That would solve for the state at every call."""
    from scipy.signal import sosfilt

    samples = np.shape(lead)[-1]
    edge = min(samples - 1, math.ceil(padding))
    # SciPy's default, an odd extension, becomes a step in the baseline when a record ends inside a QRS.
    values = np.asarray(lead)
    values = np.concatenate([values[..., edge:0:-1], values, values[..., -2 : -edge - 2 : -1]], axis=-1)
    steady_state = design.steady_state.reshape(-1, *[1] * (values.ndim - 1), 2)
    for _ in ("forwards", "backwards"):
        values = sosfilt(design.sections, values, zi=steady_state * values[..., :1])[0][..., ::-1]
    return values[..., edge : edge + samples]
