"""An experiment's settings as JSON values: what its manifest shows, and its hash covers."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from ecgdl._support.hashing import plain, settings_of
from ecgdl.errors import InputError
from ecgdl.labels.task import OwnLabels, Task
from ecgdl.models import Training
from ecgdl.models.ptbxl_layers import GLOROT_START
from ecgdl.runs.parts import ExperimentLike
from ecgdl.transforms import Transform


def given_settings(experiment: ExperimentLike) -> dict[str, Any]:
    """Every setting, as far as it is known before the data is read."""
    return resolved_settings(experiment, experiment._built_task(), experiment.transform, experiment.classifier.fs)


def resolved_settings(
    experiment: ExperimentLike, task: Task | OwnLabels, transform: Transform, fs: float | None
) -> dict[str, Any]:
    """Every setting, with the task, the transform and the rate that the data and the scheme led to."""
    classes = dict(zip(task.classes, task.types, strict=True)) if isinstance(task, Task) else None
    training = settings_of(recipe_of(experiment))
    del training["name"]
    settings = {
        "dataset": settings_of(experiment.dataset),
        "task": plain({"name": task.name, "classes": classes, "multi_label": task.multi_label}),
        "transform": settings_of(transform),
        "model": {**experiment.classifier._ecgdl_settings(), "fs": plain(fs)},
        "evaluation": settings_of(experiment.evaluation),
        "training": training,
        "preprocess": [settings_of(step) for step in experiment.preprocess],
        "engine": without_none(asdict(experiment.engine)),
        "seed": plain(experiment.seed),
        "score_train": bool(experiment.score_train),
    }
    if tuning := experiment._tuning():
        settings["tune"] = tuning.settings()
    if experiment.train_share:
        settings["train_share"] = experiment.train_share
    return settings


def hashed_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The resolved settings without what a result of release 0.3.0 had unsaid, so that such a result keeps its hash."""
    model = dict(settings["model"])
    if model.get("initial_weights") == GLOROT_START:
        del model["initial_weights"]
    return {**settings, "model": model}


def recipe_of(experiment: ExperimentLike) -> Training:
    """The experiment's `training`, with its classifier's own `recipe` for the settings that it does not give."""
    recipe = getattr(experiment.classifier, "recipe", None)
    if isinstance(recipe, Mapping) and recipe.keys() & {declared.name for declared in fields(Training)}:
        try:
            recipe = Training(**recipe)
        except (InputError, TypeError) as error:
            raise InputError(f"The recipe of {experiment.classifier.name} cannot be used: {error}") from error
    if not isinstance(recipe, Training):  # an attribute of any other kind is its author's own affair
        return experiment.training
    return recipe._with(experiment.training._settings_given())


def without_none(value: Any) -> Any:
    """A mapping without the keys whose value is None. Any other value stays as it is."""
    if not isinstance(value, dict):
        return value
    return {key: item for key, item in value.items() if item is not None}
