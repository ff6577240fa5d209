"""P waves that pass for beats when no QRS complex follows them, as in ventricular standstill."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl.processing.gaps import true_spans
from ecgdl.processing.running import swings

_LEAST_WAIT_S = 3.0  # a detector lowers its threshold that far only after some seconds without a beat
_HALF_QRS_S = 0.06
_FAINT, _TINY = 0.4, 0.2  # of the usual height
_USUAL_PERCENTILE, _USUAL_BEATS = 80, 601
_TEMPLATE_BEATS = 8  # to either side
_HALF_WAVE_S = 0.08
_P_WAVE_LIES_S = (-0.4, -0.03)  # from the R peak
_STEP_S = 0.008
_MOST_UNEXPLAINED = 0.3  # the share of a wave's energy in which it may differ from the usual P wave


def lone_p_waves(
    signal_mv: np.ndarray, fs: float, peaks: np.ndarray, is_doubted: np.ndarray | bool = False
) -> np.ndarray:
    """Which detections are P waves that would hide a pause, shaped (peaks,).

    Such a detection is far smaller than the beats around it, and has the shape and size of their P wave. If it is
    tiny and the detector doubts it, its shape does not matter.

    Args:
        signal_mv: Finite, shaped (samples, leads).
        peaks: Rising sample numbers.
        is_doubted: Whether the detector doubts each, if it can tell.
    """
    from scipy.ndimage import percentile_filter

    is_p_wave = np.zeros(len(peaks), bool)
    if not len(peaks):
        return is_p_wave
    half = round(_HALF_QRS_S * fs)
    edges = np.column_stack([peaks - half, peaks + half]).clip(0, len(signal_mv) - 1).ravel()
    heights = sum(swings(lead, edges)[::2] for lead in signal_mv.T)
    usual = percentile_filter(heights, _USUAL_PERCENTILE, min(_USUAL_BEATS, len(peaks)), mode="reflect")
    is_faint = heights < _FAINT * usual
    is_negligible = is_doubted & (heights < _TINY * usual)
    beats = peaks[~is_faint]
    bounds = np.concatenate([[0], peaks, [len(signal_mv)]])
    for first, stop in true_spans(is_faint):
        if bounds[stop + 1] - bounds[first] < _LEAST_WAIT_S * fs:
            continue
        place = np.searchsorted(beats, peaks[first])
        nearby = beats[max(place - _TEMPLATE_BEATS, 0) : place + _TEMPLATE_BEATS]
        is_p_wave[first:stop] = is_negligible[first:stop] | _match_p_wave(signal_mv, fs, peaks[first:stop], nearby)
    return is_p_wave


def _match_p_wave(signal_mv: np.ndarray, fs: float, waves: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Whether each wave is like the P wave of these beats. None is, unless most are and the beats agree on it."""
    from scipy.signal import detrend

    def cut(peaks: np.ndarray, start_s: float, stop_s: float) -> np.ndarray:
        """Shaped (peaks, leads, steps), and smoothed over three steps."""
        offsets = np.rint(np.arange(start_s, stop_s, _STEP_S) * fs).astype(np.int64)
        pieces = signal_mv[(peaks[:, None] + offsets).clip(0, len(signal_mv) - 1)].transpose(0, 2, 1)
        return sliding_window_view(pieces, 3, axis=2).mean(axis=3)

    shapes = detrend(cut(waves, -_HALF_WAVE_S, _HALF_WAVE_S))
    # Each place before the R peak where the P wave may lie, shaped (places, beats, leads, steps).
    places = detrend(sliding_window_view(cut(beats, *_P_WAVE_LIES_S), shapes.shape[2], axis=2)).transpose(2, 0, 1, 3)
    templates = np.median(places, axis=1)
    unexplained = np.array([_unexplained(shapes, template) for template in templates])
    best = np.median(unexplained, axis=1).argmin()
    of_waves, of_beats = unexplained.min(axis=0), _unexplained(places[best], templates[best])
    is_standstill = max(np.median(of_waves), np.median(of_beats)) < _MOST_UNEXPLAINED
    return is_standstill & (of_waves < 1)


def _unexplained(shapes: np.ndarray, template: np.ndarray) -> np.ndarray:
    """The share of the energy of each (leads, steps) shape that is left when the template is taken away."""
    energy = np.square(shapes).sum(axis=(1, 2))
    return np.square(shapes - template).sum(axis=(1, 2)) / np.maximum(energy, 1e-12)
