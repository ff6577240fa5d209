"""How each kind of model was fitted, in words for the methods paragraph.

Each function gives a sentence that starts in lower case, so that "For cnn, " can go before it.
"""

from collections.abc import Mapping
from typing import Any

from ecgdl.datasets.nstdb import KINDS
from ecgdl.models.training import recorded_noise
from ecgdl.models.training.recipe_parts import LOSSES, OPTIMIZERS, SCHEDULES, name_in
from ecgdl.report.entries import Entry
from ecgdl.report.formats import count, listed
from ecgdl.report.settings import SCORE_NAMES, Tuned, other_settings, percent, value_text

Settings = Mapping[str, Any]

# By kind of model, the settings that its sentence here gives, so that the list of classifiers need not.
WORDED_MODEL_SETTINGS = {
    "pretrained": {"train", "path"},
    "scikit-learn": {"estimator", "inputs"},
    "probe": {"encoder", "random"},
    "ensemble": {"of", "seeds"},
}
_WORDED_TRAINING = {
    *("optimizer", "weight_decay", "clipnorm", "global_clipnorm", "clipvalue"),
    *("loss", "label_smoothing", "class_weights", "sampling", "augment", "crops_per_record"),
    *("learning_rate", "encoder_learning_rate", "schedule", "warmup_epochs"),
    *("batch_size", "epochs", "max_segments_per_epoch", "patience", "monitor", "max_val_segments", "keep"),
    *("refit_batch_norm", "prior_bias"),
}
_OPTIMISERS = {"adamw": "AdamW", "sgd": "SGD", "rmsprop": "RMSprop", "ftrl": "FTRL", "lamb": "LAMB"}
_ADAMW_DECAY = 0.004  # Keras's default
_FOCAL = {"gamma": 2, "alpha": 0.25}  # Keras's defaults
_AMOUNTS = {
    "encoder_learning_rate": (
        "a learning rate of {} for all layers but the output layer",
        "a tuned learning rate for all layers but the output layer",
    ),
    "label_smoothing": ("label smoothing of {}", "tuned label smoothing"),
    "weight_decay": ("a weight decay of {}", "a tuned weight decay"),
    "clipnorm": ("each weight's gradient clipped to a norm of {}", "tuned clipping of each weight's gradient"),
    "global_clipnorm": ("gradients clipped to a global norm of {}", "tuned clipping of the global gradient norm"),
    "clipvalue": ("gradient values clipped to ±{}", "tuned clipping of gradient values"),
}
_SAMPLING = {
    "balanced": "training segments drawn so that each class is equally likely",
    "sqrt": "training segments drawn so that each class is as likely as the square root of its size",
}
_FEATURES = "features of the unstandardised signal and, where known, the patient's age and sex"


def training(entry: Entry) -> str:
    """A network that ecgdl's loop trained."""
    recipe = entry.settings["training"]
    parts = [
        _loss(entry),
        _learning_rate(recipe),
        *_amounts(recipe),
        _either(recipe["batch_size"], "batches of {}", "a tuned batch size"),
        _length(recipe),
        *_stopping(recipe),
        _class_weights(recipe),
    ]
    if crops := recipe.get("crops_per_record"):
        parts.append(f"{_counted(crops, 'random crop')} of each recording per epoch in place of its windows")
    if sampling := recipe.get("sampling"):
        parts.append(_SAMPLING.get(sampling, f"sampling of classes ({value_text(sampling)})"))
    if prior_bias := recipe.get("prior_bias"):
        where = ", where tuning chose it" if isinstance(prior_bias, Tuned) else ""
        parts.append(f"an output layer that started at each class's training share{where}")
    parts += _augmentation(recipe.get("augment"))
    words = listed([part for part in parts if part]) + other_settings(recipe, _WORDED_TRAINING)
    return f"networks were trained by {_optimiser(recipe)} with {words}, and {_kept(recipe)}.{_refitted(recipe)}"


def fine_tuning(entry: Entry) -> str:
    """Where a pretrained network came from, and how much of it was trained."""
    source = entry.manifest["model"].get("pretrained") or {}
    origin = f"the weights of {value_text(source.get('model') or 'a saved network')}"
    if source.get("dataset"):
        patients = f"{count(source['patients'], 'patient')} of " if source.get("patients") else ""
        origin += f" trained on {patients}{value_text(source['dataset'])}"
    if isinstance(entry.settings["model"].get("path"), Tuned):
        origin = "the weights of the saved network that tuning chose"
    trained = {"all": "all layers were trained", "head": "only that layer was trained"}
    extent = trained.get(entry.settings["model"].get("train", "all"), "tuning chose which layers were trained")
    return f"each fold started from {origin}, with a new output layer, and {extent}."


def boosting(entry: Entry) -> str:
    """ecgdl's XGBoost."""
    model = entry.settings["model"]
    depth = _either(model["depth"], "depth {} at most", "a tuned depth")
    rate = _either(model["learning_rate"], "a learning rate of {:g}", "a tuned learning rate")
    return (
        f"trees of {depth} were boosted on {_FEATURES}, with {rate} and {_class_weights(entry.settings['training'])}, "
        f"for up to {_counted(model['trees'], 'round')} or until the validation loss had not fallen for "
        f"{_counted(model['patience'], 'round')}; the trees up to the best round were kept."
    )


def discriminant(entry: Entry) -> str:
    """ecgdl's LDA."""
    weights = entry.settings["training"].get("class_weights")
    scaled = f", scaled by {_class_weights(entry.settings['training'])}" if weights else ""
    return f"the prior probabilities were the classes' shares of the training beats{scaled}."


def estimator(entry: Entry) -> str:
    """An estimator or pipeline of scikit-learn."""
    model = entry.settings["model"]
    inputs = {"segment": "the samples of each segment", "features": _FEATURES}
    weights = _class_weights(entry.settings["training"])
    if any(value and key.endswith(("class_weight", "scale_pos_weight")) for key, value in model.items()):
        has_both = entry.settings["training"].get("class_weights")
        weights = f"{weights} besides its own" if has_both else "its own class weights"
    return (
        f"the scikit-learn estimator {value_text(model['estimator'])} was fitted on "
        f"{inputs.get(model.get('inputs', 'segment'), 'a tuned choice of inputs')}, "
        f"with {weights}."
    )


def _optimiser(recipe: Settings) -> str:
    optimiser = recipe.get("optimizer") or {"name": "adam"}
    if isinstance(optimiser, Tuned):
        return "a tuned choice of optimiser"
    if not (name := name_in(optimiser, OPTIMIZERS)):
        return "a custom optimiser"
    return _OPTIMISERS.get(name, name.capitalize()) + other_settings(optimiser)


def _loss(entry: Entry) -> str:
    """Nothing if the network's own loss is not known."""
    loss = entry.settings["training"].get("loss") or entry.manifest["model"]["loss"]
    if not loss:
        return ""
    if isinstance(loss, Tuned):
        return "a tuned choice of loss"
    if loss in ("crossentropy", "en", "focal"):
        loss = {"name": loss}
    if not (name := name_in(loss, LOSSES)):
        return f"a custom loss ({value_text(loss)})" if isinstance(loss, str) else "a custom loss"
    multi_label = entry.manifest["multi_label"]
    if name == "focal":
        defaults = {"gamma": _FOCAL["gamma"]} if multi_label else _FOCAL
        loss = {**defaults, **loss}
    words = {
        "crossentropy": "binary cross-entropy loss" if multi_label else "cross-entropy loss",
        "en": "the exponential nonlinearity loss",
        "focal": "binary focal loss" if multi_label else "focal loss",
    }
    return words.get(name, f"Keras's {name} loss") + other_settings(loss)


def _learning_rate(recipe: Settings) -> str:
    schedule: Any = recipe.get("schedule") or "constant"
    warmup = recipe.get("warmup_epochs")
    rate = _either(recipe["learning_rate"], "a learning rate of {:g}", "a tuned learning rate")
    if schedule == "one-cycle":
        rise = _counted(warmup, "epoch") if warmup else "30% of the steps"
        return (
            f"{rate} at the peak of a one-cycle schedule (rising from 1/25 of it over {rise}, then falling to "
            "1/250,000 of it, by cosines and at each step)"
        )
    if isinstance(schedule, Tuned):
        # Some schedules have rates of their own, and one-cycle makes its own use of a warm-up.
        settings = other_settings({key: recipe.get(key) for key in ("learning_rate", "warmup_epochs")})
        return f"a tuned choice of schedule for the learning rate{settings}"
    if name := name_in(schedule, SCHEDULES):
        has_own_rates = "initial_learning_rate" in schedule or "values" in schedule
        start = "a learning rate" if has_own_rates else f"{rate} at first,"
        return f"{start} on Keras's {name} schedule{other_settings(schedule)}"
    if schedule not in ("constant", "cosine", "plateau"):
        return "a custom schedule for the learning rate"
    if schedule != "constant":
        rate += f" on a {schedule} schedule"
    return f"{rate} after a linear warm-up of {_counted(warmup, 'epoch')}" if warmup else rate


def _amounts(recipe: Settings) -> list[str]:
    """Label smoothing, weight decay and clipping, as far as they were used."""
    amounts = {key: recipe.get(key) for key in _AMOUNTS}
    if amounts["weight_decay"] is None and name_in(recipe.get("optimizer"), OPTIMIZERS) == "adamw":
        amounts["weight_decay"] = _ADAMW_DECAY
    return [_either(amount, *_AMOUNTS[key]) for key, amount in amounts.items() if amount]


def _augmentation(augment: Any) -> list[str]:
    parts, noise = [], recorded_noise.settings_in(augment)
    if isinstance(noise, Mapping):
        augment = {name: amount for name, amount in augment.items() if name != recorded_noise.KEY}
    if augment:
        parts.append(f"random changes to the training segments ({value_text(augment)})")
    if isinstance(noise, Mapping):
        *others, last = (KINDS[kind] for kind in noise["noise"])
        kinds = f"{', '.join(others)} or {last}" if others else last
        levels = " to ".join(dict.fromkeys(f"{end:g}" for end in noise["snr_db"]))
        parts.append(f"recorded noise in {percent(noise['share'])} of the training segments ({kinds}, at {levels} dB)")
    return parts


def _length(recipe: Settings) -> str:
    length = _counted(recipe["epochs"], "epoch")
    if recipe.get("keep") != "last":
        length = f"up to {length}"
    if most := recipe.get("max_segments_per_epoch"):
        length += _either(most, " of at most {:,} segments", " of a tuned size")
    return length


def _stopping(recipe: Settings) -> list[str]:
    parts = []
    score = _monitored(recipe)
    patience, epochs = recipe.get("patience"), recipe["epochs"]
    too_short_to_stop = isinstance(patience, int) and isinstance(epochs, int) and epochs <= patience + 1
    if recipe.get("keep") != "last" and patience and not too_short_to_stop:
        on_score = f" on {score}" if recipe.get("monitor") else ""
        parts.append(f"early stopping{on_score} with {_either(patience, 'a patience of {}', 'a tuned patience')}")
    if most := recipe.get("max_val_segments"):
        parts.append(f"a {score} on {_either(most, 'at most {:,} segments', 'a tuned number of segments')}")
    return parts


def _kept(recipe: Settings) -> str:
    if isinstance(recipe.get("keep"), Tuned):
        return "tuning chose whether the best or the last weights were kept"
    if recipe.get("keep") == "last":
        return "the last weights were kept"
    if isinstance(recipe.get("monitor"), Tuned):
        return "the weights that were best by a tuned choice of validation score were kept"
    best = "highest" if recipe.get("monitor") in SCORE_NAMES else "lowest"
    return f"the weights with the {best} {_monitored(recipe)} were kept"


def _refitted(recipe: Settings) -> str:
    """A sentence with a space before it, or nothing."""
    refit = recipe.get("refit_batch_norm")
    if not refit:
        return ""
    opening = "Where tuning chose it, the" if isinstance(refit, Tuned) else "The"
    return f" {opening} statistics of batch normalisation were then measured anew on training batches, without dropout."


def _monitored(recipe: Settings) -> str:
    monitor = recipe.get("monitor")
    return "validation score" if isinstance(monitor, Tuned) else f"validation {SCORE_NAMES.get(monitor or '', 'loss')}"


def _class_weights(recipe: Settings) -> str:
    weights = recipe.get("class_weights")
    return f"class weights ({value_text(weights)})" if weights else "no class weights"


def _either(value: Any, wording: str, if_tuned: str) -> str:
    return if_tuned if isinstance(value, Tuned) else wording.format(value)


def _counted(amount: Any, noun: str) -> str:
    if isinstance(amount, Tuned):
        return f"a tuned number of {noun}s"
    # A warm-up may last half an epoch.
    return count(amount, noun) if amount == int(amount) else f"{amount:g} {noun}s"
