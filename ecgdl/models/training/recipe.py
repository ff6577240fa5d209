"""The training protocol."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._support import checks
from ecgdl.models.training.augmentation import checked_amounts

_WEIGHT_POWERS = {"balanced": 1.0, "sqrt": 0.5}
_PLATEAU_EPOCHS = 5


@dataclass(frozen=True, kw_only=True)
class Training:
    """How a network is fitted. The defaults are the protocol of Merdjanovska and Rashkovska (2023).

    Adam runs until the validation loss has not fallen for `patience` epochs, or for `epochs` at most.
    Either way, the weights of the best epoch are kept.

    Attributes:
        class_weights: None; "balanced", inverse to each class's share of the training segments; "sqrt", the
            square root of that; or a weight for each class name. The validation loss is weighted alike.
        schedule: "constant"; "cosine", falling to zero over `epochs`; or "plateau", halved after every
            5 epochs without progress.
        max_segments_per_epoch: Draw at most this many training segments in an epoch, anew each time.
        max_val_segments: Compute the loss for early stopping on a fixed sample of this size. Scores use all.
        augment: Random changes to the training segments, and to no others: True for the usual ones, or an amount
            for some of amplitude, noise, wander, stretch, shift_s and polarity.
        keep: "last" runs every epoch and keeps the final weights, whatever the validation loss.
    """

    epochs: int = 100
    batch_size: int = 128
    learning_rate: float = 1e-4
    patience: int = 15
    class_weights: str | Mapping[str, float] | None = None
    schedule: str = "constant"
    max_segments_per_epoch: int | None = None
    max_val_segments: int | None = None
    augment: Mapping[str, float] | bool | None = None
    keep: str | None = None

    def __post_init__(self) -> None:
        checks.whole_number("epochs", self.epochs, most=1_000_000)
        checks.whole_number("batch_size", self.batch_size, most=1_000_000)
        checks.whole_number("patience", self.patience)
        checks.number("learning_rate", self.learning_rate, 1e-12, 10)
        checks.one_of("schedule", self.schedule, ("constant", "cosine", "plateau"))
        object.__setattr__(self, "augment", checked_amounts(self.augment))
        if self.keep is not None:
            checks.one_of("keep", self.keep, ("best", "last"))
            # One spelling of the default, so that it has one hash.
            object.__setattr__(self, "keep", None if self.keep == "best" else self.keep)
        for name in ("max_segments_per_epoch", "max_val_segments"):
            if getattr(self, name) is not None:
                checks.whole_number(name, getattr(self, name))
        if isinstance(self.class_weights, Mapping):
            for name, weight in self.class_weights.items():
                checks.number(f"The class weight of {name}", weight, 1e-6, 1e6)
        elif self.class_weights is not None:
            checks.one_of("class_weights", self.class_weights, tuple(_WEIGHT_POWERS))

    def weights(self, classes: Sequence[str], counts: np.ndarray) -> np.ndarray:
        """A weight for each class, from the (classes,) counts of the training segments."""
        if self.class_weights is None:
            return np.ones(len(classes), np.float32)
        if isinstance(self.class_weights, Mapping):
            return np.array([self.class_weights.get(name, 1.0) for name in classes], np.float32)
        weights = np.maximum(counts, 1.0) ** -_WEIGHT_POWERS[self.class_weights]
        weights *= max(counts.sum(), 1) / max(weights @ counts, 1e-12)
        # A class that training never saw must not dominate the validation loss.
        return np.where(counts > 0, weights, 1.0).astype(np.float32)

    def rate(self, val_losses: Sequence[float]) -> float:
        """The learning rate of the next epoch, given the validation loss of each earlier one."""
        if self.schedule == "cosine":
            return self.learning_rate * (1 + math.cos(math.pi * len(val_losses) / self.epochs)) / 2
        rate, best, waited = self.learning_rate, math.inf, 0
        if self.schedule == "plateau":
            for loss in val_losses:
                best, waited = (loss, 0) if loss < best else (best, waited + 1)
                if waited == _PLATEAU_EPOCHS:
                    rate, waited = rate / 2, 0
        return rate
