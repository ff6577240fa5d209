"""QRS detection: sleepecg's Pan-Tompkins detector, made blind to polarity and checked against an envelope."""

import numpy as np

from ecgdl._support.threads import in_threads
from ecgdl.errors import InputError
from ecgdl.processing.blocks import Block, blocks, bridged
from ecgdl.processing.events import nearest_events
from ecgdl.processing.filters import BandPass, low_pass, odd_ended_band_pass
from ecgdl.processing.running import median, running_swing
from ecgdl.processing.t_waves import QRS_BAND, without_tall_t_waves

# Raise this with any change that can move, add or drop a beat: it is in the hash of experiments that detect beats.
DETECTOR_VERSION = 2
MIN_FS = 62.5  # the detector filters up to 30 Hz
MIN_QRS_MV = 0.02

_BLOCK_S, _MARGIN_S = 120.0, 10.0
_REFRACTORY_S = 0.24
_T_WAVE_S = 0.36
_PEAK_BAND = BandPass(2.0, 30.0)
# The settings of sleepecg's detector, which are those of Pan and Tompkins (1985) but for the band.
_BAND_HZ = (5.0, 30.0)
_SLOPE_WEIGHTS = np.array([-1.0, -2.0, 0.0, 2.0, 1.0])
_WINDOW_S = 0.15


def detect_qrs(lead_mv: np.ndarray, fs: float) -> np.ndarray:
    """Find the R peaks of one lead. A signal and its negative give the same peaks.

    Args:
        lead_mv: Millivolts, shaped (samples,), of any length. NaN marks a missing sample.
        fs: The sampling rate in Hz, at least 62.5.

    Returns:
        Rising sample numbers, shaped (beats,). Noise can give false beats: see `quality.find_beats`.
    """
    if np.ndim(lead_mv) != 1:
        raise InputError(f"QRS detection takes one lead, shaped (samples,). Received shape {np.shape(lead_mv)}.")
    if not fs >= MIN_FS:
        raise InputError(f"QRS detection needs a sampling rate of at least {MIN_FS:g} Hz. Received {fs:g} Hz.")

    def peaks_of(block: Block) -> np.ndarray:
        peaks = _detect(bridged(lead_mv[block.wide]), float(fs)) + block.first
        # A beat on a seam may be placed on either side of it by either block, so both look a little past it.
        return peaks[(peaks >= block.start - 0.1 * fs) & (peaks < block.stop + 0.1 * fs)]

    # Fresh thresholds in each block also keep one large artefact from blinding the detector for long.
    found = in_threads(peaks_of, blocks(len(lead_mv), round(_BLOCK_S * fs), round(_MARGIN_S * fs)))
    peaks = np.sort(np.concatenate(found))
    return peaks[np.diff(peaks, prepend=-fs) > _REFRACTORY_S / 2 * fs]


def around(lead: np.ndarray, peaks: np.ndarray, half: int) -> np.ndarray:
    """The samples within `half` of each peak, shaped (peaks, 2 * half + 1). The end samples repeat."""
    # `np.take` would first copy a lead that is one column of several.
    return lead[(peaks[:, None] + np.arange(-half, half + 1)).clip(0, len(lead) - 1)]


def _detect(lead: np.ndarray, fs: float) -> np.ndarray:
    from scipy.signal import resample_poly

    if len(lead) < 0.1 * fs or np.ptp(lead) < MIN_QRS_MV:
        return np.empty(0, np.int64)
    centred = lead - median(lead)
    band = QRS_BAND.apply_lead(centred, fs)
    lead = without_tall_t_waves(centred, band, fs)
    # Finding a beat takes no more than 300 Hz. Only placing its peak gains from a higher rate.
    step = max(1, int(fs // 300))
    coarse = resample_poly(lead, 1, step, padtype="edge") if step > 1 else lead
    if coarse is not centred:
        band = QRS_BAND.apply_lead(coarse, fs / step)
    humps = _humps(coarse, band, fs / step)
    return _on_r_peak(lead, humps * step, fs) if len(humps) else humps


def _humps(lead: np.ndarray, band: np.ndarray, fs: float) -> np.ndarray:
    """The middle of each QRS complex, given the lead and what `QRS_BAND` leaves of it."""
    from scipy import signal

    swing = running_swing(band, round(0.1 * fs) | 1)
    # Slope times swing, after Khamis et al. (2016): wide ventricular beats keep their height.
    envelope = np.sqrt(_blurred(np.abs(np.gradient(band)) * swing, 0.035 * fs))
    humps = signal.find_peaks(np.pad(envelope, 1), distance=round(_REFRACTORY_S * fs))[0] - 1
    humps = humps[swing[humps] >= MIN_QRS_MV]
    if not len(humps):
        return humps
    humps = _nearest(humps, _candidates(lead, fs), 0.15 * fs)
    return _plausible(humps, envelope, fs) if len(humps) else humps


def _blurred(values: np.ndarray, deviation: float) -> np.ndarray:
    """SciPy's `gaussian_filter1d`, up to rounding, in half the time."""
    reach = int(4 * deviation + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return np.correlate(np.pad(values, reach, mode="symmetric"), weights / weights.sum())


def _candidates(lead: np.ndarray, fs: float) -> np.ndarray:
    # sleepecg favours steep, upright beats. So wide and narrow ones are evened out, and both signs are tried.
    # Its C code takes the first two seconds for granted, so the end is padded.
    smooth = np.pad(low_pass(lead, fs, 15.0), (0, round(2.5 * fs)), mode="edge")
    peaks = beats_of_either_sign(smooth, fs)
    return peaks[peaks < len(lead)]


def _nearest(humps: np.ndarray, candidates: np.ndarray, reach: float) -> np.ndarray:
    nearest = humps[nearest_events(humps, candidates)]
    return np.unique(nearest[np.abs(nearest - candidates) <= reach])


def _plausible(humps: np.ndarray, envelope: np.ndarray, fs: float) -> np.ndarray:
    """Drop what a search back finds in a pause, and the P and T waves beside a much larger beat."""
    height = envelope[humps]
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(height, 7, mode="reflect"), 15)
    humps = humps[height > 0.15 * np.percentile(neighbours, 70, axis=1)]
    height, close = envelope[humps], np.diff(humps) < _T_WAVE_S * fs
    dwarfed = np.zeros(len(humps), bool)
    dwarfed[1:] |= close & (height[1:] < 0.5 * height[:-1])
    dwarfed[:-1] |= close & (height[:-1] < 0.5 * height[1:])
    return humps[~dwarfed]


def _on_r_peak(lead: np.ndarray, humps: np.ndarray, fs: float) -> np.ndarray:
    half = round(0.06 * fs)
    shapes = around(_PEAK_BAND.apply_lead(lead, fs), humps, half)
    if np.median(shapes.max(axis=1) + shapes.min(axis=1)) < 0:
        shapes = -shapes
    # Keeping to the usual direction stops the mark from hopping between R and S of like size.
    offsets = np.maximum(shapes, -0.6 * shapes).argmax(axis=1) - half
    return np.clip(humps + offsets, 0, len(lead) - 1)


def beats_of_either_sign(lead: np.ndarray, fs: float) -> np.ndarray:
    """What `sleepecg.detect_heartbeats` finds in a (samples,) lead of over 2 s, and then in its negative.

    Only its last stage, the thresholds, depends on the sign. So the stages before it, which take most of the time,
    run once. That needs two of sleepecg's private functions, and a test holds the result to the public one's.
    """
    import sleepecg

    try:
        from sleepecg._heartbeat_detection import _squared_moving_integration, _thresholding
    except ImportError:
        is_shared = False
    else:
        is_shared = lead[0] != lead[1]  # sleepecg has a rule of its own for a flat start
    if not is_shared:
        return np.concatenate([sleepecg.detect_heartbeats(signed, fs) for signed in (lead, -lead)])

    band = np.ascontiguousarray(odd_ended_band_pass(lead, fs, _BAND_HZ))
    energy = _squared_moving_integration(np.correlate(band, _SLOPE_WEIGHTS, "same"), int(_WINDOW_S * fs))
    return np.concatenate([np.flatnonzero(_thresholding(signed, energy, fs)) for signed in (band, -band)])
