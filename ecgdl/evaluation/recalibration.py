"""From a model's outputs to probabilities that can be taken at their word.

Rebalancing the classes shifts the log-odds by an amount that is known. That is undone first. The validation patients
then correct what is left, with a slope and an intercept. Each patient counts as one item, and a prior holds both
corrections near none. So three patients move them little, and a class that they lack keeps the known shift alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

EDGE = 1e-6  # keeps the log-odds of 0 and 1 finite
_UNSEEN_SHARE = 1e-3  # of a class that training lacked
# The prior's deviations. In a multi-label task the classes also share a correction, from which rare ones borrow.
_INTERCEPT_SD, _LOG_SLOPE_SD = 1.0, 0.5
_LOG_SLOPE_BOUNDS = (-1.5, 0.8)  # of each part, so that no slope rounds different outputs to one probability


@dataclass(frozen=True)
class Calibration:
    """A slope and an intercept for each class.

    In a multi-label task they apply to the log-odds, and a sigmoid follows. Otherwise they apply to the logarithms of
    the outputs, and a softmax follows.
    """

    slope: Sequence[float]
    intercept: Sequence[float]

    def apply(self, outputs: np.ndarray, multi_label: bool) -> np.ndarray:
        """The float64 probabilities for (..., classes) outputs."""
        logits = _logits(outputs, multi_label) * self.slope + self.intercept
        return np.exp(_log_probabilities(logits, multi_label))

    def undo(self, probabilities: np.ndarray, multi_label: bool) -> np.ndarray:
        """The outputs that gave these (..., classes) probabilities."""
        inside = np.clip(np.asarray(probabilities, np.float64), 1e-300, 1 - 1e-16)
        logits = np.log(inside / (1 - inside) if multi_label else inside)
        squeezed = np.exp(_log_probabilities((logits - self.intercept) / self.slope, multi_label))
        outcomes = 2 if multi_label else len(self.slope)
        return np.clip(squeezed * (1 + outcomes * EDGE) - EDGE, 0, 1)


def known_shift(natural: np.ndarray, trained: np.ndarray, multi_label: bool) -> np.ndarray:
    """What takes log-odds that were learned under the (classes,) shares `trained` back to the shares `natural`."""
    shift = _logits(natural, multi_label) - _logits(trained, multi_label)
    return np.where(natural > 0, shift, 0)


def fit_calibration(
    outputs: np.ndarray,
    targets: np.ndarray,
    patients: int,
    shares: np.ndarray,
    shifts: Sequence[np.ndarray],
    multi_label: bool,
) -> Calibration:
    """The likeliest calibration for (items, classes) validation outputs and their targets.

    Args:
        patients: How many patients the items come from.
        shares: (classes,) the natural shares. Outputs that tell nothing are drawn towards them.
        shifts: Each (classes,) `known_shift` that training may have caused. The likeliest is taken.
    """
    from scipy.optimize import minimize

    # A missed beat has no outputs, and a false beat no class.
    usable = np.isfinite(outputs).all(axis=1) & (multi_label | targets.any(axis=1))
    logits, truth = _logits(outputs[usable], multi_label), targets[usable]
    weight = patients / max(len(truth), 1)
    base = _logits(np.where(shares > 0, shares, _UNSEEN_SHARE), multi_label)

    # Each correction is a sum of parts. A softmax takes one slope, and is blind to a shared intercept.
    classes = len(shares)
    shared, own = np.ones((classes, 1)), np.eye(classes)
    slope_parts = np.hstack([shared, own]) if multi_label else shared
    intercept_parts = np.hstack([shared, own]) if multi_label else own
    slopes, intercepts = slope_parts.shape[1], intercept_parts.shape[1]
    deviations = np.repeat([_LOG_SLOPE_SD, _INTERCEPT_SD], [slopes, intercepts])

    def corrections(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(slope_parts @ parts[:slopes]), intercept_parts @ parts[slopes:]

    def loss_and_gradient(parts: np.ndarray, evidence: np.ndarray) -> tuple[float, np.ndarray]:
        slope, intercept = corrections(parts)
        corrected = slope * evidence + base + intercept
        log_p = _log_probabilities(corrected, multi_label)
        log_likelihood = log_p[truth].sum()
        if multi_label:
            log_likelihood += (log_p - corrected)[~truth].sum()
        errors = weight * (np.exp(log_p) - truth)
        by_slope, by_intercept = slope * (errors * evidence).sum(axis=0), errors.sum(axis=0)
        gradient = np.concatenate([by_slope @ slope_parts, by_intercept @ intercept_parts])
        return ((parts / deviations) ** 2).sum() / 2 - weight * log_likelihood, gradient + parts / deviations**2

    start, bounds = np.zeros(len(deviations)), [_LOG_SLOPE_BOUNDS] * slopes + [(None, None)] * intercepts
    fits = [minimize(loss_and_gradient, start, (logits + shift - base,), jac=True, bounds=bounds) for shift in shifts]
    best = int(np.argmin([fit.fun for fit in fits]))
    slope, intercept = corrections(fits[best].x)
    intercept = slope * (shifts[best] - base) + base + intercept
    return Calibration(slope.round(6).tolist(), intercept.round(6).tolist())


def _logits(outputs: np.ndarray, multi_label: bool) -> np.ndarray:
    outputs = np.clip(np.asarray(outputs, np.float64), 0, 1 + EDGE / 2)
    logarithms = np.log(outputs + EDGE)
    return logarithms - np.log(1 - outputs + EDGE) if multi_label else logarithms


def _log_probabilities(logits: np.ndarray, multi_label: bool) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # a missed beat's NaN passes through
        if multi_label:
            return -np.logaddexp(0, -logits)
        return logits - np.logaddexp.reduce(logits, axis=-1, keepdims=True)
