"""From the labeller's answers for single beats to what is reported of a recording."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ecgdl.processing.gaps import true_spans
from ecgdl.processing.running import running_mean

N, SVEB, VEB, ARTEFACT = range(4)

_SURELY_A_BEAT = 2.0  # a logit of the detector

# The shares of SVEB and VEB that the labeller's answers presume. Its training beats were rich in both.
_PRESUMED_SHARES = np.array([0.06, 0.06], np.float32)
_PRESUMED_BEATS = 30  # how many beats' worth that presumption counts against a recording's own evidence
_REACH = 1500  # beats to either side
_ADAPTATION = 0.5  # the power to which the change of shares is raised; 1 would trust the estimate fully
_ROUNDS = 8

_COST_OF_A_CHANGE = 12.0  # in logits: the evidence that a start or an end of an episode needs
_MOST_EVIDENCE = 4.0  # of one beat
_LEAST_EVIDENCE, _LEAST_BEATS = 8.0, 6  # of any episode
_EDGE_S = 2.0  # an episode whose first or last beat is so near an end of the recording reaches that end


def is_beat(logits: np.ndarray, detector_logits: np.ndarray) -> np.ndarray:
    """False for an artefact. An interpolated beat is timed just like one, so the detector must doubt it too."""
    return (softmax(logits, axis=1)[:, ARTEFACT] < 0.5) | (detector_logits > _SURELY_A_BEAT)


def class_probabilities(logits: np.ndarray, is_no_sveb: np.ndarray) -> np.ndarray:
    """The (beats, 3) probabilities of N, SVEB and VEB.

    A doubtful beat is less likely to be ectopic in a heart that shows no clear ectopic beats. So the shares of SVEB
    and VEB are estimated around each beat, by the method of Saerens, Latinne and Decaestecker (2002), and weighed in.

    Args:
        is_no_sveb: Whether each beat's rhythm rules out an SVEB. Fibrillating atria have no rhythm to be early in.
    """
    of_all = softmax(logits, axis=1)
    # The chance of an artefact must not make a beat ectopic.
    presumed = of_all[:, :ARTEFACT].copy()
    presumed[:, N] += of_all[:, ARTEFACT]
    presumed[is_no_sveb, N] += presumed[is_no_sveb, SVEB]
    presumed[is_no_sveb, SVEB] = 0
    probabilities, nearby = presumed, min(len(logits), 2 * _REACH + 1)
    for _ in range(_ROUNDS if len(logits) else 0):
        seen = running_mean(probabilities[:, SVEB:], _REACH).clip(min=0) * nearby
        shares = (seen + _PRESUMED_BEATS * _PRESUMED_SHARES) / (nearby + _PRESUMED_BEATS)
        probabilities = presumed.copy()
        probabilities[:, SVEB:] *= (shares / _PRESUMED_SHARES) ** _ADAPTATION
        probabilities /= probabilities.sum(axis=1, keepdims=True)
    return probabilities


def in_fibrillation(logits: np.ndarray, is_cut: np.ndarray | None = None) -> np.ndarray:
    """Whether each beat is in an episode of atrial fibrillation.

    Args:
        is_cut: Whether no episode may go on from each beat to the next. By default all may.
    """
    evidence = logits.clip(-_MOST_EVIDENCE, _MOST_EVIDENCE)
    parts = np.split(evidence, [] if is_cut is None else np.flatnonzero(is_cut) + 1)
    return np.concatenate([marked(part, _COST_OF_A_CHANGE, _LEAST_EVIDENCE, _LEAST_BEATS) for part in parts])


def episodes_of(time_s: np.ndarray, is_inside: np.ndarray, is_cut: np.ndarray, duration_s: float) -> np.ndarray:
    """The (episodes, 2) starts and ends of the runs of beats that are inside an episode.

    Args:
        is_cut: Whether no episode may go on from each beat to the next.
    """
    if not is_inside.any():
        return np.empty((0, 2))
    goes_on = is_inside[:-1] & is_inside[1:] & ~is_cut
    firsts = np.flatnonzero(is_inside & ~np.append(False, goes_on))
    lasts = np.flatnonzero(is_inside & ~np.append(goes_on, False))
    # An episode reaches half way to the next beat outside it.
    half_rr_s = np.minimum(np.diff(time_s) / 2, 0.5)
    to_start_s, to_end_s = (rest if rest < _EDGE_S else 0.5 for rest in (time_s[0], duration_s - time_s[-1]))
    before_s, after_s = np.append(to_start_s, half_rr_s), np.append(half_rr_s, to_end_s)
    return np.column_stack([(time_s - before_s)[firsts], (time_s + after_s)[lasts]])


def marked(evidence: np.ndarray, cost: float, least: float = 0.0, shortest: int = 1) -> np.ndarray:
    """`best_marking`, less the stretches with under `least` evidence, or of fewer than `shortest` values.

    A stretch that fills a strip has no start or end to pay for.
    """
    if not (evidence > 0).any():
        return np.zeros(len(evidence), bool)
    # The best marking changes only where the evidence changes its sign, so each run of one sign is taken as one value.
    firsts = np.flatnonzero(np.diff(np.sign(evidence), prepend=np.nan))
    of_runs = best_marking(np.add.reduceat(evidence, firsts, dtype=float).tolist(), cost)
    marking = np.repeat(of_runs, np.diff(firsts, append=len(evidence)))
    for first, stop in true_spans(marking):
        marking[first:stop] = stop - first >= shortest and evidence[first:stop].sum() >= least
    return marking


def best_marking(evidence: Sequence[float], cost: float) -> np.ndarray:
    """The True and False values with the most evidence under True, less a cost for each change. Viterbi's method."""
    # How much better the best marking up to each place is if it ends in True than if it ends in False.
    advantages, advantage = [], 0.0
    for amount in evidence:
        # Plain comparisons are several times as fast as `min` and `max`.
        advantage = amount + (cost if advantage > cost else -cost if advantage < -cost else advantage)
        advantages.append(advantage)
    states, state = [], advantage > 0
    for advantage in reversed(advantages):
        if abs(advantage) > cost:
            state = advantage > 0
        states.append(state)
    return np.array(states[::-1], bool)
