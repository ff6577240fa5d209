"""A recipe's optimiser, loss and schedule in one form each, however the user gave them.

One of Keras's becomes a mapping of `name` and settings, which can be hashed, shown and sent to any back end. One of
the user's own stays an object. The names are listed here; Keras itself says which settings each takes.
"""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from ecgdl._support.keras_internals import excludes_variables_from_decay, names_excluded_from_decay, rate_schedule
from ecgdl.errors import InputError, some, unknown
from ecgdl.models.training.keras_signatures import signatures

# From each name to that of its class in Keras, or to None for one of ecgdl's own.
Names = Mapping[str, str | None]


def _in_snake_case(*classes: str) -> Names:
    return {re.sub(r"(?<=.)([A-Z][a-z])", r"_\1", name).lower(): name for name in classes}


# A test trains with each of these names, and compares the result with that of Keras's `fit`.
OPTIMIZERS: Names = {
    name.lower(): name
    for name in (
        *("Adam", "AdamW", "SGD", "RMSprop", "Adadelta", "Adafactor", "Adagrad", "Adamax", "Ftrl", "Lamb", "Lion"),
        *("Muon", "Nadam"),
    )
}
LOSSES: Names = {
    **dict.fromkeys(("crossentropy", "en", "focal")),  # they fit single-label and multi-label tasks alike
    **_in_snake_case(
        *("CategoricalCrossentropy", "CategoricalFocalCrossentropy", "CategoricalGeneralizedCrossEntropy"),
        *("CategoricalHinge", "SparseCategoricalCrossentropy", "BinaryCrossentropy", "BinaryFocalCrossentropy"),
        *("CosineSimilarity", "Dice", "Hinge", "Huber", "KLDivergence", "LogCosh", "MeanAbsoluteError"),
        *("MeanSquaredError", "MeanSquaredLogarithmicError", "Poisson", "SquaredHinge", "Tversky"),
    ),
}
SCHEDULES: Names = {
    **dict.fromkeys(("constant", "cosine", "plateau", "one-cycle")),
    **_in_snake_case(
        *("CosineDecay", "CosineDecayRestarts", "ExponentialDecay", "InverseTimeDecay", "PiecewiseConstantDecay"),
        "PolynomialDecay",
    ),
}
_SHORT_NAMES = {
    "mse": "mean_squared_error",
    "mae": "mean_absolute_error",
    "msle": "mean_squared_logarithmic_error",
    "kld": "kl_divergence",
    "bce": "binary_crossentropy",
}

CLIPS = ("clipnorm", "global_clipnorm", "clipvalue")
_OF_THE_RECIPE = ("learning_rate", "schedule", "weight_decay", *CLIPS)
NO_DECAY = "exclude_from_weight_decay"  # no argument of a constructor: patterns of the names of some weights
FIRST_RATE = "initial_learning_rate"  # of a schedule; by default the recipe's `learning_rate`
# Keras's settings that ecgdl's training loop decides itself, or cannot honour.
_NOT_OFFERED = {
    *("name", "dtype", "reduction", "ignore_class"),
    *("loss_scale_factor", "use_ema", "ema_momentum", "ema_overwrite_frequency"),
}


def settings_taken(name: str, table: Names) -> list[str]:
    """Those that can be given with a name."""
    keras_class = table[name]
    if keras_class is None:
        return ["gamma", "alpha"] if name == "focal" else []
    withheld = set(_NOT_OFFERED)
    if name not in ("dice", "tversky"):  # in the others it is the axis of the classes, which is always the last
        withheld.add("axis")
    if name == "sparse_categorical_crossentropy":
        withheld.add("label_smoothing")
    offered = [key for key in signatures()[keras_class] if key not in withheld]
    return [*offered, NO_DECAY] if table is OPTIMIZERS else offered


def named(what: str, given: str | Mapping[str, Any], table: Names) -> dict[str, Any]:
    """A name, or a mapping of `name` and settings, as a mapping in the table's spelling."""
    settings = {"name": given} if isinstance(given, str) else {str(key).lower(): item for key, item in given.items()}
    written = settings.pop("name", None)
    if not isinstance(written, str):
        raise InputError(f"The {what} needs a name, as in {{name: {next(iter(table))}}}, but is {dict(settings)}.")
    spellings = {_letters(name): name for name in table}
    name = spellings.get(_letters(_SHORT_NAMES.get(written.lower(), written)))
    if name is None:
        raise InputError(unknown(what, written, table))
    for key, value in settings.items():
        if key not in settings_taken(name, table):
            raise InputError(unknown(f"setting of the {what} {name}", key, settings_taken(name, table)))
        if isinstance(value, str) and key not in (NO_DECAY, "exclude_layers"):
            raise InputError(f"The {what}'s {key} must be a number, or true or false, but is {value!r}.")
    if keras_class := SCHEDULES.get(name):  # optimisers and losses have a default for everything
        required = [key for key, is_required in signatures()[keras_class].items() if is_required]
        if missing := [key for key in required if key not in (*settings, FIRST_RATE)]:
            raise InputError(f"The {what} {name} needs {some(missing)}, as in {{name: {name}, {missing[0]}: ...}}.")
    return {"name": name, **settings}


def name_in(setting: Any, table: Names) -> str | None:
    """The name of a stored optimiser, loss or schedule. A user's own object has none, whatever it calls itself."""
    name = setting.get("name") if isinstance(setting, Mapping) else None
    if not isinstance(name, str) or name not in table:
        return None
    return name if all(key == "name" or key in settings_taken(name, table) for key in setting) else None


def described(keras_object: Any, table: Names) -> dict[str, Any] | None:
    """An object of one of the table's classes as `named` gives it, or None if that would lose something."""
    kind = type(keras_object)
    name = next((name for name, keras_class in table.items() if keras_class == kind.__name__), None)
    if name is None or not kind.__module__.startswith("keras."):
        return None
    setting = {"name": name, **changed_settings(keras_object)}
    return setting if name_in(setting, table) else None


def changed_settings(keras_object: Any) -> dict[str, Any]:
    """The part of an object's config that is not its constructor's default."""
    parameters = inspect.signature(type(keras_object).__init__).parameters
    changed = {}
    for key, value in keras_object.get_config().items():
        default = parameters[key].default if key in parameters else None
        is_default = value is default or (type(value) is type(default) and value == default)
        if key not in ("name", "learning_rate") and not is_default and (key in parameters or key != "dtype"):
            changed[key] = value
    return changed


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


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
