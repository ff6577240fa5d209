"""An experiment's settings as they were really used.

A manifest keeps a value for each tuned setting, but that value was never trained with. The report reads settings
through `used_settings`, so that no sentence can quote it.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ecgdl._support.paths import without_paths
from ecgdl.models.training.recipe_parts import CLIPS

SCORE_NAMES = {
    "macro_f1": "macro F1",
    "macro_auc": "macro AUC",
    "capped_f1": "capped F1",
    "cinc2017_score": "challenge score",
}
# The keys of `tune` that describe the search, and name no setting.
_SEARCH_KEYS = ("trials", "score")
# A recipe keeps these beside its optimiser, wherever they were given.
_MOVED_FROM_OPTIMIZER = ("learning_rate", "weight_decay", *CLIPS)


class Tuned(str):
    """Stands in the place of a setting that each fold chose for itself. It reads as "tuned: 8/16"."""

    __slots__ = ()


def used_settings(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with `Tuned` in the place of each tuned one. `tune` keeps only what describes the search."""
    settings = dict(manifest["settings"])
    tune = settings.pop("tune", None) or {}
    space = {**_carried_by_optimizers(tune), **search_space(manifest)}
    # The longer keys first, so that a tuned "training.optimizer" covers its tuned "training.optimizer.momentum".
    for key in sorted(space, key=len, reverse=True):
        settings = _with_value(settings, _place_of(key), Tuned(f"tuned: {candidates_text(space[key])}"))
    settings["tune"] = {key: tune[key] for key in _SEARCH_KEYS if tune.get(key) is not None}
    return settings


def search_space(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The list or range of each tuned setting, by a key such as "training.learning_rate"."""
    tune = manifest["settings"].get("tune") or {}
    return {key: candidates for key, candidates in tune.items() if key not in _SEARCH_KEYS}


def candidates_text(candidates: Any) -> str:
    """Such as "0.001/0.01" for a list, and "8 to 64, log scale" for a range."""
    if not isinstance(candidates, Mapping):
        return "/".join(bracketed_text(value) for value in candidates)
    text = f"{value_text(candidates['low'])} to {value_text(candidates['high'])}"
    return f"{text}, log scale" if candidates.get("log") else text


def value_text(value: Any) -> str:
    """A setting's value in a sentence."""
    if isinstance(value, Mapping):
        return ", ".join(f"{without_paths(key)}: {value_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return "/".join(map(value_text, value))
    return "tuned" if isinstance(value, Tuned) else str(without_paths(value))


def bracketed_text(value: Any) -> str:
    """A value among others. One that has several parts is kept together by brackets."""
    if isinstance(value, Mapping) and set(value) == {"name"}:
        return value_text(value["name"])
    return f"[{value_text(value)}]" if isinstance(value, Mapping | list) else value_text(value)


def other_settings(settings: Mapping[str, Any], worded: Collection[str] = ()) -> str:
    """The settings that have a value and no wording of their own, in brackets after a space; or nothing."""
    others = {}
    for key, value in settings.items():
        if key != "name" and key not in worded and value not in (None, [], {}):
            others[key] = value
    return f" ({value_text(others)})" if others else ""


def train_share(manifest: Mapping[str, Any]) -> float:
    """The share of each fold's training patients that was trained on."""
    return float(manifest["settings"].get("train_share") or 1)


def percent(share: float) -> str:
    """Such as "10%" and "2.5%"."""
    return f"{100 * share:g}%"


def _carried_by_optimizers(tune: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The settings that are tuned only because a candidate optimiser brings its own, such as a learning rate."""
    optimizers = [each if isinstance(each, Mapping) else {} for each in tune.get("training.optimizer", ())]
    return {
        f"training.{setting}": [optimizer.get(setting, "the recipe's") for optimizer in optimizers]
        for setting in _MOVED_FROM_OPTIMIZER
        if any(optimizer.get(setting) is not None for optimizer in optimizers)
    }


def _place_of(key: str) -> list[str]:
    """The way to a tuned setting through the nested settings."""
    path = key.split(".")
    if path[:2] == ["training", "optimizer"] and path[-1] in _MOVED_FROM_OPTIMIZER:
        return ["training", path[-1]]
    return path


def _with_value(settings: Mapping[str, Any], path: list[str], value: Tuned) -> dict[str, Any]:
    """A copy of nested settings with one value replaced."""
    key, *rest = path
    if not rest:
        return {**settings, key: value}
    inner = settings.get(key) or ("adam" if key == "optimizer" else {})
    if not isinstance(inner, Mapping):
        inner = {"name": inner}
    return {**settings, key: _with_value(inner, rest, value)}
