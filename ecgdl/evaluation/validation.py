"""The scores by which an epoch or a candidate is chosen, on validation patients."""

import numpy as np

from ecgdl.errors import InputError, unknown

METRICS = ("macro_f1", "macro_auc")


def checked_metric(setting: str, given: object) -> str:
    """One of `METRICS`, in any case and with or without "val_" before it."""
    metric = str(given).strip().lower().replace("-", "_").removeprefix("val_")
    if metric not in METRICS:
        raise InputError(unknown(setting, given, METRICS))
    return metric


def validation_score(metric: str, predicted: np.ndarray, probabilities: np.ndarray, targets: np.ndarray) -> float:
    """The mean over the classes for which the metric is defined, or NaN. All arrays are shaped (items, classes)."""
    by_class = []
    for answered, probability, truth in zip(predicted.T, probabilities.T, targets.T, strict=True):
        if metric == "macro_f1" and (truth.any() or answered.any()):
            by_class.append(2 * (answered & truth).sum() / (answered.sum() + truth.sum()))
        elif metric == "macro_auc" and truth.any() and not truth.all():
            from sklearn.metrics import roc_auc_score

            by_class.append(roc_auc_score(truth, np.nan_to_num(probability, nan=-1)))  # a missed beat ranks last
    return float(np.mean(by_class)) if by_class else float("nan")
