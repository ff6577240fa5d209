"""The Keras optimiser that a recipe describes."""

from collections.abc import Mapping
from typing import Any

import keras

from ecgdl.models.training.keras_names import NO_DECAY, OPTIMIZERS, SCHEDULES
from ecgdl.models.training.recipe import Training
from ecgdl.models.training.recipe_parts import CLIPS


def new_optimizer(training: Training) -> Any:
    """One that has not been built. Unless it has a schedule of Keras's, its rate is set before each step."""
    settings = dict(training.optimizer or {"name": "adam"})
    name, not_decayed = settings.pop("name"), settings.pop(NO_DECAY, None)
    for key in ("weight_decay", *CLIPS):
        if getattr(training, key) is not None:
            settings[key] = getattr(training, key)
    kind = name if isinstance(name, type) else getattr(keras.optimizers, OPTIMIZERS[name].keras_class)
    optimizer = kind(learning_rate=_rate_or_schedule(training), **settings)
    if not_decayed:
        optimizer.exclude_from_weight_decay(var_names=[not_decayed] if isinstance(not_decayed, str) else not_decayed)
    return optimizer


def _rate_or_schedule(training: Training) -> Any:
    if isinstance(training.schedule, str):
        return float(training.learning_rate)
    if not isinstance(training.schedule, Mapping):
        return training.schedule
    settings = dict(training.schedule)
    known = SCHEDULES[settings.pop("name")]
    if "initial_learning_rate" in known.settings:
        settings.setdefault("initial_learning_rate", float(training.learning_rate))
    return getattr(keras.optimizers.schedules, known.keras_class)(**settings)
