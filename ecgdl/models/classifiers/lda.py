"""A linear discriminant on each beat's RR intervals and shape, after de Chazal et al. (2004)."""

from dataclasses import dataclass

import numpy as np

from ecgdl.context import COLUMNS, Context
from ecgdl.errors import InputError
from ecgdl.models.base import Classifier, FitSetup, Model, PlannedData, Prepared
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.models.training.recipe import Training

# Columns of the context. The first four are logarithms, which between them give a linear model the interval before
# the beat, the one after it, the local one and that of the long run.
FEATURES = (
    *("rr", "rr_next", "rr_local", "rr_long_run", "rr_surprise"),
    *("qrs_width", "qrs_widening", "qrs_size", "qrs_likeness"),
)
_SHRINKAGE = 1e-3  # a feature may be constant, as in a paced rhythm
_BEATS_AT_ONCE = 4096


class LDA(Classifier):
    """The classical baseline for beats: a linear discriminant on RR intervals and the shape of the QRS complex.

    Of `Training`, only `class_weights` applies. It scales each class's prior probability, and is "sqrt" by default.

    Args:
        fs: The rate at which features are measured, in Hz; 125 by default.
    """

    name = "lda"
    title = "Linear discriminant on RR intervals and QRS shape"
    citation = (
        "de Chazal P, O'Dwyer M, Reilly RB. Automatic classification of heartbeats using ECG morphology and heartbeat "
        "interval features. IEEE Transactions on Biomedical Engineering 51(7), 1196-1206 (2004)."
    )
    fs = 125
    context = Context(neighbours=0)
    recipe = Training(class_weights="sqrt")
    _ecgdl_training_settings = ("class_weights",)

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        features, counts = beat_features(train.inputs), train.targets.sum(axis=0)
        seen = np.flatnonzero(counts)
        by_class = [features[train.targets[:, index]] for index in seen]
        means = np.stack([rows.mean(axis=0) for rows in by_class])
        # Each class counts alike, or the normal beats alone would decide the covariance.
        covariance = np.mean([np.cov(rows, rowvar=False, bias=True) for rows in by_class], axis=0)
        covariance += _SHRINKAGE * np.eye(len(covariance))
        directions = np.linalg.solve(covariance, means.T)
        priors = counts * setup.training.weights(setup.classes, counts)

        slopes, offsets = np.zeros((features.shape[1], len(counts))), np.full(len(counts), -np.inf)
        slopes[:, seen] = directions
        offsets[seen] = np.log(priors[seen]) - (means * directions.T).sum(axis=1) / 2
        return LDAModel(slopes, offsets)

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        if data.transform.unit != "beat" or data.task.multi_label:
            raise InputError(
                f"{self.name} gives one class to each beat. Use a transform such as beats2.4s and a task such as form, "
                "or for windows and recordings, the model xgboost."
            )
        return Prepared()


@dataclass(frozen=True, eq=False)
class LDAModel(Model):
    """The logits are `beat_features(inputs) @ slopes + offsets`. A class that training lacked is never answered."""

    slopes: np.ndarray
    offsets: np.ndarray

    def predict(self, inputs: Inputs) -> np.ndarray:
        from scipy.special import softmax

        return softmax(beat_features(inputs) @ self.slopes + self.offsets, axis=1).astype(np.float32)


def beat_features(inputs: Inputs) -> np.ndarray:
    """The `FEATURES` of the beat on which each segment is centred, shaped (segments, features)."""
    columns = [COLUMNS.index(name) for name in FEATURES]
    features = np.empty((len(inputs), len(columns)))
    for first in range(0, len(inputs), _BEATS_AT_ONCE):
        beats = slice(first, first + _BEATS_AT_ONCE)
        _, series = inputs.context_mv(beats)
        features[beats] = series[:, series.shape[1] // 2, columns]
    return features
