"""Writing pauses and ventricular tachycardia into the detector's crops. The databases have too few of either."""

from typing import NamedTuple

import numpy as np
from beat_labels import VEB
from records import UNKNOWN, Record

from ecgdl.inference.holter.leads import FS

SAMPLES = 1024  # of a crop
_P_WAVE_S, _QRS_S = 0.28, 0.09  # how long before its peak a beat's P wave and its QRS may start


class CropBeats(NamedTuple):
    """The fields of a `Record`, for the beats in and around a crop. `peaks` count from the crop's start."""

    peaks: np.ndarray
    allowed: np.ndarray
    fibrillation: np.ndarray


def beats_near_crop(record: Record, start: float, pace: float) -> CropBeats:
    peaks = (record.peaks - start) / pace
    near = np.flatnonzero((peaks > -2 * FS) & (peaks < SAMPLES + 2 * FS))
    return CropBeats(peaks[near], record.allowed[near], record.fibrillation[near])


def with_pause(random: np.random.Generator, leads: np.ndarray, beats: CropBeats) -> CropBeats:
    """Wipe out some beats of the (2, samples) leads in place. All their P waves may stay, or the first, or none."""
    peaks = beats.peaks
    first = random.integers(1, len(peaks) - 1)
    stop = min(first + random.geometric(0.2), len(peaks) - 1)
    if np.diff(peaks[first - 1 : stop + 1]).min() < 0.5 * FS:  # the P waves then lie on the T waves
        return beats
    starts, ends = peaks[first:stop] - _QRS_S * FS, peaks[first + 1 : stop + 1] - _P_WAVE_S * FS
    if random.random() < 0.5:
        starts, ends = [peaks[first] - random.choice([_QRS_S, _P_WAVE_S]) * FS], ends[-1:]
    for start, end in np.clip([starts, ends], 0, SAMPLES - 1).astype(int).T:
        if end > start:
            _wipe(random, leads, start, end)
    return _replaced(beats, first, stop, np.empty(0))


def with_tachycardia(random: np.random.Generator, leads: np.ndarray, beats: CropBeats) -> CropBeats:
    """Repeat a ventricular beat of the leads in place, at 120 to 270 a minute."""
    first = random.choice(np.flatnonzero(beats.allowed == VEB))
    period = FS * np.exp(random.uniform(np.log(0.22), np.log(0.5)))
    # A faster beat has a shorter T wave, but its QRS is hardly narrower.
    before, after = 0.1 * FS, random.uniform(0.3, 0.4) * FS
    peak = beats.peaks[first]
    if not before < peak < SAMPLES - after - 1:
        return beats
    phases = [0, before, before + 0.07 * FS, period]
    source = peak + np.interp(np.arange(round(period)), phases, [-before, 0, 0.07 * FS, after])
    wave = np.array([np.interp(source, np.arange(SAMPLES), lead) for lead in leads])
    wave -= np.linspace(wave[:, 0], wave[:, -1], len(source)).T

    start, count = int(peak - before), random.integers(3, 30)
    if random.random() < 0.3:  # it began before the crop
        start, first = -random.integers(len(source)), 0
    run = np.concatenate([wave * random.uniform(0.85, 1.15) for _ in range(count)], axis=1)
    run -= run.mean(axis=1, keepdims=True) * random.random()
    end = start + run.shape[1]
    stop = np.searchsorted(beats.peaks, end + 0.3 * FS)
    resumes = beats.peaks[stop] - 0.2 * FS if stop < len(beats.peaks) else SAMPLES
    leads[:, max(start, 0) : end] = run[:, max(-start, 0) : SAMPLES - start]
    if end < SAMPLES:
        _wipe(random, leads, end - 1, int(min(resumes, SAMPLES - 1)))
    return _replaced(beats, first, stop, start + before + len(source) * np.arange(count))


def _wipe(random: np.random.Generator, leads: np.ndarray, start: int, end: int) -> None:
    since = np.arange(end - start) / (0.15 * FS)
    leads[:, start:end] = leads[:, [start]] * np.exp(-since) + leads[:, [end]] * np.exp(-since[::-1])
    leads[:, start:end] += 0.02 * leads.std() * random.normal(size=(2, end - start))


def _replaced(beats: CropBeats, first: int, stop: int, ventricular_peaks: np.ndarray) -> CropBeats:
    """With ventricular beats in place of the beats `first:stop`. The rhythm is then no longer known."""
    peaks = np.concatenate([beats.peaks[:first], ventricular_peaks, beats.peaks[stop:]])
    allowed = np.concatenate([beats.allowed[:first], np.full(len(ventricular_peaks), VEB), beats.allowed[stop:]])
    return CropBeats(peaks, allowed, np.full(len(peaks), UNKNOWN))
