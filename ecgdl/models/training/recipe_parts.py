"""A recipe's optimiser, loss and schedule in one form each, however the user gave them.

One of Keras's becomes a mapping of `name` and settings, which can be hashed, shown and sent to any back end. One of
the user's own stays an object.
"""

from collections.abc import Mapping
from typing import Any

from ecgdl._support.keras_internals import excludes_variables_from_decay, names_excluded_from_decay, rate_schedule
from ecgdl.errors import InputError
from ecgdl.models.training.keras_names import (
    LOSSES,
    NO_DECAY,
    OPTIMIZERS,
    SCHEDULES,
    changed_settings,
    described,
    named,
)

CLIPS = ("clipnorm", "global_clipnorm", "clipvalue")
_OF_THE_RECIPE = ("learning_rate", "schedule", "weight_decay", *CLIPS)


def optimizer_and_its_settings(given: Any) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The optimiser, which is None for plain Adam, and the settings in it that `Training` has names for too."""
    if given is None:
        return None, {}
    if isinstance(given, Mapping) and isinstance(given.get("name"), type):
        optimizer = dict(given)
    elif isinstance(given, str | Mapping):
        optimizer = named("optimizer", given, OPTIMIZERS)
    elif hasattr(given, "apply_gradients") and not isinstance(given, type):
        optimizer = _of_object(given)
    else:
        raise InputError(f"optimizer must be a name such as adamw, or a Keras optimiser object. Received {given!r}.")
    carried = {name: optimizer.pop(name) for name in _OF_THE_RECIPE if name in optimizer}
    return (None if optimizer == {"name": "adam"} else optimizer), carried


def _of_object(given: Any) -> dict[str, Any]:
    given = getattr(given, "inner_optimizer", given)  # ecgdl scales the loss itself
    if getattr(given, "use_ema", False) or hasattr(given, "swap_to_eval"):
        raise InputError("An optimiser that keeps an average of the weights is not supported. Turn use_ema off.")
    if excludes_variables_from_decay(given):
        raise InputError("Each fold has new variables, so exclude them from weight decay by var_names, not var_list.")
    optimizer = described(given, OPTIMIZERS) or {"name": type(given), **changed_settings(given)}
    if pattern := names_excluded_from_decay(given):
        optimizer[NO_DECAY] = pattern
    schedule = rate_schedule(given)
    if schedule is None:
        optimizer["learning_rate"] = float(f"{float(given.learning_rate.numpy()):.7g}")  # as typed, before float32
    else:
        optimizer["schedule"] = schedule
    return optimizer


def loss_of(given: Any) -> Any:
    """None, a mapping of `name` and settings, or the user's own object or function."""
    if given is None:
        return None
    if isinstance(given, str | Mapping):
        return named("loss", given, LOSSES)
    if isinstance(given, type) or not callable(given):
        raise InputError(f"loss must be a name such as focal, a Keras loss object or a function. Received {given!r}.")
    return described(given, LOSSES) or given


def schedule_of(given: Any) -> Any:
    """The name of one of ecgdl's, a mapping of `name` and settings for one of Keras's, or the user's own object."""
    if isinstance(given, str | Mapping):
        schedule = named("schedule", given, SCHEDULES)
        return schedule if SCHEDULES[schedule["name"]] else schedule["name"]
    if not any(base.__name__ == "LearningRateSchedule" for base in type(given).__mro__):
        raise InputError(f"schedule must be a name such as one-cycle, or a Keras schedule object. Received {given!r}.")
    return described(given, SCHEDULES) or given


def takes_class_numbers(loss_name: str) -> bool:
    """Whether a loss takes each segment's class as a number, and not as a row of ones and zeros."""
    return "sparse" in loss_name.lower() or "generalized" in loss_name.lower()


def check_loss(loss: Any, multi_label: bool, smoothed: bool) -> None:
    """Refuse a loss that would run, but learn the wrong thing."""
    name = loss["name"] if isinstance(loss, Mapping) else type(loss).__name__.lower()
    if multi_label and "categorical" in name:
        raise InputError(f"The loss {name} is for one class a segment, and this task is multi-label. Use focal.")
    if smoothed and takes_class_numbers(name):
        raise InputError(f"The loss {name} cannot take label_smoothing. Use crossentropy.")
