"""The optimisers, losses and schedules that a recipe can name, and their settings.

They are listed here so that a config is checked without the seconds that Keras takes to load. A test compares the
lists with Keras's own classes.
"""

import inspect
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ecgdl.errors import InputError, some, unknown


class Known(NamedTuple):
    """A class of Keras's, the settings that it takes, and those of them that have no default."""

    keras_class: str
    settings: str = ""
    required: str = ""


_ADAM = "beta_1 beta_2 epsilon"
_ANY_OPTIMIZER = "learning_rate weight_decay clipnorm global_clipnorm clipvalue gradient_accumulation_steps"
_OPTIMIZERS = {
    "adam": Known("Adam", f"{_ADAM} amsgrad"),
    "adamw": Known("AdamW", f"{_ADAM} amsgrad"),
    "sgd": Known("SGD", "momentum nesterov"),
    "rmsprop": Known("RMSprop", "rho momentum epsilon centered"),
    "adadelta": Known("Adadelta", "rho epsilon"),
    "adafactor": Known("Adafactor", "beta_2_decay epsilon_1 epsilon_2 clip_threshold relative_step"),
    "adagrad": Known("Adagrad", "initial_accumulator_value epsilon"),
    "adamax": Known("Adamax", _ADAM),
    "ftrl": Known(
        "Ftrl",
        "learning_rate_power initial_accumulator_value l1_regularization_strength l2_regularization_strength "
        "l2_shrinkage_regularization_strength beta",
    ),
    "lamb": Known("Lamb", _ADAM),
    "lion": Known("Lion", "beta_1 beta_2"),
    "muon": Known(
        "Muon",
        "adam_beta_1 adam_beta_2 adam_weight_decay epsilon exclude_layers exclude_embeddings muon_a muon_b muon_c "
        "adam_lr_ratio momentum ns_steps nesterov rms_rate",
    ),
    "nadam": Known("Nadam", _ADAM),
}
# Not an argument of the constructor: patterns of the names of the weights that do not decay.
NO_DECAY = "exclude_from_weight_decay"
OPTIMIZERS = {
    name: known._replace(settings=f"{known.settings} {_ANY_OPTIMIZER} {NO_DECAY}")
    for name, known in _OPTIMIZERS.items()
}

_SMOOTHED = "from_logits label_smoothing"
LOSSES = {
    # These three are ecgdl's. They fit single-label and multi-label tasks alike.
    "crossentropy": Known(""),
    "en": Known(""),
    "focal": Known("", "gamma alpha"),
    "categorical_crossentropy": Known("CategoricalCrossentropy", _SMOOTHED),
    "categorical_focal_crossentropy": Known("CategoricalFocalCrossentropy", f"alpha gamma {_SMOOTHED}"),
    "categorical_generalized_cross_entropy": Known("CategoricalGeneralizedCrossEntropy", "q"),
    "categorical_hinge": Known("CategoricalHinge"),
    "sparse_categorical_crossentropy": Known("SparseCategoricalCrossentropy", "from_logits"),
    "binary_crossentropy": Known("BinaryCrossentropy", _SMOOTHED),
    "binary_focal_crossentropy": Known("BinaryFocalCrossentropy", f"apply_class_balancing alpha gamma {_SMOOTHED}"),
    "cosine_similarity": Known("CosineSimilarity"),
    "dice": Known("Dice", "axis"),
    "hinge": Known("Hinge"),
    "huber": Known("Huber", "delta"),
    "kl_divergence": Known("KLDivergence"),
    "log_cosh": Known("LogCosh"),
    "mean_absolute_error": Known("MeanAbsoluteError"),
    "mean_squared_error": Known("MeanSquaredError"),
    "mean_squared_logarithmic_error": Known("MeanSquaredLogarithmicError"),
    "poisson": Known("Poisson"),
    "squared_hinge": Known("SquaredHinge"),
    "tversky": Known("Tversky", "alpha beta axis"),
}
_SHORT_NAMES = {
    "mse": "mean_squared_error",
    "mae": "mean_absolute_error",
    "msle": "mean_squared_logarithmic_error",
    "kld": "kl_divergence",
    "bce": "binary_crossentropy",
}

_DECAY = "initial_learning_rate decay_steps"
SCHEDULES = {
    # These four are ecgdl's.
    "constant": Known(""),
    "cosine": Known(""),
    "plateau": Known(""),
    "one-cycle": Known(""),
    "cosine_decay": Known("CosineDecay", f"{_DECAY} alpha warmup_target warmup_steps", "decay_steps"),
    "cosine_decay_restarts": Known(
        "CosineDecayRestarts", "initial_learning_rate first_decay_steps t_mul m_mul alpha", "first_decay_steps"
    ),
    "exponential_decay": Known("ExponentialDecay", f"{_DECAY} decay_rate staircase", "decay_steps decay_rate"),
    "inverse_time_decay": Known("InverseTimeDecay", f"{_DECAY} decay_rate staircase", "decay_steps decay_rate"),
    "piecewise_constant_decay": Known("PiecewiseConstantDecay", "boundaries values", "boundaries values"),
    "polynomial_decay": Known("PolynomialDecay", f"{_DECAY} end_learning_rate power cycle", "decay_steps"),
}


def named(what: str, given: str | Mapping[str, Any], table: Mapping[str, Known]) -> dict[str, Any]:
    """A name, or a mapping of `name` and settings, as a mapping in the table's spelling."""
    settings = {"name": given} if isinstance(given, str) else {str(key).lower(): item for key, item in given.items()}
    written = settings.pop("name", None)
    if not isinstance(written, str):
        raise InputError(f"The {what} needs a name, as in {{name: {next(iter(table))}}}, but is {dict(settings)}.")
    spellings = {_letters(name): name for name in table}
    name = spellings.get(_letters(_SHORT_NAMES.get(written.lower(), written)))
    if name is None:
        raise InputError(unknown(what, written, table))
    takes = table[name].settings.split()
    for key, value in settings.items():
        if key not in takes:
            raise InputError(unknown(f"setting of the {what} {name}", key, takes))
        if isinstance(value, str) and key not in (NO_DECAY, "exclude_layers"):
            raise InputError(f"The {what}'s {key} must be a number, or true or false, but is {value!r}.")
    if missing := [key for key in table[name].required.split() if key not in settings]:
        raise InputError(f"The {what} {name} needs {some(missing)}, as in {{name: {name}, {missing[0]}: ...}}.")
    return {"name": name, **settings}


def name_in(setting: Any, table: Mapping[str, Known]) -> str | None:
    """The name of a stored optimiser, loss or schedule. A user's own object has none, whatever it calls itself."""
    name = setting.get("name") if isinstance(setting, Mapping) else None
    if not isinstance(name, str) or name not in table:
        return None
    return name if setting.keys() <= {"name", *table[name].settings.split()} else None


def described(keras_object: Any, table: Mapping[str, Known]) -> dict[str, Any] | None:
    """An object of one of the table's classes as `named` gives it, or None if that would lose something."""
    kind = type(keras_object)
    name = next((name for name, known in table.items() if known.keras_class == kind.__name__), None)
    if name is None or not kind.__module__.startswith("keras."):
        return None
    settings = changed_settings(keras_object)
    return {"name": name, **settings} if set(settings) <= set(table[name].settings.split()) else None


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
