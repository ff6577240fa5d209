"""The recipe: how a network is fitted."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl._support import checks
from ecgdl.errors import InputError
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.models.training import recipe_parts
from ecgdl.models.training.augmentation import checked_amounts

_WEIGHT_POWERS = {"balanced": 1.0, "sqrt": 0.5}
_PLATEAU_EPOCHS = 5


def _noting_what_is_given(cls: Any) -> Any:
    """Let each object know which settings its caller gave. The others are left to a network's own recipe."""
    generated = cls.__init__

    @functools.wraps(generated)
    def constructor(self: Any, **settings: Any) -> None:
        object.__setattr__(self, "_given", set(settings))
        generated(self, **settings)

    cls.__init__ = constructor
    return cls


@_noting_what_is_given
@dataclass(frozen=True, kw_only=True)
class Training:
    """How a network is fitted. A setting that is not given comes from the network's own `recipe`, or else from here.

    These defaults are the protocol of Merdjanovska and Rashkovska (2023). The optimiser runs until the validation
    loss has not fallen for `patience` epochs, or for `epochs` at most. Either way, the weights of the best epoch are
    kept.

    Attributes:
        epochs: The most passes over the training segments.
        batch_size: The segments of one step.
        learning_rate: The optimiser's rate. A schedule starts from it, or with "one-cycle", peaks at it.
        patience: Stop after so many epochs without a better one.
        class_weights: None; "balanced", inverse to each class's share of the training segments; "sqrt", the
            square root of that; or a weight for each class name. The validation loss is weighted alike.
        schedule: "constant"; "cosine", falling to zero over `epochs`; "plateau", halved after every 5 epochs
            without progress; "one-cycle", rising and then falling at each step; or a schedule of Keras's.
        max_segments_per_epoch: Draw at most this many training segments in an epoch, anew each time.
        max_val_segments: Judge each epoch on a fixed sample of this size. Scores use all.
        augment: Random changes to the training segments, and to no others: True for the usual ones, or an amount
            for some of amplitude, noise, wander, stretch, shift_s, polarity and drop_leads. `recorded_noise` adds
            noise of nstdb, with the settings `noise`, `snr_db` and `share`.
        keep: "last" runs every epoch and keeps the final weights, whatever the validation loss.
        optimizer: A Keras optimiser: its name, a mapping of `name` and settings, or an object. By default Adam.
        loss: "crossentropy", "en", "focal", or a Keras loss in those three forms; or a function of the
            (batch, classes) targets and probabilities. By default the network's own.
        label_smoothing: The share of each target that is spread evenly over the classes.
        weight_decay: Each step takes this share of the learning rate off every weight, as AdamW does.
        clipnorm: The greatest norm of each weight's gradient.
        global_clipnorm: The greatest norm of all gradients together.
        clipvalue: The greatest size of each number in a gradient.
        warmup_epochs: The rate rises at each step over so many epochs, which need not be whole.
        monitor: "macro_f1" or "macro_auc" chooses the best epoch by that validation score, not by the loss.
        sampling: "balanced" draws each class equally often; "sqrt" draws it by the square root of its share.
        crops_per_record: Where whole recordings are labelled and cut into windows, an epoch takes so many crops of
            each, at random starts, in place of its windows.
        refit_batch_norm: After training, measure the statistics of Keras's batch norm layers anew, with dropout off.
        prior_bias: Start the output layer at each class's share of the training segments, so that no steps go into
            learning how rare a class is.
        encoder_learning_rate: The rate of every layer but the output layer, for fine-tuning. It follows the same
            schedule as `learning_rate`.
    """

    epochs: int = 100
    batch_size: int = 128
    learning_rate: float = 1e-4
    patience: int = 15
    class_weights: str | Mapping[str, float] | None = None
    schedule: Any = "constant"
    max_segments_per_epoch: int | None = None
    max_val_segments: int | None = None
    augment: Mapping[str, float | dict] | bool | None = None
    keep: str | None = None
    optimizer: Any = added_setting()
    loss: Any = added_setting()
    label_smoothing: float | None = added_setting()
    weight_decay: float | None = added_setting()
    clipnorm: float | None = added_setting()
    global_clipnorm: float | None = added_setting()
    clipvalue: float | None = added_setting()
    warmup_epochs: float | None = added_setting()
    monitor: str | None = added_setting()
    sampling: str | None = added_setting()
    crops_per_record: int | None = added_setting()
    refit_batch_norm: bool | None = added_setting()
    prior_bias: bool | None = added_setting()
    encoder_learning_rate: float | None = added_setting()

    def __post_init__(self) -> None:
        # Each setting gets one spelling, so that equal recipes have one hash.
        optimizer, carried = recipe_parts.optimizer_and_its_settings(self.optimizer)
        for name, value in carried.items():
            if name not in self._settings_given():
                self._set(name, value)
                vars(self)["_given"].add(name)
        self._set("optimizer", optimizer)
        self._set("loss", recipe_parts.loss_of(self.loss))
        self._set("schedule", recipe_parts.schedule_of(self.schedule))
        self._set("augment", checked_amounts(self.augment))
        if self.keep is not None:
            checks.one_of("keep", self.keep, ("best", "last"))
            self._set("keep", None if self.keep == "best" else self.keep)
        if self.monitor is not None:
            is_loss = str(self.monitor).lower() in ("loss", "val_loss")
            self._set("monitor", None if is_loss else checked_metric("monitor", self.monitor))
        for name in ("label_smoothing", "warmup_epochs"):
            if getattr(self, name) == 0:
                self._set(name, None)
        for name in ("refit_batch_norm", "prior_bias"):
            if getattr(self, name) is not None:
                checks.flag(name, getattr(self, name))
                self._set(name, getattr(self, name) or None)
        self._check_numbers()
        self._check_combinations()

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _settings_given(self) -> dict[str, Any]:
        # A subclass that is a dataclass has a constructor of its own, which notes nothing.
        given = vars(self).setdefault("_given", set(vars(self)))
        return {name: getattr(self, name) for name in given}

    def _check_numbers(self) -> None:
        checks.whole_number("epochs", self.epochs, most=1_000_000)
        checks.whole_number("batch_size", self.batch_size, most=1_000_000)
        checks.whole_number("patience", self.patience)
        checks.number("learning_rate", self.learning_rate, 1e-12, 10)
        for name in ("max_segments_per_epoch", "max_val_segments"):
            if getattr(self, name) is not None:
                checks.whole_number(name, getattr(self, name))
        if self.crops_per_record is not None:
            checks.whole_number("crops_per_record", self.crops_per_record, most=1000)
        spans = {
            "label_smoothing": (0, 0.99),
            "weight_decay": (0, 100),
            "warmup_epochs": (0, 1_000_000),
            "encoder_learning_rate": (1e-12, 10),
        }
        for name, (least, most) in (spans | dict.fromkeys(recipe_parts.CLIPS, (1e-9, 1e9))).items():
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), least, most)
        if isinstance(self.class_weights, Mapping):
            for name, weight in self.class_weights.items():
                checks.number(f"The class weight of {name}", weight, 1e-6, 1e6)
        elif self.class_weights is not None:
            checks.one_of("class_weights", self.class_weights, tuple(_WEIGHT_POWERS))
        if self.sampling is not None:
            checks.one_of("sampling", self.sampling, tuple(_WEIGHT_POWERS))

    def _check_combinations(self) -> None:
        clips = [name for name in recipe_parts.CLIPS if getattr(self, name) is not None]
        if len(clips) > 1:
            raise InputError(f"Keras clips gradients in one way only, and this has {' and '.join(clips)}. Keep one.")
        if self.warmup_epochs and not isinstance(self.schedule, str):
            raise InputError(
                "warmup_epochs does not apply to a schedule of Keras's. Use its own warm-up, or one-cycle."
            )
        if self.monitor and self.keep == "last":
            raise InputError("`monitor` chooses the best epoch, and `keep: last` keeps the last one. Remove either.")
        if self.label_smoothing and isinstance(self.loss, Mapping) and self.loss.get("label_smoothing"):
            raise InputError("label_smoothing is set for the recipe and for its loss. Keep one.")

    def _check_for(self, multi_label: bool) -> None:
        """Refuse what does not fit the task, or the recipe once a network's own is merged in."""
        if (self.warmup_epochs or 0) >= self.epochs:
            raise InputError(f"warmup_epochs is {self.warmup_epochs:g}, so it must be less than epochs, {self.epochs}.")
        recipe_parts.check_loss(self.loss, multi_label, bool(self.label_smoothing))

    def _with(self, changes: Mapping[str, Any]) -> "Training":
        """These settings, with some replaced."""
        # An optimiser may bring a rate or a decay of its own, which then counts as a change.
        changes = {**recipe_parts.optimizer_and_its_settings(changes.get("optimizer"))[1], **changes}
        kept = self._settings_given()
        for alternatives in (recipe_parts.CLIPS, ("monitor", "keep")):
            # `keep: best` agrees with a `monitor`, so it must not displace one.
            if any(changes.get(name) not in (None, "best") for name in alternatives):
                kept = {name: value for name, value in kept.items() if name not in alternatives}
        if "patience" in changes:  # it asks for early stopping, which `keep: last` would turn off
            kept.pop("keep", None)
        return Training(**{**kept, **changes})

    def chances(self, targets: np.ndarray) -> np.ndarray | None:
        """How likely each training segment is to be drawn, from their (segments, classes) targets. None is evenly."""
        if self.sampling is None:
            return None
        # In a multi-label task, the segments that have no class count as one more.
        groups = np.column_stack([targets, ~targets.any(axis=1)])
        rarity = np.maximum(groups.sum(axis=0), 1.0) ** -_WEIGHT_POWERS[self.sampling]
        chances = groups @ rarity / groups.sum(axis=1)
        return chances / chances.sum()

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
        """The learning rate of the next epoch, given the validation loss of each earlier one, before any warm-up."""
        if self.schedule == "cosine":
            return self.learning_rate * (1 + math.cos(math.pi * len(val_losses) / self.epochs)) / 2
        rate, best, waited = self.learning_rate, math.inf, 0
        if self.schedule == "plateau":
            for loss in val_losses:
                best, waited = (loss, 0) if loss < best else (best, waited + 1)
                if waited == _PLATEAU_EPOCHS:
                    rate, waited = rate / 2, 0
        return rate
