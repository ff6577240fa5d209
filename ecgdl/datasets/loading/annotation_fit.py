"""Whether a record's annotations belong to its signal.

They stop fitting when a signal is cropped or resampled and they are not. Every segment then has the label of another
place, and nothing else would show it.
"""

from dataclasses import dataclass

import numpy as np

from ecgdl.datasets.values import Annotation, Signal
from ecgdl.processing.blocks import bridged
from ecgdl.processing.filters import BandPass
from ecgdl.processing.qrs import MIN_FS, around
from ecgdl.processing.quality import find_beats

MISFIT = "annotations do not fit"
MISFIT_ADVICE = (
    "If a signal was cropped or resampled, do the same to its annotations. "
    "If they are right, set the dataset's check_annotations to false."
)

_STRETCHES, _STRETCH_S = 12, 15.0
_FEWEST_MARKS = 5  # in a stretch
_NEAR_S = 0.12  # a mark may be on the start of its QRS complex, or on a pacing spike
_ON_PEAKS_SHARE, _CALM_SHARE = 0.7, 0.4  # of the marks in a stretch
_OFF_SHARE = 0.25  # of the stretches that can be judged
_OVERHANG_S = 1.0
_QRS_BAND = BandPass(5.0, 30.0)


@dataclass(frozen=True)
class Fit:
    """What was found in one record.

    Attributes:
        outside: How many marks lie over a second beyond either end of the signal.
        marks: How many beat and rhythm marks there are.
        stretches_off: In how many of the stretches that were judged the beat marks miss the R peaks.
        stretches: How many had enough marks and clear enough beats to be judged.
    """

    outside: int
    marks: int
    stretches_off: int
    stretches: int

    @property
    def misses_peaks(self) -> bool:
        return self.stretches_off > 0 and self.stretches_off >= _OFF_SHARE * self.stretches

    def __str__(self) -> str:
        findings = []
        if self.outside:
            findings.append(f"{self.outside:,} of {self.marks:,} annotations lie past an end of the signal")
        if self.misses_peaks:
            findings.append(f"the beats miss the R peaks in {self.stretches_off} of {self.stretches} stretches checked")
        return ", and ".join(findings)


def fit_of(annotation: Annotation, signal: Signal) -> Fit:
    """Compare sorted annotations with up to three minutes of a (samples, leads) signal, from all through it."""
    n_samples, beats = len(signal.signal_mv), np.asarray(annotation.beat_samples)
    marks = np.concatenate([beats, annotation.rhythm_samples])
    overhang = _OVERHANG_S * signal.fs
    outside = int(np.count_nonzero((marks < -overhang) | (marks > n_samples + overhang)))

    verdicts = []
    beats = beats[(beats >= 0) & (beats < n_samples)]
    if signal.fs >= MIN_FS and len(beats) >= _FEWEST_MARKS:
        for start, stop in _stretches(beats, n_samples, signal.fs):
            inside = beats[(beats >= start) & (beats < stop)] - start
            verdicts.append(_are_on_peaks(inside, signal.signal_mv[start:stop], signal.fs))
    judged = [verdict for verdict in verdicts if verdict is not None]
    return Fit(outside, len(marks), judged.count(False), len(judged))


def _stretches(beats: np.ndarray, n_samples: int, fs: float) -> list[tuple[int, int]]:
    """Spans that hold marks, spread evenly over them. They are longer where only a few beats are marked."""
    usual_gap = float(np.median(np.diff(beats)))
    length = round(np.clip(2 * _FEWEST_MARKS * usual_gap, _STRETCH_S * fs, 8 * _STRETCH_S * fs))
    cells = np.unique(beats // length)
    chosen = np.unique(cells[np.linspace(0, len(cells) - 1, _STRETCHES).round().astype(int)])
    return [(cell * length, min((cell + 1) * length, n_samples)) for cell in chosen.tolist()]


def _are_on_peaks(marks: np.ndarray, signal_mv: np.ndarray, fs: float) -> bool | None:
    """True if any lead has its beats at the marks. None if no lead is clear enough to tell."""
    verdict = None
    for lead_mv in signal_mv.T:
        in_lead = _are_on_peaks_of_lead(marks, lead_mv, fs)
        if in_lead:
            return True
        if in_lead is not None:
            verdict = False
    return verdict


def _are_on_peaks_of_lead(marks: np.ndarray, lead_mv: np.ndarray, fs: float) -> bool | None:
    if len(marks) < _FEWEST_MARKS:
        return None
    found = find_beats(lead_mv, fs)
    peaks, marks = found.samples, marks[found.unreadable_samples(marks, marks + 1) == 0]
    if min(len(marks), len(peaks)) < _FEWEST_MARKS:
        return None
    # At a fast rate any place is near a beat, so the reach shrinks with it.
    reach = round(min(_NEAR_S * fs, 0.2 * np.median(np.diff(peaks))))
    is_near = np.abs(marks[:, None] - peaks) <= reach
    has_peak, has_mark = is_near.any(axis=1), is_near.any(axis=0)
    # Either will do: some annotations mark only abnormal beats, and some leads show only those.
    if max(has_peak.mean(), has_mark.mean()) >= _ON_PEAKS_SHARE:
        return True
    # The detector may be the one that is wrong. So the marks must also lie where the lead is much calmer.
    band = _QRS_BAND.apply_lead(bridged(lead_mv), fs)
    at_marks, at_peaks = (np.ptp(around(band, places, reach), axis=1) for places in (marks, peaks))
    is_calm = (at_marks < 0.5 * np.median(at_peaks)) & ~has_peak
    return False if is_calm.mean() >= _CALM_SHARE else None
