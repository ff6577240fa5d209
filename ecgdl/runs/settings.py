"""An experiment's settings as JSON values: what its manifest shows, and its hash covers."""

from dataclasses import asdict
from typing import Any

from ecgdl._support.hashing import plain, settings_of
from ecgdl.labels.task import OwnLabels, Task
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
    return {
        "dataset": settings_of(experiment.dataset),
        "task": plain({"name": task.name, "classes": classes, "multi_label": task.multi_label}),
        "transform": settings_of(transform),
        "model": {**settings_of(experiment.classifier), "fs": plain(fs)},
        "evaluation": settings_of(experiment.evaluation),
        "training": plain(asdict(experiment.training)),
        "preprocess": [settings_of(step) for step in experiment.preprocess],
        "engine": without_none(asdict(experiment.engine)),
        "seed": plain(experiment.seed),
        "score_train": bool(experiment.score_train),
    }


def without_none(value: Any) -> Any:
    """A mapping without the keys whose value is None. Any other value stays as it is."""
    if not isinstance(value, dict):
        return value
    return {key: item for key, item in value.items() if item is not None}
