"""Atrial flutter: a saw-tooth of about 300 a minute that goes on between the beats, which keep step with it."""

import numpy as np

from ecgdl._support.threads import in_threads
from ecgdl.inference.holter.deciding import marked
from ecgdl.inference.holter.detection import Candidates
from ecgdl.inference.holter.leads import FS
from ecgdl.inference.holter.small_network import SmallNetwork

_WINDOW = 8 * FS  # samples
_LEAST_BEATS = 4  # of a window
_PLAIN_SINUS = -4.0  # the detector's logit of fibrillation, where P waves leave no doubt
_WINDOWS_AT_ONCE = 64
_MOST_EVIDENCE, _COST_OF_A_CHANGE, _LEAST_EVIDENCE = 4.0, 2.5, 0.5  # logits

_QRS = np.arange(-7, 11)  # samples from a peak
_SLOPE_SPAN = 4  # samples
_CYCLES = np.arange(0.17, 0.32, 0.002) * FS  # the samples from one tooth to the next that are tried
_TEETH = np.arange(1, 7)
_LONGEST_LAG = 280  # samples


def fluttering_beats(network: SmallNetwork, signal_mv: np.ndarray, beats: Candidates, doubt: np.ndarray) -> np.ndarray:
    """Whether each beat is in flutter. `doubt` is the logit that speaks against it there, and may be infinite."""
    may_be = np.isfinite(doubt)
    window_of_beat, windows = suspect_windows(beats, may_be, len(signal_mv))
    evidence = np.full(window_of_beat[-1] + 1, -_MOST_EVIDENCE)

    def judge(first: int) -> None:
        some = windows[first : first + _WINDOWS_AT_ONCE]
        evidence[some] = network(window_table(signal_mv, beats, some)).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE)

    in_threads(judge, range(0, len(windows), _WINDOWS_AT_ONCE))
    evidence -= np.bincount(window_of_beat, np.where(may_be, doubt, 0)) / np.bincount(window_of_beat).clip(min=1)
    return marked(evidence, _COST_OF_A_CHANGE, _LEAST_EVIDENCE)[window_of_beat] & may_be


def suspect_windows(beats: Candidates, may_be: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The number of each beat's window, and those of the windows that are worth measuring.

    The recording is cut into windows of 8 s, and the beats in the remainder go with the last.
    """
    window_of_beat = np.minimum(beats.peaks // _WINDOW, max(samples // _WINDOW - 1, 0)).astype(np.int64)
    counts = np.bincount(beats.peaks.astype(np.int64) // _WINDOW)[: window_of_beat[-1] + 1]
    is_doubtful = np.bincount(window_of_beat, beats.fibrillation - _PLAIN_SINUS) > 0
    is_allowed = np.bincount(window_of_beat, may_be - 0.5) > 0
    return window_of_beat, np.flatnonzero((counts >= _LEAST_BEATS) & is_doubtful & is_allowed)


def window_table(signal_mv: np.ndarray, beats: Candidates, windows: np.ndarray) -> np.ndarray:
    """The network's (windows, columns) input. It describes the lead with the clearest saw-tooth, and the timing."""
    starts, rows = windows * _WINDOW, np.arange(len(windows))
    own_beats = [slice(*ends) for ends in np.searchsorted(beats.peaks, [starts, starts + _WINDOW]).T]
    is_between = np.ones((len(windows), 1, _WINDOW), np.float32)
    for row, own in enumerate(own_beats):
        in_qrs = (beats.peaks[own] - starts[row]).astype(int)[:, None] + _QRS - _SLOPE_SPAN // 2
        is_between[row, 0, in_qrs.clip(0, _WINDOW - 1)] = 0
    at = np.minimum(starts[:, None] + np.arange(_WINDOW + _SLOPE_SPAN), len(signal_mv) - 1)
    waves = np.ascontiguousarray(signal_mv[at].transpose(0, 2, 1))
    slopes = waves[..., _SLOPE_SPAN:] - waves[..., :-_SLOPE_SPAN]
    repeats, steepness = _repeats_between_beats(slopes, is_between)

    on_teeth, off_teeth = (np.rint(np.outer(_CYCLES, _TEETH - shift)).astype(int) for shift in (0, 0.5))
    contrast = repeats[..., on_teeth] - repeats[..., off_teeth]
    # Any even rhythm repeats at every second or third tooth, so the weakest of the first three counts too.
    clearness = contrast.mean(axis=3) + contrast[..., :3].min(axis=3)
    lead, cycle = np.unravel_index(clearness.reshape(len(windows), -1).argmax(axis=1), clearness.shape[1:])
    columns = [
        np.take_along_axis(repeats[rows, lead], np.hstack([on_teeth, off_teeth])[cycle], axis=1),
        clearness[rows, lead, cycle],
        clearness[rows, :, cycle].mean(axis=1),
        np.log(_CYCLES[cycle]),
        np.log(steepness[rows, lead, 0] / (np.abs(slopes[rows, lead]).max(axis=1) + 1e-4)),
        [_of_beats(beats.take(own), _CYCLES[best]) for own, best in zip(own_beats, cycle, strict=True)],
    ]
    return np.column_stack(columns).astype(np.float32)


def _repeats_between_beats(slopes: np.ndarray, is_between: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The autocorrelation of (windows, leads, samples) slopes outside the QRS, by lag; and their mean size there."""
    shares = is_between / is_between.sum(axis=2, keepdims=True)
    steepness = (np.abs(slopes) * shares).sum(axis=2, keepdims=True) + np.float32(1e-4)
    # T waves and artefacts then count for little more than the smallest waves.
    atrial = np.tanh(slopes / steepness)
    atrial -= (atrial * shares).sum(axis=2, keepdims=True)
    repeats = _lagged_sums(atrial * is_between) / (_lagged_sums(is_between) + 20)
    return repeats / (repeats[..., :1] + 1e-6), steepness


def _lagged_sums(values: np.ndarray) -> np.ndarray:
    from scipy import fft

    return fft.irfft(np.abs(fft.rfft(values, _WINDOW + _LONGEST_LAG)) ** 2)[..., :_LONGEST_LAG]


def _of_beats(beats: Candidates, cycle: float) -> list[float]:
    rr = np.diff(beats.peaks)
    changes = np.sort(np.abs(np.diff(np.log(rr))))
    unevenness = np.log([changes[len(changes) // 2] + 0.01, changes.mean() + 0.01])
    in_step = np.cos(2 * np.pi * rr / cycle).mean()
    return [np.log(rr.mean()), *unevenness, in_step, beats.fibrillation.mean()]
