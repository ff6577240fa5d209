"""A stretch of real sinus rhythm, played in another rhythm. Signals are mV, shaped (samples, leads)."""

import numpy as np

from ecgdl.context.table import median_beat
from ecgdl.models.training.simulation.rhythms import ATRIAL, FIBRILLATION, SINUS, VENTRICULAR

BEFORE_S, AFTER_S = 0.14, 0.42  # of a ventricular beat that is laid into the signal
_P_FROM_S, _P_TO_S = 0.28, 0.06  # before the R peak
_QRS_S = 0.09
_LEAD_IN_S = 1.5


def replay(
    source: np.ndarray,
    fs: float,
    source_s: np.ndarray,
    around_s: np.ndarray,
    origin: np.ndarray,
    rr_s: np.ndarray,
    ventricular: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The new signal, and the time of each of its beats.

    Args:
        source_s: The R peaks of normal beats in `source`, one for each new beat.
        around_s: The real intervals before and after each of them, shaped (beats, 2).
        origin: Where each new beat starts in the heart; `rr_s` is the interval before it.
        ventricular: Real beats from `BEFORE_S` before their peak to `AFTER_S` after, shaped (beats, samples, leads).
    """
    peak_s = _LEAD_IN_S + np.cumsum(rr_s) - rr_s[0]
    p_wave = _p_wave(source, fs, source_s)
    source = source.copy()
    _add(source, fs, source_s - _P_FROM_S, -p_wave)
    signal = _retimed(source, fs, source_s, around_s, peak_s)

    if (origin == VENTRICULAR).any():
        _lay_in(signal, fs, peak_s[origin == VENTRICULAR] - BEFORE_S, ventricular, random)
    _add(signal, fs, peak_s[origin == SINUS] - _P_FROM_S, p_wave)
    ectopic = _ectopic_p(p_wave, fs, random)
    _add(signal, fs, peak_s[origin == ATRIAL] - _P_FROM_S + random.uniform(-0.03, 0.04), ectopic)
    if (origin == FIBRILLATION).any():
        time_s = np.arange(len(signal)) / fs
        during = np.interp(time_s, peak_s, origin == FIBRILLATION)
        speed = random.uniform(4.5, 8) * (1 + 0.2 * np.interp(time_s, peak_s, random.normal(size=len(peak_s))))
        waves = np.sin(2 * np.pi * np.cumsum(speed) / fs) * during * random.uniform(0, 0.35)
        signal += (waves[:, None] * np.ptp(p_wave, axis=0)).astype(np.float32)
    return signal, peak_s


def reshaped(
    source: np.ndarray, fs: float, source_s: np.ndarray, other: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """`source`, with a stretch of its beats moved towards another normal beat, as by posture or conduction."""
    own = median_beat(source, (source_s + (AFTER_S - BEFORE_S) / 2) * fs, len(other))
    time_s = np.arange(len(other))[:, None] / fs
    fade = np.clip(np.minimum(time_s - 0.05, time_s[::-1]) / 0.04, 0, 1)
    change = (other * random.choice([-1, 1]) - own) * random.uniform(0.3, 1)
    source, first = source.copy(), random.integers(len(source_s))
    _add(
        source, fs, source_s[first:][: random.integers(10, len(source_s) // 2)] - BEFORE_S, (change - change[0]) * fade
    )
    return source


def _p_wave(source: np.ndarray, fs: float, source_s: np.ndarray) -> np.ndarray:
    samples = round((_P_FROM_S - _P_TO_S) * fs)
    wave = median_beat(source, np.rint((source_s - _P_FROM_S) * fs) + samples / 2, samples)
    return wave - np.linspace(wave[0], wave[-1], samples, dtype=np.float32)


def _ectopic_p(p_wave: np.ndarray, fs: float, random: np.random.Generator) -> np.ndarray:
    """Anything from nearly the sinus P wave to an inverted, a two-humped or no wave."""
    time_s = np.arange(len(p_wave)) / fs
    hump = np.exp(-0.5 * ((time_s - random.uniform(0.06, 0.16)) / random.uniform(0.012, 0.025)) ** 2)
    return p_wave * random.uniform(-0.8, 1.1) + hump[:, None] * np.ptp(p_wave, axis=0) * random.normal(0, 0.5)


def _retimed(
    source: np.ndarray, fs: float, source_s: np.ndarray, around_s: np.ndarray, peak_s: np.ndarray
) -> np.ndarray:
    """Each QRS keeps its speed, the T wave hurries if the next beat is near, and the rest is stretched to fit."""
    from scipy.signal import resample_poly

    rr_s = np.diff(peak_s, append=peak_s[-1] + _LEAD_IN_S)
    last_t_end_s, t_end_s = np.minimum(0.6 * around_s, 0.45).T
    ends = {"new": np.minimum(t_end_s, rr_s - _QRS_S - 0.01), "old": t_end_s}
    # The source may skip beats. So each beat brings the quiet stretch before itself, and is joined to the last.
    quiet_s = np.minimum(around_s[:, 0] - last_t_end_s, 0.35)
    begins = {"new": np.append(_LEAD_IN_S, (rr_s - ends["new"])[:-1] - 1e-6), "old": quiet_s}
    new, old = (
        np.stack([at - begins[side], at - _QRS_S, at + _QRS_S, at + ends[side]], axis=1)
        for side, at in (("new", peak_s), ("old", source_s))
    )
    fine = resample_poly(source, 3, 1, axis=0)
    time_s = np.arange(round((peak_s[-1] + _LEAD_IN_S) * fs)) / fs
    at, grid = np.interp(time_s, new.ravel(), old.ravel()) * fs * 3, np.arange(len(fine))
    leads = []
    for lead in fine.T:
        steps = np.interp(np.roll(old[:, 3], 1) * fs * 3, grid, lead) - np.interp(old[:, 0] * fs * 3, grid, lead)
        joins = np.zeros(new.shape)
        joins[1:, 0] = steps[1:]
        leads.append(np.interp(at, grid, lead) + np.interp(time_s, new.ravel(), joins.ravel()))
    return np.stack(leads, axis=1).astype(np.float32)


def _lay_in(signal: np.ndarray, fs: float, start_s: np.ndarray, beats: np.ndarray, random: np.random.Generator) -> None:
    """Replace what is there, fading in and out."""
    samples = beats.shape[1]
    fade = np.minimum(1, np.minimum(np.arange(samples) / (0.04 * fs), np.arange(samples)[::-1] / (0.06 * fs)))[:, None]
    for start in np.rint(start_s * fs).astype(int):
        old, beat = signal[start : start + samples], beats[random.integers(len(beats))]
        old += fade * (beat - beat[0] + old[0] - old)


def _add(signal: np.ndarray, fs: float, start_s: np.ndarray, wave: np.ndarray) -> None:
    at = np.rint(start_s * fs).astype(int)[:, None] + np.arange(len(wave))
    signal[at.clip(0, len(signal) - 1)] += wave
