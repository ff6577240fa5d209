"""The config that trains a stored experiment again, from the settings in its manifest."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import yaml

from ecgdl._own_code.values import is_added
from ecgdl.labels import bundled_tasks, load_task
from ecgdl.labels.task import OwnLabels
from ecgdl.models import Training


def config_text(manifest: Mapping[str, Any]) -> str:
    """YAML that states every setting, so that a later change of a default does not change the experiment."""
    return yaml.safe_dump(config_of(manifest), sort_keys=False, default_flow_style=None, width=116, allow_unicode=True)


def config_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """A class of the user's is given by its name alone, since a manifest does not say which file held it."""
    settings = manifest["settings"]
    config = {
        "dataset": _dataset(settings["dataset"]),
        "task": _task(settings["task"]),
        "transform": _transform(settings["transform"]),
        "model": settings["model"],
        "evaluation": _evaluation(settings["evaluation"]),
        "training": _training(settings["training"]),
        "seed": settings["seed"],
    }
    for key in ("preprocess", "engine", "train_share", "score_train"):
        if settings.get(key):
            config[key] = settings[key]
    if goal := manifest.get("thresholds"):
        config["thresholds"] = goal
    if tune := settings.get("tune"):
        config["tune"] = {key: _candidates(value) for key, value in tune.items()}
    return config


def _dataset(settings: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {key: value for key, value in settings.items() if value is not None}
    if "only_records" in arguments:
        arguments["records"] = arguments.pop("only_records")
    if arguments["name"] == "combined":
        arguments["of"] = [_dataset(part) for part in arguments["of"]]
        del arguments["strict"]  # each part has its own
    # That is where a database is looked for anyway.
    if arguments.get("path") == arguments["name"]:
        del arguments["path"]
    return arguments


def _training(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A manifest omits some settings that are off. In a config, the network's own recipe would then set them."""
    omitted = [each.name for each in fields(Training) if is_added(each) and each.name not in settings]
    return {**settings, **dict.fromkeys(omitted)}


def _evaluation(settings: Mapping[str, Any]) -> dict[str, Any]:
    if settings["name"] != "cross-database":
        return dict(settings)
    return {**settings, "test": _dataset(settings["test"]), "also_train": list(map(_dataset, settings["also_train"]))}


def _task(settings: Mapping[str, Any]) -> dict[str, Any]:
    name = settings["name"]
    named = {"name": name, "multi_label": settings["multi_label"]}
    if settings["multi_label"]:
        named["keep_negatives"] = settings.get("keep_negatives", False)
    if name == OwnLabels.name:
        return named
    if name in bundled_tasks():
        task = load_task(name)
        if task.lead:
            named["lead"] = None  # the dataset's settings hold the leads that were read
        if list(settings["classes"].items()) == list(zip(task.classes, map(list, task.types), strict=True)):
            return named
    return {**named, "classes": settings["classes"]}


def _transform(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Its name holds a rounded duration, and `duration_s` the exact one."""
    kind = re.sub(r"[\d.]+(e[-+]\d+)?s$", "", settings["name"]) if "duration_s" in settings else settings["name"]
    return {**settings, "name": kind}


def _candidates(value: Any) -> Any:
    """A range is of whole numbers if its ends are written as such."""
    if not isinstance(value, Mapping):
        return value
    number = int if value["whole"] else float
    others = {key: item for key, item in value.items() if key != "whole"}
    return {**others, "low": number(value["low"]), "high": number(value["high"])}
