"""The metrics that are macro F1 of other counts: capped F1, and the score of the CinC 2017 challenge.

They need only each patient's counts, so stored rows have them too, with the same intervals and tests.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ecgdl.errors import warn
from ecgdl.evaluation.challenges.cinc2017 import CINC2017_CLASSES, CinC2017Challenge
from ecgdl.evaluation.evidence import Evidence, f1_evidence
from ecgdl.evaluation.metrics import Tally, capped, macro_f1
from ecgdl.report.scores import Scores
from ecgdl.runs.fold_scores import ExternalExperiment
from ecgdl.runs.storage import DEFAULT_METRIC

CAPPED_F1, CINC2017_SCORE = F1_VARIANTS = ("capped_f1", "cinc2017_score")


def counts_under(metric: str, counts: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """The (patients, classes, 3) counts whose macro F1 is the metric. Those of "macro_f1" stay as they are."""
    if metric == CAPPED_F1:
        return capped(counts)
    if metric == CINC2017_SCORE:
        return counts[:, [name in CINC2017_CLASSES[:-1] for name in classes]]
    return counts


def answers_per_item(run: Scores) -> int:
    """How often its pooled counts hold each item: on an external set, every fold's model answers all of them."""
    return run.folds_done if isinstance(run.stored, ExternalExperiment) else 1


def evidence_of(run: Scores, metric: str) -> Evidence:
    """What the intervals and tests of any metric take."""
    if metric not in F1_VARIANTS:
        return run._evidence(metric)
    plain, tally = run._evidence(DEFAULT_METRIC), run._pooled["test"].tally
    # The cap is of a patient's items, however many models answered them.
    counts = counts_under(metric, tally.counts / answers_per_item(run), run.classes)
    evidence = f1_evidence(tally.patients, counts, _fold_counts(run, metric, "test", tally))
    return replace(evidence, dealing=plain.dealing, constant=plain.constant)


def scores_by_fold(run: Scores, metric: str, split: str = "test") -> pd.Series:
    """Any metric in each finished fold. A stored row keeps no validation patient's counts, so those are not capped."""
    if metric not in F1_VARIANTS:
        return run._by_fold(metric, split)
    pooled = run.pooled(split)
    if not run._folds[split] or (pooled is None and metric == CAPPED_F1):
        return pd.Series([], dtype=float)
    return pd.Series(macro_f1(_fold_counts(run, metric, split, pooled.tally if pooled else None)))


def metric_for(metric: str, runs: Sequence[Scores]) -> str:
    """The metric, or macro F1 where it is a challenge's score and some experiment has another task."""
    if metric == CINC2017_SCORE and not all(CinC2017Challenge().applies_to(run.stored.manifest) for run in runs):
        warn(f"{metric} is defined for the task cinc2017 alone, so these models are compared by macro F1.")
        return DEFAULT_METRIC
    return metric


def _fold_counts(run: Scores, metric: str, split: str, tally: Tally | None) -> np.ndarray:
    """(folds, classes, 3) the metric's counts of a split, whose `tally` is over all folds."""
    counts = np.array([scores.counts for scores in run._folds[split].values()])
    if metric != CAPPED_F1 or tally is None:
        return counts_under(metric, counts, run.classes)
    folds = [fold for fold in run.stored.folds() if fold.index in run._folds[split]]
    is_in_fold = np.array([np.isin(tally.patients, fold.split()[split]) for fold in folds])
    by_patient = capped(tally.counts / answers_per_item(run))
    # A fold's split is of the study's own patients, whose names an external set may have too.
    if not isinstance(run.stored, ExternalExperiment) and (is_in_fold.sum(axis=0) == 1).all():
        return np.tensordot(is_in_fold, by_patient, axes=1)
    # A patient is in several folds, and their counts in each are not kept. Every fold is scaled as the whole is.
    return counts * (by_patient.sum(axis=0) / np.maximum(tally.counts.sum(axis=0), 1))
