"""An experiment's parts, and their settings as JSON values: what its manifest shows, and its hash covers.

A new setting must leave the hashes of stored experiments as they are. docs/development.md says how to add one.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Protocol

from ecgdl._own_code.values import plain, settings_of
from ecgdl.datasets import Dataset
from ecgdl.datasets.subgroups import Subgroups
from ecgdl.errors import InputError
from ecgdl.evaluation import Scheme
from ecgdl.labels.task import OwnLabels, Task
from ecgdl.models import Answers, Chance, Classifier, Engine, Majority, Sklearn, Training, XGBoost
from ecgdl.models.networks.ptbxl_layers import GLOROT_START
from ecgdl.processing import Step
from ecgdl.runs.stress import Stress
from ecgdl.runs.tuning.space import Tuning
from ecgdl.transforms import Beats, Transform
from ecgdl.transforms.base import TRAINING_SET


@dataclass(frozen=True, eq=False)
class External:
    """A dataset that each fold's model is also scored on.

    Attributes:
        label: Its name in tables.
        different_people: True states that patients who are only named like those of the experiment are others.
    """

    dataset: Dataset
    label: str | None = None
    different_people: bool = False


class ExperimentLike(Protocol):
    """The parts of an experiment, as objects. `ecgdl.Experiment` describes each."""

    dataset: Dataset
    transform: Transform
    classifier: Classifier
    evaluation: Scheme
    training: Training
    preprocess: Sequence[Step]
    seed: int
    engine: Engine
    score_train: bool
    tune: Any
    train_share: float | None
    stress: Any
    external: Any
    thresholds: Any

    @property
    def datasets(self) -> list[Dataset]: ...

    @property
    def names(self) -> dict[str, str]: ...

    def check_without_data(self) -> None: ...

    def _built_task(self) -> Task | OwnLabels: ...

    def _tuning(self) -> Tuning | None: ...

    def _stress(self) -> Stress | None: ...

    def _external(self) -> list[External]: ...

    def _subgroups(self) -> Subgroups: ...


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
        "dataset": settings_of(with_lead_of(task, experiment.dataset)),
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
    if task.multi_label and task.keep_negatives:
        settings["task"]["keep_negatives"] = True
    if tuning := experiment._tuning():
        settings["tune"] = tuning.settings()
    if experiment.train_share:
        settings["train_share"] = experiment.train_share
    return settings


def with_lead_of(task: Task | OwnLabels, dataset: Dataset) -> Dataset:
    """The dataset, or a copy that reads the task's leads, if the task names some and the dataset none."""
    if task.lead is None or dataset.lead is not None:
        return dataset
    return with_lead(dataset, task.lead)


def with_lead(dataset: Dataset, lead: str | Sequence[str]) -> Dataset:
    """A copy of a dataset that reads other leads."""
    other = copy.copy(dataset)
    other.lead = lead
    return other


def with_defaults(transform: Transform, classifier: Classifier, leads: int) -> Transform:
    """A copy of a transform with a value for each setting that was left open, for data of so many leads."""
    settled = copy.copy(transform)  # a user's transform need not take its fields as arguments
    if transform.standardise is None:
        # Scaling each lead of each segment would lose the voltages, and how the leads compare.
        usual = TRAINING_SET if leads > 1 else True
        # A model that is fine-tuned keeps the scaling that it was trained with.
        object.__setattr__(settled, "standardise", getattr(classifier, "_ecgdl_standardise", usual))
    if isinstance(transform, Beats) and transform.peaks is None:
        object.__setattr__(settled, "peaks", "annotated")
    return settled


def hashed_settings(experiment: ExperimentLike, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The resolved settings as the hash takes them: as release 0.3.0 had them, wherever its result is the same."""
    task, transform, model = (dict(settings[part]) for part in ("task", "transform", "model"))
    task.pop("keep_negatives", None)  # the hash covers the segments themselves
    if experiment.transform.standardise is None and _ignores_scaling(experiment.classifier):
        transform["standardise"] = True
    if model.get("initial_weights") == GLOROT_START:
        del model["initial_weights"]
    return {**settings, "task": task, "transform": transform, "model": model}


def _ignores_scaling(classifier: Classifier) -> bool:
    if type(classifier) is Sklearn:
        return classifier.inputs == "features"
    return type(classifier) in (Answers, Chance, Majority, XGBoost)


def recipe_of(experiment: ExperimentLike) -> Training:
    """The experiment's `training`, with its classifier's own `recipe` for the settings that it does not give."""
    recipe = _own_recipe(experiment.classifier)
    return recipe._with(experiment.training._settings_given()) if recipe else experiment.training


def own_recipe_keys(experiment: ExperimentLike) -> list[str]:
    """The settings of `recipe_of` that come from the classifier's own `recipe`."""
    return sorted(recipe_of(experiment)._settings_given().keys() - experiment.training._settings_given().keys())


def _own_recipe(classifier: Classifier) -> Training | None:
    recipe = getattr(classifier, "recipe", None)
    if isinstance(recipe, Mapping) and recipe.keys() & {declared.name for declared in fields(Training)}:
        try:
            return Training(**recipe)
        except (InputError, TypeError) as error:
            raise InputError(f"The recipe of {classifier.name} cannot be used: {error}") from error
    return recipe if isinstance(recipe, Training) else None  # an attribute of any other kind is its author's own affair


def without_none(value: Any) -> Any:
    """A mapping without the keys whose value is None. Any other value stays as it is."""
    if not isinstance(value, dict):
        return value
    return {key: item for key, item in value.items() if item is not None}
