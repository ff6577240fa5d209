"""Whether a channel's samples look like an ECG. Their size plays no part, since their units may not be known.

The thresholds were set on every fourth record of five databases. `benchmarks/ecg_choice.py` scores the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cache
from typing import Self

import numpy as np

from ecgdl._support import limits
from ecgdl.files.signals.base import SignalFile

STRETCH_S = 10.0
ROUGH_FS = 500.0  # only sets how much of a file with no rate is looked at
CLEAR, FAINT = "has heartbeats", "has faint heartbeats"
FLAT, TOO_SHORT = "flat", "too short to judge"
COUNTER, LEVELS, SQUARE = "a counter or a clock", "a square wave or a status word", "a square wave"
SMOOTH, NO_BEATS, TOO_SLOW = "too smooth for an ECG", "no heartbeats", "sampled too slowly for an ECG"
MADE_BY_A_MACHINE = (COUNTER, LEVELS, SQUARE)

_STRETCHES = 8
_STRETCHES_AT_SECOND_LOOK = 61
_LEAST_S = 3.0
_LEAST_FS = 40.0
_QRS_BAND_HZ, _WIDE_BAND_HZ = (8.0, 35.0), (1.5, 35.0)
_MOST_LEVELS = 6


@dataclass(frozen=True)
class Look:
    """What one channel's samples look like.

    Attributes:
        verdict: One of this module's phrases, such as `CLEAR`.
        beats_per_minute: The heart rate where the beats are clear, and else 0.
    """

    verdict: str
    beats_per_minute: float = 0.0

    @property
    def has_beats(self) -> bool:
        return self.verdict in (CLEAR, FAINT)


def stretches(file: SignalFile, indices: Sequence[int], fs: float, count: int = _STRETCHES) -> Iterator[np.ndarray]:
    """Samples shaped (samples, channels) from all through a file, since its start may be flat or off the skin."""
    n_samples = file.channels[indices[0]].n_samples
    length = min(n_samples, max(round(STRETCH_S * min(fs, limits.MAX_FS)), 1))
    # Starts are spread over the recorded time, so that long gaps do not take them all.
    gaps = np.reshape(file.gaps_s, (-1, 2)) * (file.channels[indices[0]].fs or fs)
    lost = np.concatenate([[0], np.cumsum(gaps[:, 1] - gaps[:, 0])])
    recorded = n_samples - lost[-1]
    starts = np.linspace(0, max(recorded - length, 0), int(np.clip(round(recorded / length), 1, count)))
    starts += lost[np.searchsorted(gaps[:, 0] - lost[:-1], starts, side="right")]
    for start in np.clip(starts, 0, n_samples - length).astype(int).tolist():
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.asarray(file.read(indices, start, start + length), np.float32)
        yield values.astype(float)


def machine_made(parts: Sequence[np.ndarray]) -> str | None:
    """`FLAT`, `COUNTER`, `LEVELS` or `SQUARE` for stretches of one channel that no body made. This is quick."""
    finite = [part[np.isfinite(part)] for part in parts]
    moving = [part for part in finite if len(part) and np.ptp(part) > 0]
    if not moving:
        return FLAT
    if sum(map(len, moving)) < 50:
        return None
    if all(len(np.unique(part)) <= _MOST_LEVELS for part in moving):
        return LEVELS
    if all(map(_runs_one_way, moving)):
        return COUNTER
    return SQUARE if all(map(_has_two_levels, moving)) else None


def examine(file: SignalFile, index: int, fs: float) -> Look:
    """Judge one channel, taken to be at `fs` Hz."""
    look = judge([part[:, 0] for part in stretches(file, [index], fs)], fs)
    is_long = file.channels[index].n_samples > 2 * _STRETCHES * STRETCH_S * fs
    if is_long and look.verdict in (FLAT, NO_BEATS, SMOOTH, LEVELS, SQUARE):
        # The electrodes may have been on for only a part of the time.
        look = judge([part[:, 0] for part in stretches(file, [index], fs, _STRETCHES_AT_SECOND_LOOK)], fs)
    return look


def judge(parts: Sequence[np.ndarray], fs: float) -> Look:
    """Judge stretches of one channel. Each is shaped (samples,), and NaN marks a missing sample."""
    if verdict := machine_made(parts):
        return Look(verdict)
    if fs < _LEAST_FS:
        return Look(TOO_SLOW)
    usable = [part for part in parts if np.isfinite(part).sum() >= _LEAST_S * fs]
    if not usable:
        return Look(TOO_SHORT)
    measured = [_measure(part, fs) for part in usable if machine_made([part]) is None]
    shapes = [shape for shape in measured if shape is not None]
    if not shapes:
        return Look(NO_BEATS)
    clear = [shape for shape in shapes if shape.is_clear]
    if 3 * len(clear) >= len(shapes):
        return Look(CLEAR, _Shape.median(clear).beats_per_minute)
    typical = _Shape.median(shapes)
    if typical.is_faint or any(shape.is_beyond_doubt for shape in clear):
        return Look(FAINT)
    if typical.is_step:
        return Look(SQUARE)
    return Look(SMOOTH if typical.is_smooth else NO_BEATS)


def _runs_one_way(values: np.ndarray) -> bool:
    """A counter that wraps falls now and then, but a body's signal falls about as often as it rises."""
    steps = np.diff(values)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) > 0.85 * (rises + falls))


def _has_two_levels(values: np.ndarray) -> bool:
    """A beat passes through the values below its peak, and a square wave or a pulse jumps over them."""
    share = (values - values.min()) / np.ptp(values)
    at_rarer_level = min((share < 0.2).sum(), (share > 0.8).sum())
    between = ((share > 0.3) & (share < 0.7)).sum()
    # One jump of the baseline also gives two levels.
    jumps = np.count_nonzero(np.diff(share > 0.5))
    return bool(jumps >= 4 and at_rarer_level >= 5 and between < 0.1 * at_rarer_level)


@dataclass(frozen=True)
class _Shape:
    """The largest bursts of one stretch in the QRS band, which in an ECG are its beats.

    Attributes:
        prominence: Their height over that of the quiet between them. Noise and an EEG give 2 to 3.
        likeness: Their correlation with one another.
        sharpness: The share of their height that is in the QRS band. A pulse wave gives under 0.2.
        step: The change of level across them, over their height. It is near 1 at the edge of a square wave.
        lopsidedness: Their steepest slope one way over their steepest the other way. A QRS complex goes both ways.
        regularity: The highest autocorrelation at the lags of heart rates.
        skew: Of the signal, without its sign. Noise gives 0.
        kurtosis: Of the QRS band. Noise gives 0.
    """

    prominence: float
    likeness: float
    sharpness: float
    step: float
    lopsidedness: float
    regularity: float
    skew: float
    kurtosis: float
    beats_per_minute: float

    @classmethod
    def median(cls, shapes: Sequence[Self]) -> Self:
        return cls(*np.median([astuple(shape) for shape in shapes], axis=0).tolist())

    @property
    def is_step(self) -> bool:
        is_edge = self.step > 0.7 or self.lopsidedness > 4
        return is_edge and self.likeness > 0.95 and self.prominence > 4

    @property
    def is_smooth(self) -> bool:
        # A pulse wave may rise nearly as sharply as a wide beat, but it falls slowly.
        is_pulse = self.lopsidedness > 1.8 and (self.sharpness < 0.25 or self.step > 0.5)
        return self.sharpness < 0.15 or is_pulse

    @property
    def is_clear(self) -> bool:
        repeats = self.likeness > 0.96 or (self.likeness > 0.88 and self.regularity > 0.65)
        return repeats and self.prominence > 4.2 and self.sharpness > 0.25 and not self.is_step

    @property
    def is_beyond_doubt(self) -> bool:
        return self.prominence > 6 and self.likeness > 0.95 and self.regularity > 0.6

    @property
    def is_faint(self) -> bool:
        """Whether it has any mark that noise lacks. Small beats, flutter and wide fast beats each have only some."""
        # A sine is regular too, but has no bursts at all.
        if self.is_smooth or self.is_step or self.likeness < 0.68 or self.prominence < 1.3:
            return False
        is_spiky = self.prominence > 4 or self.skew > 0.6 or self.kurtosis > 1.3
        return self.regularity > 0.55 or (is_spiky and self.sharpness > 0.3)


def _measure(values: np.ndarray, fs: float) -> _Shape | None:
    """None if the stretch has too few bursts to compare."""
    from scipy import ndimage, signal

    known = np.flatnonzero(np.isfinite(values))
    values = np.interp(np.arange(known[0], known[-1] + 1), known, values[known])
    values = (values - np.median(values)) / np.ptp(values)
    step = max(1, int(fs // 100))
    values, fs = signal.resample_poly(values, 1, step, padtype="edge"), fs / step
    qrs = signal.sosfiltfilt(_band_pass(_QRS_BAND_HZ, fs), values)
    wide = signal.sosfiltfilt(_band_pass(_WIDE_BAND_HZ, fs), values)
    envelope = np.sqrt(ndimage.gaussian_filter1d(qrs**2, 0.03 * fs)) + 1e-9

    half, slack = round(0.2 * fs), 3
    bursts = signal.find_peaks(envelope, distance=round(0.25 * fs))[0]
    bursts = bursts[(bursts >= half + slack) & (bursts < len(values) - half - slack)]
    if len(bursts) < 3:
        return None
    # As many as a slow heart makes, so that nearly all are beats at any rate.
    largest = bursts[np.argsort(-envelope[bursts])][: max(3, round(0.7 * len(known) / step / fs))]
    height = np.median(envelope[largest])
    windows = largest[:, None] + np.arange(-half, half + 1)
    beats = bursts[envelope[bursts] > 0.5 * height]

    raw, edge = values[windows], round(0.12 * fs)
    level_change = np.abs(np.median(raw[:, -edge:], axis=1) - np.median(raw[:, :edge], axis=1))
    slopes = raw[:, 3:] - raw[:, :-3]
    steepest = np.sort([slopes.max(axis=1), -slopes.min(axis=1)], axis=0).clip(1e-12)
    # Clipping keeps one artefact from outweighing the rhythm.
    clipped_envelope, clipped_wave = np.minimum(envelope, height), np.clip(wide, *np.percentile(wide, [1, 99]))
    return _Shape(
        prominence=height / np.percentile(envelope, 30),
        likeness=max(_likeness(qrs, windows, slack), _likeness(wide, windows, slack)),
        sharpness=np.median(np.ptp(qrs[windows], axis=1) / (np.ptp(wide[windows], axis=1) + 1e-12)),
        step=np.median(level_change / (np.ptp(raw, axis=1) + 1e-12)),
        lopsidedness=np.median(steepest[1] / steepest[0]),
        regularity=max(_regularity(clipped_envelope, fs), _regularity(clipped_wave, fs)),
        skew=abs(_moment(wide, 3, fs)),
        kurtosis=_moment(qrs, 4, fs) - 3,
        beats_per_minute=60 * fs / np.median(np.diff(beats)) if len(beats) > 1 else 0.0,
    )


@cache
def _band_pass(band_hz: tuple[float, float], fs: float) -> np.ndarray:
    from scipy import signal

    return signal.butter(3, [band_hz[0], min(band_hz[1], 0.45 * fs)], "bandpass", fs=fs, output="sos")


def _likeness(values: np.ndarray, windows: np.ndarray, slack: int) -> float:
    """The median of each window's best correlation with another, which may shift by `slack` samples."""
    shifted = values[windows[:, None, :] + np.arange(-slack, slack + 1)[:, None]]
    shifted -= shifted.mean(axis=2, keepdims=True)
    shifted /= np.linalg.norm(shifted, axis=2, keepdims=True) + 1e-12
    correlations = np.einsum("ik,jsk->ijs", shifted[:, slack], shifted).max(axis=2)
    np.fill_diagonal(correlations, -1)
    return float(np.median(correlations.max(axis=1)))


def _regularity(values: np.ndarray, fs: float) -> float:
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    autocorrelation = np.fft.irfft(np.abs(spectrum) ** 2)
    return float(autocorrelation[round(0.4 * fs) : round(2 * fs)].max() / (autocorrelation[0] + 1e-30))


def _moment(values: np.ndarray, order: int, fs: float) -> float:
    """A standardised moment, as the median over pieces that each hold a beat or two."""
    length = round(1.25 * fs)
    pieces = values[: len(values) // length * length].reshape(-1, length)
    pieces = pieces - pieces.mean(axis=1, keepdims=True)
    pieces /= pieces.std(axis=1, keepdims=True) + 1e-12
    return float(np.median((pieces**order).mean(axis=1)))
