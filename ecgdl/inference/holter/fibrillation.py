"""Which beats are in atrial fibrillation (AF)."""

from collections.abc import Callable

import numpy as np

from ecgdl.inference.holter.deciding import in_fibrillation, marked
from ecgdl.inference.holter.detection import Candidates
from ecgdl.inference.holter.leads import FS
from ecgdl.inference.holter.tachycardias import unevenness
from ecgdl.processing.gaps import true_spans
from ecgdl.processing.running import running_mean

# All are logits of AF, unless their names say otherwise.
_CLEAR_P_WAVES = -2.0  # the detector's
_LEANING = 1.0  # towards AF, next to a sure episode
_REACH_BEATS = 8
_MOST_EVIDENCE, _COST_OF_A_CHANGE = 4.0, 3.0
_SHORT_BEATS, _SHORT_S = 8, (7.0, 120.0)
_LEAST_UNEVENNESS = 0.04  # a racing heart hides its P waves too, but it keeps time
_LEAST_OF_DETECTOR, _LEAST_OF_BOTH = -1.0, 1.5  # means over a short episode


def fibrillating_beats(
    beats: Candidates, logits: np.ndarray, is_cut: np.ndarray, label_alone: Callable[[slice], np.ndarray]
) -> np.ndarray:
    """The labeller finds the long episodes. The detector, which sees only a few seconds, proposes short ones.

    The labeller compares a beat with the minutes around it, so a short episode is lost on it. But it has also learnt
    from strips, so it is shown each proposal as one.

    Args:
        logits: The labeller's, shaped (beats,).
        is_cut: Whether no episode may go on from each beat to the next.
        label_alone: Gives the labeller's logits for some beats, as if the recording held no others.
    """
    lacks_p_waves = beats.fibrillation - _CLEAR_P_WAVES
    evidence = logits + running_mean(lacks_p_waves, _REACH_BEATS).clip(max=0)
    is_inside = in_fibrillation(evidence, is_cut)
    is_proposed = marked(lacks_p_waves.clip(-_MOST_EVIDENCE, _MOST_EVIDENCE), _COST_OF_A_CHANGE)
    for first, stop in true_spans(is_proposed & ~is_inside, _SHORT_BEATS):
        own = slice(first, stop)
        of_detector = beats.fibrillation[own].mean()
        if _SHORT_S[0] <= np.ptp(beats.peaks[own]) / FS <= _SHORT_S[1] and of_detector > _LEAST_OF_DETECTOR:
            is_inside[own] = of_detector + label_alone(own).mean() > _LEAST_OF_BOTH
    # Noise and ventricular beats hide AF for a while, so less evidence will do for an episode to go on.
    for first, stop in true_spans(is_inside | in_fibrillation(evidence + _LEANING, is_cut)):
        intervals = np.diff(beats.peaks[first:stop]).clip(min=1)
        is_inside[first:stop] = is_inside[first:stop].any() and unevenness(intervals) > _LEAST_UNEVENNESS
    return is_inside
