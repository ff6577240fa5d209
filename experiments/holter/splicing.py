"""Rhythms that the databases have too few of, made from a real patient's own beats."""

import numpy as np
from scipy.interpolate import CubicSpline

_BEFORE_S, _QRS_END_S, _AFTER_S = 0.25, 0.08, 0.42  # from a beat's peak
_FADE_S = 0.03


def replayed(signal_mv: np.ndarray, fs: float, peaks: np.ndarray, rr_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The beats at `peaks` of a (samples, leads) signal, in turn and again, with these intervals before them.

    As in a real heart, a short interval shortens the T wave and not the QRS, and the next P wave may fall on it.
    Returns the new signal, and its beats' times in seconds.
    """
    peaks = peaks[(peaks > fs) & (peaks < len(signal_mv) - fs)].astype(int)
    times_s = np.cumsum(rr_s)
    result = np.zeros((round((times_s[-1] + _AFTER_S) * fs) + 1, signal_mv.shape[1]), np.float32)
    around = np.arange(-round(_BEFORE_S * fs) - 1, round(_AFTER_S * fs) + 2)
    beats = [CubicSpline(around / fs, signal_mv[peak + around]) for peak in peaks[:40]]
    for number, (time_s, interval_s) in enumerate(zip(times_s, rr_s, strict=True)):
        end_s = _AFTER_S * min(np.sqrt(interval_s / 0.8), 1)
        at = np.arange(max(int(np.ceil((time_s - _BEFORE_S) * fs)), 0), int((time_s + end_s) * fs))
        since_s = at / fs - time_s
        source_s = np.interp(since_s, [-_BEFORE_S, _QRS_END_S, end_s], [-_BEFORE_S, _QRS_END_S, _AFTER_S])
        wave = beats[number % len(beats)](source_s)
        fade = (np.minimum(since_s + _BEFORE_S, end_s - since_s) / _FADE_S).clip(0, 1)
        result[at] += (wave - np.linspace(wave[0], wave[-1], len(wave))) * fade[:, None]
    return result, times_s


def clear_beats(peaks: np.ndarray, is_wanted: np.ndarray, fs: float) -> np.ndarray:
    """The peaks of the wanted beats that no other beat crowds."""
    gaps_s = np.diff(peaks, prepend=peaks[0], append=peaks[-1]) / fs
    return peaks[is_wanted & (gaps_s[:-1] > 0.42) & (gaps_s[1:] > 0.6)]


def smooth_rise(random: np.random.Generator, top_bpm: float, rise_s: float) -> np.ndarray:
    """Intervals in s: a minute at rest, a rise to the top, a minute there, and a fall that takes twice as long."""
    knots_s = np.cumsum([0, 60, rise_s, 60, 2 * rise_s, 30])
    rest_bpm = random.uniform(60, 85)
    rr_s, now_s = [], 0.0
    while now_s < knots_s[-1]:
        bpm = np.interp(now_s, knots_s, [rest_bpm, rest_bpm, top_bpm, top_bpm, rest_bpm, rest_bpm])
        rr_s.append(60 / bpm * np.exp(random.normal(0, 0.01)))
        now_s += rr_s[-1]
    return np.array(rr_s)
