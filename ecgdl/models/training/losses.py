"""Losses for each segment, from (batch, classes) targets and logits."""

from collections.abc import Mapping
from typing import Any

import keras
from keras import ops

from ecgdl.models.base import Tensor
from ecgdl.models.training.recipe_parts import LOSSES, takes_class_numbers

_EN_POWER = 0.3
_EN_CLIP = 1e-7


class SegmentLoss:
    """A recipe's loss, as a function from targets, logits and (classes,) weights to the (batch,) losses.

    Args:
        loss: As `Training.loss` holds it.
        smoothing: The share of each target that is spread evenly.

    Attributes:
        depends_on_batch: Whether a segment's loss depends on the others. It is known after the first call.
        is_plain_crossentropy: Whether a back end's own cross-entropy gives the same.
    """

    def __init__(self, loss: Any, multi_label: bool, smoothing: float | None) -> None:
        self._multi_label, self._smoothing = multi_label, smoothing
        is_ours = isinstance(loss, Mapping) and loss["name"] in ("crossentropy", "en")
        self._our_name = loss["name"] if is_ours else None
        self._keras_loss = None if is_ours else _keras_loss(loss, multi_label)
        self.depends_on_batch = False
        self.is_plain_crossentropy = self._our_name == "crossentropy" and not smoothing

    def __call__(self, targets: Tensor, logits: Tensor, weights: Tensor) -> Tensor:
        if self._our_name and not self._smoothing:
            return segment_losses(self._our_name, self._multi_label, targets, logits, weights)

        smoothed = targets
        if self._smoothing:
            outcomes = 2 if self._multi_label else targets.shape[-1]
            smoothed = targets * (1 - self._smoothing) + self._smoothing / outcomes
        if not self._multi_label:
            return self._unweighted(smoothed, logits) * ops.sum(targets * weights, axis=-1)
        if self._our_name or type(self._keras_loss).__name__.startswith("Binary"):
            # A term for each class, of which a weight scales those that the segment has.
            terms = self._unweighted(smoothed[..., None], logits[..., None])
            return ops.mean(terms * (targets * weights + 1 - targets), axis=-1)
        classes_had = ops.sum(targets, axis=-1)
        mean_weight = ops.sum(targets * weights, axis=-1) / ops.maximum(classes_had, 1.0)
        return self._unweighted(smoothed, logits) * ops.where(classes_had > 0, mean_weight, 1.0)

    def _unweighted(self, targets: Tensor, logits: Tensor) -> Tensor:
        """The loss over the last axis."""
        if self._our_name:
            return segment_losses(self._our_name, self._multi_label, targets, logits, 1.0)
        loss: Any = self._keras_loss
        answers = logits if getattr(loss, "from_logits", False) else probabilities(logits, self._multi_label)
        truth = ops.argmax(targets, axis=-1) if takes_class_numbers(type(loss).__name__) else targets
        values = ops.cast(getattr(loss, "call", loss)(truth, ops.cast(answers, "float32")), "float32")
        if len(values.shape) == len(targets.shape):
            values = ops.mean(values, axis=-1)
        if not len(values.shape):
            self.depends_on_batch = True
            return values * ops.ones_like(targets[..., 0])
        if getattr(loss, "reduction", None) == "sum":
            self.depends_on_batch = True
            return values * targets.shape[0]  # since the mean is taken later
        return values


def _keras_loss(loss: Any, multi_label: bool) -> Any:
    if not isinstance(loss, Mapping):
        return loss
    settings = dict(loss)
    name = settings.pop("name")
    if name == "focal" and multi_label:
        return keras.losses.BinaryFocalCrossentropy(apply_class_balancing="alpha" in settings, **settings)
    if name == "focal":
        return keras.losses.CategoricalFocalCrossentropy(**settings)
    return keras.losses.get({"class_name": LOSSES[name], "config": settings})


def segment_losses(name: str, multi_label: bool, targets: Tensor, logits: Tensor, weights: Tensor) -> Tensor:
    """The (batch,) values of "crossentropy" or "en", under (classes,) weights.

    A weight scales a whole segment of its class, or in a multi-label task, that class's positive term.
    """
    logits = ops.cast(logits, "float32")
    if name == "en":
        # The gradient is unbounded as a prediction becomes exact, hence the clip and float32.
        p = ops.clip(probabilities(logits, multi_label), _EN_CLIP, 1 - _EN_CLIP)
        present, absent = ops.power(-ops.log(p), _EN_POWER), ops.power(-ops.log1p(-p), _EN_POWER)
    elif multi_label:
        present, absent = ops.softplus(-logits), ops.softplus(logits)
    else:
        return -ops.sum(targets * weights * ops.log_softmax(logits), axis=-1)
    if multi_label:
        return ops.mean(targets * weights * present + (1 - targets) * absent, axis=-1)
    return ops.mean(targets * present + (1 - targets) * absent, axis=-1) * ops.sum(targets * weights, axis=-1)


def probabilities(logits: Tensor, multi_label: bool) -> Tensor:
    """What the network's last layer computes."""
    logits = ops.cast(logits, "float32")
    return ops.sigmoid(logits) if multi_label else ops.softmax(logits)
