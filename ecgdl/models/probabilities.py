"""Checking that what a model predicts is probabilities, before anything is scored."""

from typing import Any

import numpy as np

from ecgdl.errors import EcgdlError

_RANGE_TOLERANCE = 1e-4
_SUM_TOLERANCE = 0.02  # bfloat16 has fewer than three digits


def checked_probabilities(predicted: Any, shape: tuple[int, int], multi_label: bool, name: str) -> np.ndarray:
    """What the classifier `name` predicted, as float32 shaped (segments, classes).

    Raises:
        EcgdlError: It is anything else than probabilities. The message names the fix.
    """
    values = _as_numbers(predicted, name)
    if values.shape != shape:
        raise EcgdlError(
            f"{name} must predict an array shaped {shape}, not {values.shape}. {_shape_fix(values.shape, shape)}"
        )
    if not np.isfinite(values).all():
        raise EcgdlError(f"{name} predicted NaN or infinity. Try a lower learning_rate, and look for a division by 0.")
    if not values.size:
        return values
    least, most = values.min(), values.max()
    if least < -_RANGE_TOLERANCE or most > 1 + _RANGE_TOLERANCE:
        squash = "a sigmoid (scipy.special.expit)" if multi_label else "a softmax (scipy.special.softmax(x, axis=1))"
        raise EcgdlError(
            f"{name} predicted values from {least:.3g} to {most:.3g}, but probabilities lie from 0 to 1. "
            f"If they are logits, apply {squash} in predict."
        )
    sums = values.sum(axis=1)
    worst = sums[np.abs(sums - 1).argmax()]
    if not multi_label and abs(worst - 1) > _SUM_TOLERANCE:
        raise EcgdlError(
            f"A segment has one class in this task, so its probabilities must sum to 1, but {name}'s sum to "
            f"{worst:.3g}. Use a softmax in place of sigmoids, or divide each row by its sum."
        )
    return values


def _as_numbers(predicted: Any, name: str) -> np.ndarray:
    try:
        values = np.asarray(predicted)
        if values.dtype.kind not in "USc" and predicted is not None:
            return values.astype(np.float32)
    except (TypeError, ValueError, RuntimeError):
        pass
    raise EcgdlError(
        f"{name} must predict an array of probabilities, with a column for each of setup.classes. "
        f"It gave {repr(predicted)[:60]}."
    )


def _shape_fix(found: tuple[int, ...], wanted: tuple[int, int]) -> str:
    if found == wanted[:1]:
        return "Give a probability for each class, as predict_proba does, not the class itself."
    if found == wanted[::-1]:
        return "Transpose it."
    if len(found) == 2 and found[0] == wanted[0]:
        return "Give a column for each of setup.classes, in that order, also for a class that training never saw."
    return "Give a row for each segment, in the order of the inputs."
