"""What identifies an experiment, and what is written down about it."""

import importlib.metadata
import platform
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgdl._version import __version__
from ecgdl.files.names import file_name
from ecgdl.identity import digest, plain, settings_of
from ecgdl.labels import Task
from ecgdl.machine import Machine
from ecgdl.models import Network
from ecgdl.models.context_network import context_of
from ecgdl.transforms.labelled import hashed_types, labels_by_level
from ecgdl.user_code import UserCode

if TYPE_CHECKING:
    from ecgdl.experiment import Experiment
    from ecgdl.plan import Plan

# Raise this when a correction changes what the same settings and data give, so that old folds are not reused.
RESULTS_REVISION = 1
_LIBRARIES = ("keras", "tensorflow", "jax", "numpy", "scipy", "scikit-learn", "soxr", "wfdb", "xgboost")


def settings(plan: "Plan") -> dict[str, Any]:
    """Every setting, with those that the data decides filled in."""
    resolved = given_settings(plan.experiment)
    resolved["task"] = _task_settings(plan.task)
    resolved["transform"] = settings_of(plan.transform)
    resolved["model"]["fs"] = plain(plan.fs)
    return resolved


def _task_settings(task: Any) -> dict[str, Any]:
    classes = dict(zip(task.classes, task.types, strict=True)) if isinstance(task, Task) else None
    return plain({"name": task.name, "classes": classes, "multi_label": task.multi_label})


def given_settings(experiment: "Experiment") -> dict[str, Any]:
    """Every setting, as far as it is known before the data is read."""
    return {
        "dataset": settings_of(experiment.dataset),
        "task": _task_settings(experiment.task),
        "transform": settings_of(experiment.transform),
        "model": {**settings_of(experiment.classifier), "fs": plain(experiment.classifier.fs)},
        "evaluation": settings_of(experiment.evaluation),
        "training": plain(asdict(experiment.training)),
        "preprocess": [settings_of(step) for step in experiment.preprocess],
        "engine": {key: value for key, value in asdict(experiment.engine).items() if value is not None},
        "seed": plain(experiment.seed),
        "score_train": bool(experiment.score_train),
    }


def identity_of(plan: "Plan") -> dict[str, Any]:
    """Everything but the seed that affects the result.

    Data counts by its content and not by its path, so a folder can move. Settings that are None do not count, so a
    later release can add one without orphaning stored folds.
    """
    experiment, corpus, segments = plan.experiment, plan.corpus, plan.segments
    chosen = {key: value for key, value in settings(plan).items() if key not in ("dataset", "seed")}
    if experiment.evaluation.more_datasets():
        chosen["evaluation"] = experiment.evaluation.name
    labels = (sorted(set().union(*labels_by_level(corpus, source).values())) for source in range(len(corpus.datasets)))
    return {
        "revision": RESULTS_REVISION,
        "names": experiment.names,
        "settings": {key: _without_none(value) for key, value in chosen.items()},
        "classes": plan.task.classes,
        "data": corpus.fingerprint,
        "labels": [hashed_types(dataset, names) for dataset, names in zip(corpus.datasets, labels, strict=True)],
        "segments": digest([segments.record, segments.start_s, segments.label, segments.targets, segments.missed]),
        "code": _own_code(plan),
    }


def _own_code(plan: "Plan") -> list[str | None]:
    """A hash for each part that runs code of the user's, and None for the others."""
    parts = [plan.transform, plan.experiment.evaluation, *plan.experiment.preprocess]
    return [
        plan.model_code,
        *(UserCode(part).digest for part in parts),
        # Their values show in the data's fingerprint.
        *(UserCode(dataset, values=False).digest for dataset in plan.corpus.datasets),
    ]


def experiment_name(experiment: "Experiment", identity: str) -> str:
    """A folder name that is safe on every system, whatever the user called the parts."""
    words = (file_name(name)[:24] for name in experiment.names.values())
    return "_".join([*words, f"seed{experiment.seed}", identity[:12]])


def manifest_of(plan: "Plan", machine: Machine) -> dict[str, Any]:
    """The content of a new manifest.json, but for its format."""
    is_network = isinstance(plan.experiment.classifier, Network)
    hardware = ("processor", "cores", "memory_gb", "system", "gpus")
    return {
        **description_of(plan),
        "engine": asdict(plan.engine(machine)) if is_network else None,
        "versions": _versions(),
        "hardware": {key: plain(getattr(machine, key)) for key in hardware},
    }


def description_of(plan: "Plan") -> dict[str, Any]:
    """The part of a manifest that every run renews: what is left out can change while the result does not."""
    experiment, corpus, segments = plan.experiment, plan.corpus, plan.segments
    classifier = experiment.classifier
    items = np.unique(segments.record, return_index=True)[1] if segments.per_recording else slice(None)
    return {
        "experiment": plan.name,
        "family": plan.family[:12],
        "names": experiment.names,
        "settings": settings(plan),
        "own_code": any(_own_code(plan)),
        "model_code": plan.model_code and plan.model_code[:12],
        "classes": list(plan.task.classes),
        "multi_label": plan.task.multi_label,
        "folds": plan.audit.folds,
        "unit": "recording" if segments.per_recording else plan.transform.unit,
        "optimistic": experiment.evaluation.optimistic,
        "data": {
            "fingerprint": corpus.fingerprint,
            "records": int(np.count_nonzero(np.bincount(segments.record))),
            "patients": len(segments.patients),
            "leads": list(corpus.leads),
            "synthetic": any(dataset.synthetic for dataset in corpus.datasets),
            "class_counts": segments.class_counts(items),
            "class_patients": dict(
                zip(segments.classes, (segments.patient_counts > 0).sum(axis=0).tolist(), strict=True)
            ),
            "left_out": dict(corpus.left_out),
            "skipped": dict(segments.skipped),
            "datasets": [
                {key: getattr(dataset, key) for key in ("name", "title", "licence", "citation", "unmarked_beats")}
                for dataset in corpus.datasets
            ],
        },
        "model": {
            "title": classifier.title or classifier.name,
            "citation": classifier.citation,
            "fs": plain(plan.fs),
            "own_fit": not type(classifier).fit.__module__.startswith("ecgdl."),
            "looks_ahead": context_of(classifier) is not None,
            "dtype_policy": plan.own.precision.policy if plan.own and plan.own.precision else None,
        },
        "notes": plan.notes,
    }


def _without_none(value: Any) -> Any:
    return {key: item for key, item in value.items() if item is not None} if isinstance(value, dict) else value


def _versions() -> dict[str, str]:
    versions = {"ecgdl": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = importlib.metadata.version(library)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions
