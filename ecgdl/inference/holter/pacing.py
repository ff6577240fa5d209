"""Whether a pacemaker drives the ventricles: a wide QRS follows a sharp spike, or comes as evenly as a clock."""

import numpy as np

from ecgdl.inference.scratch import copied
from ecgdl.processing.running import running_mean

_MOST_BEATS = 200  # spread over the recording
_HALF_PIECE_S, _SMOOTHING_S = 0.36, 0.02
# From a beat's largest wave.
_BEFORE_S, _QRS_S, _AFTER_S = (-0.17, -0.04), (-0.025, 0.08), (0.08, 0.22)
_LATEST_SPIKE_S = -0.068  # a later one may be the sharp start of a bundle branch block
_LEAST_WIDTH_S = 0.07  # at half its height
_LEAST_SHARE, _LEAST_BEATS = 0.25, 5

_CLOCK_BEATS, _CLOCK_REACH = 300, 4
_CLOCK_RANGE_S, _CLOCK_TOLERANCE = (0.6, 1.25), 0.008


def looks_paced(raw_mv: np.ndarray, fs: float, peaks: np.ndarray) -> bool:
    """Whether a quarter or more of the beats do. The signal is as recorded, since filters blunt a spike.

    Args:
        raw_mv: Shaped (samples, leads).
        peaks: The samples of the beats.
    """
    half = round(_HALF_PIECE_S * fs)
    peaks = peaks[(peaks >= half) & (peaks < len(raw_mv) - half)]
    if len(peaks) < _LEAST_BEATS:
        return False
    some = slice(None, None, len(peaks) // _MOST_BEATS + 1)
    # One by one, since a single index would bring pages from all over a long recording into memory at once.
    pieces = np.stack([copied(raw_mv[peak - half : peak + half + 1]) for peak in peaks[some]], axis=1)
    is_wide, has_spike = _wide_and_spiked(pieces, fs)
    is_paced = is_wide & (has_spike | _keeps_time(peaks / fs)[some])
    return bool(is_paced.sum() >= max(_LEAST_SHARE * len(is_paced), _LEAST_BEATS))


def _wide_and_spiked(pieces: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """For each beat of (samples, beats, leads) pieces."""
    time_s, each = (np.arange(len(pieces)) - len(pieces) // 2) / fs, np.arange(pieces.shape[1])
    size = np.linalg.norm(running_mean(pieces - np.median(pieces, axis=0), round(_SMOOTHING_S * fs)), axis=2)
    largest = np.where(np.abs(time_s[:, None]) < 0.1, size, 0).argmax(axis=0)
    height, since_s = size[largest, each], time_s[:, None] - time_s[largest]
    width_s = ((size > height / 2) & (np.abs(since_s) < 0.1)).sum(axis=0) / fs

    sharpness = np.pad(np.linalg.norm(np.diff(pieces, 2, axis=0), axis=2), [(1, 1), (0, 0)])
    before, qrs, after = (
        sharpness * ((since_s >= start_s) & (since_s < end_s)) for start_s, end_s in (_BEFORE_S, _QRS_S, _AFTER_S)
    )
    spike = before.argmax(axis=0)
    stands_out = before[spike, each] > np.maximum(qrs.max(axis=0), 3 * after.max(axis=0))
    precedes_qrs = (since_s[spike, each] < _LATEST_SPIKE_S) & (size[spike, each] < 0.3 * height)
    return width_s > _LEAST_WIDTH_S, stands_out & precedes_qrs


def _keeps_time(time_s: np.ndarray) -> np.ndarray:
    """Whether each beat is at a resting rate that half of the recording holds to within 1%. No sinus node does that."""
    rr_s = running_mean(np.diff(time_s, prepend=2 * time_s[0] - time_s[1]), _CLOCK_REACH)
    usual_s = np.median(rr_s)
    is_on_time = np.abs(rr_s / usual_s - 1) < _CLOCK_TOLERANCE
    is_clock = len(rr_s) >= _CLOCK_BEATS and _CLOCK_RANGE_S[0] < usual_s < _CLOCK_RANGE_S[1] and is_on_time.mean() > 0.5
    return is_on_time & is_clock
