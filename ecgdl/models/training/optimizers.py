"""The Keras optimiser that a recipe describes, and the learning rate of each of its steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import keras
import numpy as np

from ecgdl.models.torch_parts import output_layer
from ecgdl.models.training.recipe import Training
from ecgdl.models.training.recipe_parts import CLIPS, FIRST_RATE, NO_DECAY, OPTIMIZERS, SCHEDULES, settings_taken

# A variable with this word in its path gets no weight decay, whatever the recipe.
UNDECAYED = "undecayed"
# As PyTorch's OneCycleLR has them.
_RISING_SHARE = 0.3
_FIRST_SHARE_OF_PEAK = 1 / 25
_LAST_SHARE_OF_PEAK = _FIRST_SHARE_OF_PEAK / 10_000


def new_optimizer(training: Training, variables: Sequence[Any] = ()) -> Any:
    """One that has not been built. Unless it has a schedule of Keras's, its rate is set before each step.

    Args:
        variables: Those that it will train, of which some may ask for no weight decay.
    """
    settings = dict(training.optimizer or {"name": "adam"})
    name, not_decayed = settings.pop("name"), settings.pop(NO_DECAY, None)
    for key in ("weight_decay", *CLIPS):
        if getattr(training, key) is not None:
            settings[key] = getattr(training, key)
    settings["learning_rate"] = _rate_or_schedule(training)
    if isinstance(name, type):  # the user's own class
        optimizer = name(**settings)
    else:
        optimizer = keras.optimizers.get({"class_name": OPTIMIZERS[name], "config": settings})
    patterns = [not_decayed] if isinstance(not_decayed, str) else not_decayed
    exempt = [variable for variable in variables if UNDECAYED in variable.path]
    if patterns or exempt:
        optimizer.exclude_from_weight_decay(var_list=exempt, var_names=patterns)
    return optimizer


def slow_encoder(optimizer: Any, model: Any, training: Training) -> None:
    """Have an optimiser move all but the output layer of a `keras.Model` at `encoder_learning_rate`, if that is given.

    Keras's optimisers have one rate. But a step is proportional to it, so each step of the encoder is cut short.
    """
    if not training.encoder_learning_rate:
        return
    share = training.encoder_learning_rate / training.learning_rate
    variables, apply = encoder_variables(model), optimizer.apply

    def apply_slowed(*arguments: Any, **named: Any) -> None:
        before = [keras.ops.copy(variable.value) for variable in variables]
        apply(*arguments, **named)
        for variable, start in zip(variables, before, strict=True):
            variable.assign(start + share * (variable.value - start))

    optimizer.apply = apply_slowed


def encoder_variables(model: Any) -> list[Any]:
    """The trainable variables of a `keras.Model`, but for those of its output layer."""
    last = model.get_layer("logits")
    head = [variable.value for variable in last.trainable_variables]
    if isinstance(last, keras.layers.TorchModuleWrapper):  # a module that gives the logits itself
        name = output_layer(last.module, *model.input_shape[1:])
        head = list(last.module.get_submodule(name).parameters())
    return [variable for variable in model.trainable_variables if not any(variable.value is each for each in head)]


def _rate_or_schedule(training: Training) -> Any:
    if isinstance(training.schedule, str):
        return float(training.learning_rate)
    if not isinstance(training.schedule, Mapping):
        return training.schedule
    settings = dict(training.schedule)
    name = settings.pop("name")
    if FIRST_RATE in settings_taken(name, SCHEDULES):
        settings.setdefault(FIRST_RATE, float(training.learning_rate))
    return keras.optimizers.schedules.deserialize({"class_name": SCHEDULES[name], "config": settings})


def step_rates(training: Training, val_losses: Sequence[float], steps_per_epoch: int) -> np.ndarray:
    """The (steps,) rates of the next epoch, given the validation loss of each earlier one."""
    step = len(val_losses) * steps_per_epoch + np.arange(steps_per_epoch)
    warmup_steps = (training.warmup_epochs or 0) * steps_per_epoch
    if training.schedule == "one-cycle":
        all_steps = training.epochs * steps_per_epoch
        return training.learning_rate * _one_cycle(step, warmup_steps or _RISING_SHARE * all_steps, all_steps)
    rates = np.full(steps_per_epoch, training.rate(val_losses), float)
    if warmup_steps:
        rates *= np.minimum((step + 1) / warmup_steps, 1)
    return rates


def _one_cycle(step: np.ndarray, rising_steps: float, all_steps: int) -> np.ndarray:
    """The share of the peak rate: half a cosine up to the peak, then another down to the last step."""
    peak, last = max(rising_steps - 1, 0), all_steps - 1
    rising = _eased(_FIRST_SHARE_OF_PEAK, 1, step / (peak or 1))
    falling = _eased(1, _LAST_SHARE_OF_PEAK, (step - peak) / (last - peak or 1))
    return np.where(step < peak, rising, falling)


def _eased(start: float, end: float, progress: np.ndarray) -> np.ndarray:
    return end + (start - end) * (1 + np.cos(np.pi * progress)) / 2
