"""From probabilities to answers: a recording's from its windows, and thresholds for multi-label tasks."""

import numpy as np

DEFAULT_THRESHOLD = 0.5


def pool_windows(
    record: np.ndarray, probabilities: np.ndarray, aggregate: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join the (windows, classes) probabilities of each record.

    Args:
        aggregate: "vote" takes the class that most windows answer, with ties going to the higher mean
            probability. "mean" takes the highest mean probability. "max" takes the highest of any window.

    Returns:
        For each record: the index of its first window, its probabilities, and its class. The probabilities are
        the means over its windows, or with "max", the maxima.
    """
    _, first, group, windows = np.unique(record, return_index=True, return_inverse=True, return_counts=True)
    if aggregate == "max":
        highest = np.maximum.reduceat(probabilities[np.argsort(group)], np.cumsum(windows) - windows)
        return first, highest.astype(np.float32), highest.argmax(axis=1)

    mean = np.stack([np.bincount(group, column) for column in probabilities.T], axis=1) / windows[:, None]
    contenders = np.ones(mean.shape, bool)
    if aggregate == "vote":
        votes = np.zeros(mean.shape, int)
        np.add.at(votes, (group, probabilities.argmax(axis=1)), 1)
        contenders = votes == votes.max(axis=1, keepdims=True)
    return first, mean.astype(np.float32), np.where(contenders, mean, -np.inf).argmax(axis=1)


def choose_thresholds(probabilities: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each class, the threshold with the best F1 on these (items, classes) validation answers.

    It lies halfway between two neighbouring probabilities. Where the items cannot tell, because none has the
    class or all have one probability, it is 0.5.
    """
    thresholds = np.full(probabilities.shape[1], DEFAULT_THRESHOLD)
    for index, (column, truth) in enumerate(zip(probabilities.T, targets.T, strict=True)):
        known = np.isfinite(column)
        values, rank = np.unique(-column[known].astype(float), return_inverse=True)
        if truth.any() and len(values) > 1:
            f1 = 2 * np.cumsum(np.bincount(rank, truth[known])) / (np.cumsum(np.bincount(rank)) + truth.sum())
            descending = np.append(-values, 0)
            thresholds[index] = descending[f1.argmax() :][:2].mean()
    return thresholds
