"""How far a score, or the difference between two, depends on the luck of training and on single patients.

Each function takes the runs of one model, or of two for the first's score less the second's.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import special

from ecgdl.evaluation.evidence import Runs
from ecgdl.evaluation.metrics import mean_defined, ratio

_SIGNS = (1, -1)
# The `Evidence.dealing` of an external set. Its folds differ in their training alone, as seeds do.
SAME_PATIENTS = "the same patients in every fold"


class Error(NamedTuple):
    """A standard error, and the degrees of freedom of its estimate.

    Both are (1 + classes,) arrays: for the macro score, and then for each class.
    """

    size: np.ndarray
    freedom: np.ndarray

    def margin(self, alpha: float) -> np.ndarray:
        """Half the width of the interval that misses with the probability `alpha`."""
        return -special.stdtrit(self.freedom, alpha / 2) * self.size


def is_cross_validated(*models: Runs) -> bool:
    """Whether every run has several folds, each with a training and patients of its own."""
    return all(len(run.by_fold) > 1 and run.dealing != SAME_PATIENTS for runs in models for run in runs)


def fold_error(*models: Runs) -> Error:
    """From leaving out each fold in turn. It holds the luck of training and that of the patients together."""
    by_dealing: dict[Hashable, list[np.ndarray]] = defaultdict(list)
    for sign, runs in zip(_SIGNS, models, strict=False):
        for run in runs:
            by_dealing[run.dealing, len(run.by_fold)].append(sign * run.without_each_fold / len(runs))
    parts = [np.nansum(terms, axis=0) for terms in by_dealing.values()]
    # Other dealings of the same patients are no new evidence, so their errors add up as if they were one.
    size = np.sum([_jackknife_error(part) for part in parts], axis=0)
    return Error(size, np.full(size.shape, min(map(len, parts)) - 1.0))


def patient_error(*models: Runs) -> Error:
    """From leaving out each patient in turn. It has few degrees of freedom if a few patients decide the score."""
    means = [mean_defined(np.stack([run.without_each_patient for run in runs]), axis=0) for runs in models]
    values = means[0] - means[1] if len(models) > 1 else means[0]
    squares = (values - values.mean(axis=0)) ** 2
    spread = ((squares - squares.mean(axis=0)) ** 2).sum(axis=0)
    most = max(len(values) - 1, 1)
    freedom = ratio(2 * squares.sum(axis=0) ** 2, np.where(spread > 0, spread, np.nan))
    return Error(_jackknife_error(values), np.clip(np.nan_to_num(freedom, nan=most), 1, most))


def seed_error(*models: Runs) -> Error | None:
    """From the spread between seeds, with Welch's degrees of freedom; None if no model has several.

    A model with one seed is taken to vary as much as the other.
    """
    if all(run.dealing == SAME_PATIENTS and len(run.by_fold) > 1 for runs in models for run in runs):
        return fold_error(*models)
    trained = [runs for runs in models if not runs[0].constant]
    repeated = [runs for runs in trained if len(runs) > 1]
    if not repeated:
        return None
    seeds = np.array([[len(runs)] for runs in repeated])
    variances = np.nan_to_num([np.var([run.scores for run in runs], axis=0, ddof=1) for runs in repeated])
    lone_seeds = len(trained) - len(repeated)
    terms = variances * (1 / seeds + lone_seeds)
    freedom = ratio(terms.sum(axis=0) ** 2, (terms**2 / (seeds - 1)).sum(axis=0))
    return Error(np.sqrt(terms.sum(axis=0)), np.nan_to_num(freedom, nan=1))


def is_one_fit(runs: Runs) -> bool:
    """Whether a model was trained only once, so that nothing shows how lucky that training was."""
    return len(runs) == 1 and len(runs[0].by_fold) == 1 and not runs[0].constant


def _jackknife_error(values: np.ndarray) -> np.ndarray:
    """The standard error, from the (parts, ...) values that leaving out each part gives."""
    return np.sqrt((len(values) - 1) * values.var(axis=0))
