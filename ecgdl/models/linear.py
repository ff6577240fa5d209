"""Logistic regression on embeddings, whose penalty the validation segments choose."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

# scikit-learn's C, from the strongest penalty to the weakest. Each fit starts from the one before.
STRENGTHS = tuple(float(f"{10 ** (exponent / 2):.1g}") for exponent in range(-8, 5))
_PATIENCE = 2
_MOST_ITERATIONS = 300
_USUAL_RANGE = (0.05, 0.95)
_MOST_RANGES_BEYOND = 5
_NEVER = -30.0  # the logit of a class that no training segment has


@dataclass(frozen=True, eq=False)
class Linear:
    """From (segments, features) to (segments, classes) probabilities.

    Attributes:
        weights: Shaped (features, classes), for features as the encoder gives them.
        limits: (2, features) the least and the most that each feature counts for.
        strength: The C that was chosen.
    """

    weights: np.ndarray
    bias: np.ndarray
    limits: np.ndarray
    multi_label: bool
    strength: float

    def probabilities(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import expit, softmax

        logits = x.clip(*self.limits) @ self.weights + self.bias
        return expit(logits) if self.multi_label else softmax(logits, axis=1)

    def loss(self, x: np.ndarray, targets: np.ndarray, class_weights: np.ndarray) -> float:
        """The cross-entropy, summed over the segments."""
        probabilities = self.probabilities(x).clip(1e-12, 1 - 1e-12)
        of_present = -(targets * class_weights * np.log(probabilities)).sum()
        return float(of_present - (~targets * np.log1p(-probabilities)).sum() if self.multi_label else of_present)


def fit_linear(
    train: tuple[np.ndarray, np.ndarray],
    val: tuple[np.ndarray, np.ndarray],
    multi_label: bool,
    class_weights: np.ndarray,
) -> Linear:
    """The one of least validation loss. Each pair is (segments, features) and (segments, classes) targets."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import StandardScaler

    x, targets = train
    limits, scaler = _limits(x), StandardScaler()
    x = scaler.fit_transform(x.clip(*limits))
    # A multi-label task is a question of yes or no for each class.
    if multi_label:
        questions = [(has, np.where(has, weight, 1)) for has, weight in zip(targets.T, class_weights, strict=True)]
    else:
        questions = [(targets.argmax(axis=1), class_weights[targets.argmax(axis=1)])]
    estimators = [LogisticRegression(max_iter=_MOST_ITERATIONS, warm_start=True) for _ in questions]
    possible_answers = 2 if multi_label else targets.shape[1]

    candidates, losses = [], []
    for strength in STRENGTHS:
        fitted = [
            _coefficients(estimator.set_params(C=strength), x, *question, possible_answers)
            for estimator, question in zip(estimators, questions, strict=True)
        ]
        both = np.column_stack([each[:, 1] - each[:, 0] for each in fitted]) if multi_label else fitted[0]
        weights = both[:-1] / scaler.scale_[:, None]
        candidates.append(Linear(weights, both[-1] - scaler.mean_ @ weights, limits, multi_label, strength))
        losses.append(candidates[-1].loss(*val, class_weights))
        if len(losses) - np.argmin(losses) > _PATIENCE:
            break
    return candidates[np.argmin(losses)]


def _limits(x: np.ndarray) -> np.ndarray:
    """Far beyond each feature's usual range. One artefact can give features of 1e8, which would flatten all others."""
    low, high = np.quantile(x, _USUAL_RANGE, axis=0)
    # A feature that is mostly zero has no range of its own.
    room = _MOST_RANGES_BEYOND * np.maximum(high - low, np.mean(high - low) or np.inf)
    return np.array([low - room, high + room], np.float32)


def _coefficients(estimator: Any, x: np.ndarray, y: np.ndarray, weight: np.ndarray, answers: int) -> np.ndarray:
    """(features + 1, answers) weights of the logits. The last row is the bias."""
    from sklearn.exceptions import ConvergenceWarning

    coefficients = np.zeros((x.shape[1] + 1, answers))
    seen = np.unique(y).astype(int)
    coefficients[-1] = _NEVER
    coefficients[-1, seen] = 0
    if len(seen) > 1:
        # A fit that has not settled is judged by its validation loss like any other.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            estimator.fit(x, y, sample_weight=weight)
        # Of two answers, only the second has a row.
        coefficients[:, seen[-len(estimator.coef_) :]] = np.vstack([estimator.coef_.T, estimator.intercept_])
    return coefficients
