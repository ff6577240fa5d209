"""Count right and wrong labels where a model finds the beats itself."""

import numpy as np

from ecgdl.evaluation.metrics import FN, FP, TP
from ecgdl.processing.events import match_events

UNSCORED = -1


def count_detected_beats(
    true_samples: np.ndarray, true_classes: np.ndarray, samples: np.ndarray, answers: np.ndarray, fs: float
) -> np.ndarray:
    """Missed, unlabelled and false beats all count against the model.

    Args:
        true_samples: (annotated beats,) sample numbers.
        true_classes: (annotated beats,) class indices. An `UNSCORED` beat counts for nothing.
        samples: (detected beats,) sample numbers.
        answers: (detected beats, classes), true where a beat was given that class.
        fs: The rate of both kinds of sample number, in Hz.

    Returns:
        (classes, 3) counts, with the columns `TP`, `FP` and `FN`.
    """
    found, matched = match_events(true_samples, samples, fs)
    scored = np.ones(len(samples), bool)
    scored[matched] = true_classes[found] != UNSCORED
    counts = np.zeros((answers.shape[1], 3), np.int64)
    for index, answered in enumerate(answers.T):
        hits = (answered[matched] & (true_classes[found] == index)).sum()
        counts[index, [TP, FP, FN]] = hits, (answered & scored).sum() - hits, (true_classes == index).sum() - hits
    return counts
