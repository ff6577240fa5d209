"""Ventricular tachycardia (VT) and fibrillation (VF) that last for seconds or more.

They are found from the waveform and the detector's answers, before any beat is compared with the patient's usual one.
In VT the usual beat is itself ventricular, and VF has no beats. Time is counted in **steps** of about a second.
"""

import numpy as np
from scipy.special import expit

from ecgdl.inference.holter.deciding import marked
from ecgdl.inference.holter.detection import FRAME, Candidates, Frames
from ecgdl.inference.holter.leads import FS
from ecgdl.inference.holter.small_network import SmallNetwork
from ecgdl.processing.events import nearest_events
from ecgdl.processing.gaps import true_spans
from ecgdl.processing.running import running_quantile

STEP = 128  # samples

_FRAMES = STEP // FRAME  # of a step
_SURE, _DISTINCT = 2.0, 1.0  # logits of the detector
_LEAST_WAIT_S = 2.0  # for a beat that is surely not ventricular
_WINDOWS = (2 * STEP, 4 * STEP)
_BAND_EDGES_HZ = (0.4, 1.6, 2.6, 4, 6, 9, 14, 22, 40)
_LEAST_SWING_MV = 0.1  # a smaller trace is asystole
_ROWS_AT_ONCE = 1024

_MOST_EVIDENCE = 4.0  # of one step, as a logit
_COST_OF_A_CHANGE = 4.0
_LEAST_EVIDENCE = 8.0  # of any episode

_LEAST_VF_EVIDENCE = 12.0  # so it lasts 3 s or more

_SHORTEST_VT_INTERVAL_S = 0.27  # a rate above about 220 a minute is flutter
_LONGEST_VT_INTERVAL_S = 0.48  # below 125 a minute, the waveform cannot tell VT from a wide sinus beat
_MOST_UNEVENNESS = 0.12  # the usual change of the logarithm of the interval, from one beat to the next but one


def suspect_steps(beats: Candidates, samples: int) -> np.ndarray:
    """The steps whose middles lie in a wait for a beat from above the ventricles. Most recordings have few."""
    narrow = beats.peaks[(beats.beat > _SURE) & (beats.ventricular < -_SURE)]
    waits = np.diff(narrow, prepend=0, append=samples)
    middles = np.arange(samples // STEP) * STEP + STEP // 2
    return np.flatnonzero(waits[np.searchsorted(narrow, middles)] >= _LEAST_WAIT_S * FS)


def ventricular_spans(
    either: SmallNetwork, fibrillation: SmallNetwork, signal_mv: np.ndarray, frames: Frames, beats: Candidates
) -> tuple[np.ndarray, np.ndarray]:
    """The (spans, 2) samples that look like VT, and those of VF, in a band-passed signal at `FS` Hz.

    Args:
        either, fibrillation: The networks that say whether a step is in VT or VF, and whether it is in VF.
    """
    of_either, of_vf = np.full((2, len(signal_mv) // STEP), -_MOST_EVIDENCE, np.float32)
    steps = suspect_steps(beats, len(signal_mv))
    for first in range(0, len(steps), _ROWS_AT_ONCE):
        some = steps[first : first + _ROWS_AT_ONCE]
        table, swing_mv = step_table(signal_mv, frames, some)
        is_large = swing_mv >= _LEAST_SWING_MV
        for evidence, network in ((of_either, either), (of_vf, fibrillation)):
            evidence[some[is_large]] = network(table[is_large]).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE)
    even_s = np.zeros(len(of_vf), np.float32)
    even_s[steps] = _even_intervals_s(beats.peaks, steps * STEP + STEP // 2)
    has_even_beats = even_s > _SHORTEST_VT_INTERVAL_S
    of_either[even_s > _LONGEST_VT_INTERVAL_S] = -_MOST_EVIDENCE
    of_vf[has_even_beats] -= _MOST_EVIDENCE

    is_vt, is_vf = marked(of_either, _COST_OF_A_CHANGE, _LEAST_EVIDENCE), np.zeros(len(of_vf), bool)
    for first, stop in true_spans(is_vt):
        is_vf[first:stop] = marked(of_vf[first:stop], _COST_OF_A_CHANGE, _LEAST_VF_EVIDENCE)
    distinct = beats.peaks[beats.beat > _DISTINCT]
    for first, stop in true_spans(is_vt & ~is_vf):
        borders_on_vf = is_vf[max(first - 1, 0) : stop + 1].any()
        is_vf[first:stop] = borders_on_vf and has_even_beats[first:stop].mean() < 0.5
        beats_a_step = np.ptp(np.searchsorted(distinct, [first * STEP, stop * STEP])) / (stop - first)
        is_vt[first:stop] = beats_a_step > 1
    vt, vf = true_spans(is_vt & ~is_vf) * STEP, true_spans(is_vf) * STEP
    for spans in (vt, vf):
        spans[spans == len(is_vt) * STEP] = len(signal_mv)  # the remainder goes with the last step
    return vt, vf


def cut_at_waits(vf: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Where VF borders on a wait, move its edge in to the outermost of the detected `waves`.

    An edge is known only to a step, and the rest of that step would be taken from the wait, and could hide a pause.
    """
    vf = vf.copy()
    for before in np.flatnonzero(np.diff(waves) >= _LEAST_WAIT_S * FS):
        last, following = int(waves[before]) + 1, int(waves[before + 1])
        starts, stops = vf.T
        stops[(last < stops) & (stops <= last + STEP)] = last
        starts[(following - STEP <= starts) & (starts < following)] = following
    return vf


def _even_intervals_s(peaks: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """At each sample, the interval between the beats if they are even, and else 0. They may be of two kinds in turn."""
    if len(peaks) < 5 or not len(samples):
        return np.zeros(len(samples))
    rr_s = np.diff(peaks) / FS
    unevenness = running_quantile(np.abs(np.log(rr_s[2:] / rr_s[:-2])), 4, 0.6)
    nearest = nearest_events(peaks[1:-2], samples)
    is_even = (unevenness[nearest] < _MOST_UNEVENNESS) & (np.abs(peaks[1:-2][nearest] - samples) < FS)
    return np.where(is_even, running_quantile((rr_s[:-2] + rr_s[1:-1]) / 2, 4, 0.5)[nearest], 0)


def step_table(signal_mv: np.ndarray, frames: Frames, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The networks' (steps, columns) input, and the height in mV of the lead that it describes."""
    columns, middles = [], steps * STEP + STEP // 2
    for length in _WINDOWS:
        # At an end of the recording, the window moves inwards.
        starts = np.minimum(middles - length // 2, len(signal_mv) - length).clip(min=0)
        at = np.minimum(starts[:, None] + np.arange(length), len(signal_mv) - 1)
        at_frames = at[:, ::FRAME] // FRAME
        lead = frames.of_leads[:, at_frames, 0].mean(axis=2).argmax(axis=0)[:, None]
        waves = signal_mv[at, lead]
        columns += _wave_columns(waves - waves.mean(axis=1, keepdims=True))
        columns += _detector_columns(frames.joint[at_frames], frames.of_leads[lead, at_frames, 1])
    return np.array(columns, np.float32).T, np.ptp(waves, axis=1)


def _wave_columns(waves: np.ndarray) -> list[np.ndarray]:
    """Of (steps, samples) waves. VF is a narrow band of sway, with no steep edge and no baseline to rest on."""
    from scipy import fft

    length = waves.shape[1]
    power = np.abs(fft.rfft(waves * np.hanning(length).astype(np.float32), 2 * length)) ** 2 + np.float32(1e-12)
    power /= power.sum(axis=1, keepdims=True)
    hz = fft.rfftfreq(2 * length, 1 / FS)
    bands = np.add.reduceat(power, np.searchsorted(hz, _BAND_EDGES_HZ), axis=1)[:, :-1]
    peak_hz = hz[power.argmax(axis=1)].clip(min=0.5)
    repeats = fft.irfft(power)
    return [
        *np.log(bands.T + 1e-3),
        np.log(peak_hz),
        (power * (np.abs(hz - peak_hz[:, None]) < 0.7)).sum(axis=1),
        repeats[:, round(0.16 * FS) : round(0.5 * FS)].max(axis=1) / repeats[:, 0],
        repeats[:, round(0.5 * FS) : FS].max(axis=1) / repeats[:, 0],
        repeats[:, : round(0.25 * FS)].min(axis=1) / repeats[:, 0],
        *_spikiness(waves),
        *_spikiness(np.diff(waves, axis=1)),
    ]


def _spikiness(waves: np.ndarray) -> list[np.ndarray]:
    squares = waves * waves + np.float32(1e-12)
    mean_square = squares.mean(axis=1)
    kurtosis = (squares * squares).mean(axis=1) / mean_square**2
    return [np.log(kurtosis), np.sqrt(squares).mean(axis=1) / np.sqrt(mean_square)]


def _detector_columns(joint: np.ndarray, readable: np.ndarray) -> list[np.ndarray]:
    """Of (steps, frames, 4) and (steps, frames) logits."""
    beat, ventricular = expit(joint[..., 0]), expit(joint[..., 2])
    return [
        (beat * ventricular).mean(axis=1),
        (beat * (1 - ventricular)).mean(axis=1),
        (beat * (1 - beat)).mean(axis=1),
        joint[..., 0].max(axis=1),
        (beat * joint[..., 2]).sum(axis=1) / (beat.sum(axis=1) + 0.5),
        readable.clip(-4, 4).mean(axis=1),
    ]
