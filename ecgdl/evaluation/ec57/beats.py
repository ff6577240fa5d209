"""Beat-by-beat comparison, by the rules of the WFDB programs bxb and sumstats."""

import math
from collections.abc import Sequence

import numpy as np

from ecgdl.evaluation.ec57.agreement import Agreement
from ecgdl.evaluation.ec57.timeline import CLASS_SYMBOLS, Timeline
from ecgdl.processing.gaps import within

WINDOW_S = 0.15
# The rows and columns of a matrix. A missed beat has no answer, and a false one has no reference.
LABELS = (*CLASS_SYMBOLS, "none")
_N, _S, _V, _F, _Q, _NONE = range(len(LABELS))


def window_samples(fs: float) -> int:
    return math.floor(WINDOW_S * fs + 0.5 + 1e-9)


def pair_beats(reference: Sequence[int], answers: Sequence[int], window: int) -> list[tuple[int, int]]:
    """The indices of the reference beat and the answer of each pair, from one pass through two rising series.

    The earlier of the two current beats is paired with the other if that is within `window` samples, inclusive,
    and its own successor has no better claim. Otherwise it stays unmatched.
    """
    pairs = []
    times = ([*reference, math.inf], [*answers, math.inf])
    current = [0, 0]
    while current[0] < len(reference) and current[1] < len(answers):
        early_file = 1 if answers[current[1]] < reference[current[0]] else 0
        late_file = 1 - early_file
        early, after_early = times[early_file][current[early_file] : current[early_file] + 2]
        late, after_late = times[late_file][current[late_file] : current[late_file] + 2]

        successors_distance = abs(late - after_early)
        is_nearer_than_successor = late - early < successors_distance
        successor_has_better_partner = abs(after_late - after_early) < successors_distance
        if late - early <= window and (is_nearer_than_successor or successor_has_better_partner):
            pairs.append((current[0], current[1]))
            current[late_file] += 1
        current[early_file] += 1
    return pairs


def beat_matrix(reference: Timeline, answers: Timeline, fs: float, start: int, stop: int) -> np.ndarray:
    """Counts of the beats in `start:stop`, with a row for each reference class and a column for each answered one.

    Beats are paired over the whole record, and a pair counts where its reference beat lies. So a pair that straddles
    the start, or an end of ventricular flutter, makes no false or missed beat.
    """

    def in_flutter(samples: np.ndarray) -> np.ndarray:
        return within(reference.flutter, samples, samples)

    def is_scored(samples: np.ndarray) -> np.ndarray:
        return (samples >= start) & (samples < stop) & ~in_flutter(samples)

    pairs = pair_beats(reference.beats.tolist(), answers.beats.tolist(), window_samples(fs))
    found, matched = np.array(pairs, np.int64).reshape(-1, 2).T
    answered_as = np.full(len(reference.beats), _NONE)
    answered_as[found] = answers.classes[matched]
    is_false = is_scored(answers.beats)
    is_false[matched] = False

    matrix, scored = np.zeros((len(LABELS), len(LABELS)), np.int64), is_scored(reference.beats)
    np.add.at(matrix, (reference.classes[scored], answered_as[scored]), 1)
    np.add.at(matrix, (_NONE, answers.classes[is_false]), 1)
    return matrix


def beat_tallies(matrix: np.ndarray, for_totals: bool = False) -> dict[str, Agreement]:
    """The QRS, VEB and SVEB counts of a matrix.

    Args:
        for_totals: sumstats excuses fusion beats that were called S, though bxb counts them against a record.
    """

    def of_class(index: int, excused: list[int]) -> Agreement:
        hits, counted = int(matrix[index, index]), np.delete(matrix[:, index], excused)
        return Agreement(reference=int(matrix[index].sum()), found=hits, answered=int(counted.sum()), true=hits)

    paired = int(matrix[:_NONE, :_NONE].sum())
    return {
        "qrs": Agreement(int(matrix[:_NONE].sum()), paired, int(matrix[:, :_NONE].sum()), paired),
        "veb": of_class(_V, excused=[_F, _Q]),
        "sveb": of_class(_S, excused=[_F, _Q] if for_totals else [_Q]),
    }
