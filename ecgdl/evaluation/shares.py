"""Training on a share of a fold's training patients, for a learning curve."""

from dataclasses import replace

import numpy as np

from ecgdl.evaluation.schemes.base import Fold
from ecgdl.transforms import Segments


def with_share(fold: Fold, segments: Segments, share: float, random: np.random.Generator) -> Fold:
    """The fold with the nearest whole number of its training patients, and at least one.

    With the same generator, a smaller share is a part of a larger one.
    """
    patients = _in_order_of_joining(np.unique(segments.patient[fold.train]), segments.patient_counts, random)
    kept = patients[: max(int(share * len(patients) + 0.5), 1)]
    return replace(fold, train=fold.train[np.isin(segments.patient[fold.train], kept)])


def _in_order_of_joining(patients: np.ndarray, counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """At random, but for the first few, who between them have every class. `counts` is (all patients, classes)."""
    shuffled = random.permutation(patients)
    has_class = counts[shuffled] > 0
    first: list[int] = []
    for index in np.argsort(has_class.sum(axis=0), kind="stable"):  # the class with the fewest patients first
        if has_class[:, index].any() and not has_class[first, index].any():
            first.append(int(has_class[:, index].argmax()))
    return np.concatenate([shuffled[first], np.delete(shuffled, first)])
