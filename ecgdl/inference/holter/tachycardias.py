"""Which of a recording's beats are in a tachycardia. Every array but the signal is shaped (beats,)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl.inference.holter.detection import Candidates
from ecgdl.inference.holter.leads import FS
from ecgdl.processing.gaps import true_spans, within
from ecgdl.processing.running import running_mean, running_quantile

FAST_S = 0.6  # a shorter interval is a rate of over 100 a minute

# Logits of the detector that a beat is ventricular.
_PERHAPS_WIDE, _NOT_NARROW, _SURELY_WIDE, _WIDER = -4.0, -2.0, 3.0, 3.0
_REACH = 8  # beats to either side
_LONG_RUN, _COMPARED = 16, 24  # beats
_ALIKE, _UNLIKE = 0.85, 0.8  # correlations of two shapes of QRS
_SUDDEN = 0.88  # the first intervals of a run, as a share of those before it
_HALF_QRS, _MOST_LAG = 12, 5  # samples

_LEAST_VT_BEATS = 3
_LEAST_SVT_S = 10.0
_MOST_SLOWING = 1.25  # an interval, as a multiple of the run's shorter ones
_MOST_UNEVENNESS = 0.05
_FIRST_BEATS, _LEAST_SHARE_OF_SVEB = 20, 0.3


def intervals_before(peaks: np.ndarray) -> np.ndarray:
    """In seconds, from one or more peaks at `FS` Hz. The first beat takes the second's."""
    rr_s = np.diff(peaks).clip(min=1) / FS
    return np.append(rr_s[0] if len(rr_s) else 1.0, rr_s)


def in_sustained_vt(signal_mv: np.ndarray, beats: Candidates, spans: np.ndarray) -> np.ndarray:
    """The beats of a VT so long that the labeller would take them for the patient's usual beat.

    Wide and fast beats are VT, unless the patient's slower beats have the same shape. So is a fast run that starts at
    once, with another and wider shape than the beats before it.

    Args:
        spans: The (spans, 2) samples whose waveform looks like VT.
    """
    if not len(beats.peaks):
        return np.zeros(0, bool)
    peaks, wide, rr_s = beats.peaks, beats.ventricular, intervals_before(beats.peaks)
    is_fast = running_quantile(rr_s, _REACH, 0.5) < FAST_S
    is_inside = within(spans, peaks, peaks) | (is_fast & (running_quantile(wide, _REACH, 0.25) > _SURELY_WIDE))
    is_inside &= wide > _NOT_NARROW

    slow = np.flatnonzero(~is_fast & ~is_inside & (wide < _SURELY_WIDE))
    for first, stop in true_spans(is_inside) if len(slow) >= _COMPARED else ():
        usual = slow[max(np.searchsorted(slow, first) - _COMPARED, 0) :][:_COMPARED]
        is_inside[first:stop] = _likeness(signal_mv, peaks[first:stop], peaks[usual]) < _ALIKE

    for first, stop in true_spans(is_fast & (running_quantile(wide, 2, 0.5) > _PERHAPS_WIDE), _LONG_RUN):
        own, before = slice(first, stop), slice(max(first - _COMPARED, 0), first)
        if first < _REACH or np.median(wide[own]) < np.median(wide[before]) + _WIDER:
            continue
        if np.median(rr_s[own][:_REACH]) < _SUDDEN * rr_s[before][-_REACH:].mean():
            is_inside[own] |= _likeness(signal_mv, peaks[own], peaks[before]) < _UNLIKE
    return is_inside


def _likeness(signal_mv: np.ndarray, peaks: np.ndarray, other_peaks: np.ndarray) -> float:
    """The correlation of the median QRS of two sets of beats, over all leads and at the best lag."""

    def median_qrs(some: np.ndarray, half: int) -> np.ndarray:
        at = np.rint(some[:: len(some) // _COMPARED + 1, None]).astype(np.int64) + np.arange(-half, half + 1)
        return np.median(signal_mv[at.clip(0, len(signal_mv) - 1)], axis=0)

    def unit(waves: np.ndarray) -> np.ndarray:
        """Of (lags, leads, samples) waves."""
        waves = waves - waves.mean(axis=2, keepdims=True)
        return waves / (np.linalg.norm(waves, axis=(1, 2), keepdims=True) + 1e-9)

    shifted = sliding_window_view(median_qrs(peaks, _HALF_QRS + _MOST_LAG), 2 * _HALF_QRS + 1, axis=0)
    return float((unit(shifted) * unit(median_qrs(other_peaks, _HALF_QRS).T[None])).sum(axis=(1, 2)).max())


def in_ventricular_tachycardia(rr_s: np.ndarray, is_veb: np.ndarray, is_sustained: np.ndarray) -> np.ndarray:
    """Three or more VEBs in a row, at over 100 a minute.

    Args:
        rr_s: The interval before each beat. It is infinite where no run may go on.
        is_sustained: What `in_sustained_vt` gives. There, a long interval is a missed beat.
    """
    is_inside = np.zeros(len(rr_s), bool)
    for first, stop in true_spans(is_veb[:-1] & is_veb[1:] & np.isfinite(rr_s[1:]), _LEAST_VT_BEATS - 1):
        own_s = rr_s[first + 1 : stop + 1]
        typical_s = running_mean(own_s, 4) if len(own_s) > 8 else np.full(len(own_s), own_s.mean())
        is_fast = (typical_s < FAST_S) | is_sustained[first + 1 : stop + 1]
        for start, end in first + true_spans(is_fast, _LEAST_VT_BEATS - 1):
            is_inside[start : end + 1] = True
    return is_inside


def in_supraventricular_tachycardia(rr_s: np.ndarray, is_sudden: np.ndarray, is_sveb: np.ndarray) -> np.ndarray:
    """Ten seconds or more of even beats at over 100 a minute, which start or end at once, and start as SVEB."""
    is_inside, keeps_up = np.zeros((2, len(rr_s)), bool)
    typical_s = running_quantile(rr_s, 1, 0.5)
    # The sinus beats on one side may be faster than those on the other, and so seem a part of the run.
    for first, stop in true_spans(is_sudden, _LONG_RUN):
        longest_s = _MOST_SLOWING * np.quantile(rr_s[first:stop], 0.25)
        keeps_up[first:stop] = (typical_s[first:stop] < longest_s) | is_sveb[first:stop]
    for first, stop in true_spans(keeps_up, _LONG_RUN):
        own_s = rr_s[first:stop]
        is_ectopic = max(is_sveb[first:stop][:_FIRST_BEATS].mean(), is_sveb[first:stop].mean()) > _LEAST_SHARE_OF_SVEB
        is_inside[first:stop] = is_ectopic and own_s.sum() >= _LEAST_SVT_S and is_even_and_fast(own_s)
    return is_inside


def unevenness(intervals: np.ndarray) -> float:
    """The median change of the logarithm of the interval, from one beat to the next. Any unit gives the same."""
    return float(np.median(np.abs(np.diff(np.log(intervals)))))


def is_even_and_fast(rr_s: np.ndarray) -> bool:
    return bool(np.median(rr_s) < FAST_S and unevenness(rr_s) < _MOST_UNEVENNESS)
