"""From the networks' answers to each beat's class and rhythm, and from those to episodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ecgdl.inference.holter import deciding, tachycardias
from ecgdl.inference.holter.deciding import SVEB, VEB
from ecgdl.inference.holter.detection import Candidates
from ecgdl.inference.holter.sudden import came_suddenly, in_smooth_rise
from ecgdl.inference.rhythm import AFIB, AFL, SVT, VF, VT, Episode
from ecgdl.processing.gaps import true_spans
from ecgdl.processing.running import running_quantile

_HINT_OF_SVEB = 0.2  # a probability
_TRUST_IN_RHYTHM = 0.8  # the weight of a beat's rhythm in its probabilities, against that of the labeller
_LACKS_P_WAVES = -2.0  # the detector's logit of fibrillation
_MAY_BE_AF, _MAY_BE_SVT, _MAY_BE_SINUS = 2.0, 3.0, 1.5  # logits against flutter
_STRIP_BEATS = 100
_LEAST_FLUTTER_BEATS = 16


@dataclass(frozen=True, eq=False)
class Beats:
    """A recording's beats, without the artefacts.

    Attributes:
        detected: The detector's answers, with the peaks as the labeller aligned them.
        logits: The labeller's, shaped (beats, 4).
        is_broken: Whether unreadable signal or VF lies between each beat and the next.
        is_cut: Whether so much does that no episode may go on.
        in_sustained_vt: Whether each beat is in a VT that was found without the labeller.
    """

    detected: Candidates
    logits: np.ndarray
    is_broken: np.ndarray
    is_cut: np.ndarray
    in_sustained_vt: np.ndarray

    @cached_property
    def rr_s(self) -> np.ndarray:
        return tachycardias.intervals_before(self.detected.peaks)

    def came_suddenly(self, may_start: np.ndarray) -> np.ndarray:
        return came_suddenly(self.rr_s, np.append(False, ~self.is_broken), may_start)

    def doubt_of_flutter(self, in_af: np.ndarray) -> np.ndarray:
        """A logit for each beat. Coarse AF can pass for flutter, and so can T and P waves at a fast and even rate."""
        doubt = np.where(self.in_sustained_vt, np.inf, in_af * _MAY_BE_AF)
        slower_s, faster_s = (running_quantile(self.rr_s, 4, quantile) for quantile in (0.8, 0.2))
        is_racing = (slower_s < tachycardias.FAST_S) & (slower_s < 1.1 * faster_s)
        if is_racing.any() and faster_s.max() > tachycardias.FAST_S:
            # Flutter does not come by degrees.
            is_sudden = self.came_suddenly(np.ones(len(doubt), bool))
            doubt[is_racing] += np.where(is_sudden, _MAY_BE_SVT, np.inf)[is_racing]
        elif len(doubt) > _STRIP_BEATS:  # a long recording has many chances to look like flutter for a while
            doubt[is_racing] += _MAY_BE_SINUS
        return doubt


def classes_and_rhythms(beats: Beats, in_af: np.ndarray, in_afl: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (beats, 3) probabilities of N, SVEB and VEB; and the label of each beat's rhythm, or "" for any other."""
    rr_s, of_labeller = beats.rr_s, softmax(beats.logits, axis=1)
    is_ventricular = beats.in_sustained_vt
    is_suspect = of_labeller[:, SVEB] > _HINT_OF_SVEB
    is_sudden = beats.came_suddenly(is_suspect)
    in_afl = in_afl | _is_even_gap(beats, in_af | in_afl)

    may_be_sveb = ~in_smooth_rise(rr_s, is_suspect, is_sudden) & ~in_af & ~in_afl & ~is_ventricular
    is_sveb, is_veb = (of_labeller.argmax(axis=1) == kind for kind in (SVEB, VEB))
    in_svt = tachycardias.in_supraventricular_tachycardia(rr_s, may_be_sveb & is_sudden, is_sveb)
    # Flutter with two waves to a beat is an even tachycardia too, and shows its saw-tooth only now and then.
    for first, stop in true_spans(in_svt):
        if in_afl[max(first - 1, 0)] or in_afl[min(stop, len(in_afl) - 1)]:
            in_afl[first:stop], in_svt[first:stop], may_be_sveb[first:stop] = True, False, False

    probabilities = deciding.class_probabilities(beats.logits, ~may_be_sveb)
    for kind, is_member in ((SVEB, in_svt & ~is_veb), (VEB, is_ventricular)):
        probabilities[is_member] *= 1 - _TRUST_IN_RHYTHM
        probabilities[is_member, kind] += _TRUST_IN_RHYTHM
    linked_s = np.where(np.append(True, beats.is_broken), np.inf, rr_s)
    in_vt = tachycardias.in_ventricular_tachycardia(linked_s, probabilities.argmax(axis=1) == VEB, is_ventricular)
    return probabilities, np.select([in_vt, in_afl, in_af, in_svt], [VT, AFL, AFIB, SVT], "")


def _is_even_gap(beats: Beats, is_atrial: np.ndarray) -> np.ndarray:
    """Where AF or flutter turns into an even tachycardia without P waves and back again, that is flutter."""
    is_gap, rr_s = np.zeros(len(is_atrial), bool), beats.rr_s
    for first, stop in true_spans(~is_atrial, _LEAST_FLUTTER_BEATS):
        if first and stop < len(is_atrial) and beats.detected.fibrillation[first:stop].mean() > _LACKS_P_WAVES:
            is_gap[first:stop] = tachycardias.is_even_and_fast(rr_s[first:stop])
    return is_gap


def episodes_of(
    time_s: np.ndarray, rhythms: np.ndarray, is_cut: np.ndarray, vf_s: np.ndarray, duration_s: float
) -> list[Episode]:
    """In order, and without overlap.

    Args:
        rhythms: The label of each beat's rhythm.
        vf_s: The (spans, 2) starts and ends of VF, which holds no beats.
    """
    found = [(start_s, end_s, VF) for start_s, end_s in vf_s.tolist()]
    vf_edges_s = np.concatenate([[0], vf_s.ravel(), [duration_s]]).reshape(-1, 2)
    for label in (VT, AFL, AFIB, SVT):
        spans_s = deciding.episodes_of(time_s, rhythms == label, is_cut, duration_s)
        room_s = vf_edges_s[np.searchsorted(vf_s[:, 0], spans_s.mean(axis=1))]
        found += [(start_s, end_s, label) for start_s, end_s in spans_s.clip(room_s[:, :1], room_s[:, 1:]).tolist()]
    return [Episode(round(start_s, 4), round(end_s, 4), label) for start_s, end_s, label in sorted(found)]
