"""Each beat's shape against the record's dominant beat. Nothing here depends on the lead's polarity."""

import math
from dataclasses import dataclass

import numpy as np

from ecgdl.processing.filters import BandPass
from ecgdl.processing.running import running_mean, running_quantile

MOST_LAG_S = 0.08
TINY_MV = 1e-4
# The parts of a beat's wave, which starts 0.32 s before its peak and has a sample every 8 ms.
P, QRS, T = slice(6, 33), slice(30, 53), slice(55, 90)  # -0.27 to -0.06 s, -0.08 to 0.1 s, 0.12 to 0.39 s

_STEP_S = 0.008
_TIME_S = np.arange(-40, 56) * _STEP_S
_FINE_FS = 350
_BAND = BandPass(0.67, 35.0)
_ALIKE = 0.9
_CANDIDATES = 300


@dataclass(frozen=True, eq=False)
class ComparedBeats:
    """The beats of one stretch of a lead, compared with its dominant beat. Arrays are shaped (beats,).

    Attributes:
        alike: Whether a beat has the dominant QRS shape.
        lag_s: How far after its mark a beat fits the dominant one best; 0 for a beat of another shape.
        typical: The indices of the beats whose median is the dominant beat.
    """

    columns: dict[str, np.ndarray]
    alike: np.ndarray
    lag_s: np.ndarray
    typical: np.ndarray


def compare_shapes(lead_mv: np.ndarray, fs: float, peak_s: np.ndarray, rr_s: np.ndarray) -> ComparedBeats:
    """Compare the beats at `peak_s`, given the interval `rr_s` before each."""
    from scipy.signal import resample_poly

    # Straight lines between samples would blunt a narrow QRS at a low rate.
    up = math.ceil(_FINE_FS / fs)
    lead, fs = resample_poly(_BAND.apply_lead(np.asarray(lead_mv, float), fs), up, 1).astype(np.float32), fs * up
    typical = _typical(_sampled(lead, fs, peak_s, _TIME_S[QRS]), rr_s)
    dominant = np.median(_sampled(lead, fs, peak_s[typical], _TIME_S), axis=0)
    likeness, lag_s = _best_fit(lead, fs, peak_s, dominant[QRS])
    alike, beats = likeness > _ALIKE, _sampled(lead, fs, peak_s + lag_s, _TIME_S)

    size = _spread(dominant[QRS]) + TINY_MV
    weight = alike + 0.01
    local = running_mean(beats * weight[:, None], 12) / running_mean(weight, 12)[:, None]
    previous = np.abs(np.arange(len(beats)) - 1).clip(max=len(beats) - 1)  # for the first beat, the second
    qrs_distance, t_distance = (_spread(beats[:, part] - local[:, part]) / size + 0.02 for part in (QRS, T))
    p, p_local, p_dominant = (_detrended(waves[..., P]) for waves in (beats, local, dominant))
    p_distance = _spread(p - p_dominant) + 0.01 * size
    p_likeness = _correlation(p, p_local)
    width = _width_s(beats[:, QRS.start - 4 : QRS.stop + 4])
    columns = {
        "qrs_likeness": stretched(likeness),
        "qrs_like_local": stretched(_correlation(beats[:, QRS], local[:, QRS])),
        "qrs_like_previous": stretched(_correlation(beats[:, QRS], beats[previous, QRS])),
        "qrs_distance": np.log(qrs_distance / 0.2),
        "qrs_surprise": against_usual(qrs_distance),
        "qrs_size": 2 * np.log((_spread(beats[:, QRS]) + TINY_MV) / size),
        "qrs_width": 3 * np.log(width / 0.06),
        "qrs_widening": 3 * np.log(width / np.median(width[typical])),
        "t_likeness": _correlation(beats[:, T], dominant[T]),
        "t_surprise": against_usual(t_distance),
        "p_likeness": _correlation(p, p_dominant),
        "p_like_local": p_likeness,
        "p_like_previous": _correlation(p, p[previous]),
        "p_surprise": against_usual(p_distance),
        "p_size": np.log((_spread(p) + 0.01 * size) / (_spread(p_dominant) + 0.01 * size)),
        "p_local_size": np.log(_spread(p_local) / size / 0.05 + 0.1),
        "p_consistency": 2 * running_mean(p_likeness * weight, 12) / running_mean(weight, 12) - 1,
        "p_repeats": _p_repeats(beats, alike & (rr_s >= running_quantile(rr_s, 8, 0.6))),
        "noise": np.log(_spread(np.diff((beats - local)[:, T])) / size / 0.02 + 0.1),
        "amplitude": np.log(_spread(beats[:, QRS]) / 0.3 + 0.01),
    }
    return ComparedBeats(columns, alike, lag_s, typical)


def _best_fit(lead: np.ndarray, fs: float, peak_s: np.ndarray, qrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each beat's correlation with `qrs`, and its lag. A mark may hop from R to S, and that is no new shape."""
    half = _STEP_S / 2
    lags_s = np.arange(-round(MOST_LAG_S / half), round(MOST_LAG_S / half) + 1) * half
    wide = _sampled(lead, fs, peak_s, _TIME_S[QRS.start] + lags_s[0] + np.arange(len(lags_s) + 2 * len(qrs)) * half)
    fits = np.stack([_unit(wide[:, at::2][:, : len(qrs)]) @ _unit(qrs) for at in range(len(lags_s))], axis=1)
    # Far from the mark, only a close fit counts: some part of a ventricular beat always fits a little.
    fits[(np.abs(lags_s) > 0.025) & (fits < 0.85)] = -1
    likeness = fits.max(axis=1)
    return likeness, lags_s[fits.argmax(axis=1)] * (likeness > 0.7)


def _p_repeats(beats: np.ndarray, late: np.ndarray) -> np.ndarray:
    """How alike the P waves of late beats are. Before an early beat, the last T wave would pass for one."""
    at = np.flatnonzero(late)
    if len(at) < 2:
        return np.zeros(len(beats))
    p = _detrended(beats[at, P.start + 2 : P.stop - 3])
    return 2 * np.interp(np.arange(len(beats)), at[1:], running_mean(_correlation(p[1:], p[:-1]), 5)) - 1


def _typical(qrs: np.ndarray, rr_s: np.ndarray) -> np.ndarray:
    """The later half of the beats whose shape fills the most time. Ectopic beats come early, so they weigh less."""
    some = np.unique(np.linspace(0, len(qrs) - 1, _CANDIDATES).round().astype(int))
    shapes = _unit(qrs[some])
    alike = (shapes @ shapes.T > _ALIKE) | np.eye(len(some), dtype=bool)
    members = some[alike[np.argmax(alike @ rr_s[some])]]
    return members[rr_s[members] >= np.median(rr_s[members])]


def _sampled(lead: np.ndarray, fs: float, peak_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    at = np.clip((peak_s[:, None] + time_s) * fs, 0, len(lead) - 1)
    first = at.astype(np.int64)
    return lead[first] + (at - first).astype(np.float32) * (lead.take(first + 1, mode="clip") - lead[first])


def _spread(waves: np.ndarray) -> np.ndarray:
    return waves.std(axis=-1)


def _unit(waves: np.ndarray) -> np.ndarray:
    waves = waves - waves.mean(axis=-1, keepdims=True)
    return waves / (np.linalg.norm(waves, axis=-1, keepdims=True) + 1e-9)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (_unit(first) * _unit(second)).sum(axis=-1)


def stretched(correlation: np.ndarray) -> np.ndarray:
    """Most of what matters in a QRS correlation happens above 0.9."""
    return -np.log((1.005 - correlation) / 0.1) / 2


def against_usual(distance: np.ndarray, reach: int = 32) -> np.ndarray:
    """The logarithm of each beat's distance over what is usual within `reach` beats."""
    return np.log(distance / running_quantile(distance, reach, 0.3))


def _detrended(waves: np.ndarray) -> np.ndarray:
    ramp = _unit(np.arange(waves.shape[-1], dtype=float))
    return waves - (waves @ ramp)[..., None] * ramp


def _width_s(qrs: np.ndarray) -> np.ndarray:
    """How long the complex would last if it were equally steep throughout."""
    slope = np.abs(np.diff(qrs)) + TINY_MV / 10
    return _STEP_S * slope.sum(axis=1) ** 2 / (slope**2).sum(axis=1) / 2
