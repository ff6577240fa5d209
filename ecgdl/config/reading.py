"""Reading a YAML config. docs/configs.md describes the keys."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ecgdl._own_code.values import digest
from ecgdl._support import checks, limits
from ecgdl._support.paths import CONFIGS
from ecgdl.config import registry
from ecgdl.config.arguments import at, convert, known_keys
from ecgdl.config.source import Source, with_data_located
from ecgdl.datasets.subgroups import Subgroups
from ecgdl.errors import InputError, some, unknown
from ecgdl.evaluation.decisions import checked_goal
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.files.text import read_text
from ecgdl.files.yaml import Scalar, parse_yaml
from ecgdl.runs.settings import External

_REQUIRED = ["dataset", "task", "transform", "model"]
# In the order of the grid's loops, the outermost first.
_AXES = [
    "dataset",
    "task",
    "preprocess",
    "transform",
    "model",
    "evaluation",
    "training",
    "tune",
    "train_share",
    "engine",
    "score_train",
    "seed",
]
_KEYS = ["name", *_AXES, "stress", "external", "thresholds", "subgroups", "metric", "reference", "tracking"]
_HOMES = {
    **dict.fromkeys(("path", "lead", "records", "strict", "label_map"), "dataset"),
    **dict.fromkeys(("epochs", "batch_size", "learning_rate", "patience", "class_weights"), "training"),
    **dict.fromkeys(("optimizer", "loss", "schedule", "weight_decay"), "training"),
    "trials": "tune",
    "snr_db": "stress",
    **dict.fromkeys(("sensitivity", "specificity"), "thresholds"),
    "folds": "evaluation",
    "peaks": "transform",
}


def bundled_configs() -> list[str]:
    """The names of the configs that come with ecgdl."""
    return sorted(path.stem for path in CONFIGS.glob("*.yaml"))


class Grid(NamedTuple):
    """One YAML document: the arguments of `Study.grid`, and a value that knows its file and line."""

    parts: dict[str, Any]
    place: Any


class Config(NamedTuple):
    """What a config file says."""

    path: Path
    name: str
    tracking: Any
    grids: list[Grid]
    source: Source


def read_config(config: Path | str, overrides: Iterable[str] = ()) -> Config:
    """Read a file or a bundled config. An override is `KEY=VALUE`, and applies to each of its documents."""
    path = _find(config)
    parsed = parse_yaml(read_text(path, limits.CONFIG_BYTES), str(path), path.absolute().parent)
    documents = [with_data_located(_checked(document, path), path) for document in parsed if document is not None]
    if not documents:
        raise InputError(f"{path} is empty. A config needs {some(_REQUIRED)}.")
    overrides = list(overrides)
    datasets: dict[str, Any] = {}
    name, tracking, grids = path.stem, None, []
    for document in documents:
        for override in overrides:
            _override(document, override)
        if missing := [key for key in _REQUIRED if document.get(key) is None]:
            raise InputError(f"{path} has no {some(missing)}. Add a line for each; `ecgdl list` shows the names.")
        if document.get("name") is not None:
            name = convert(document["name"], str, "name")
        if convert(document.get("tracking"), Any, "tracking") not in (None, False):
            tracking = registry.build("tracking", document["tracking"])
        with at(document["dataset"]):
            grids.append(Grid(_parts(document, datasets), document["dataset"]))
    return Config(path, name, tracking, grids, Source(path.absolute(), documents))


def _find(config: Path | str) -> Path:
    path = Path(config).expanduser()
    if path.is_file():
        return path
    if str(config) in bundled_configs():
        return CONFIGS / f"{config}.yaml"
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no config file {path}. Check the path, or name a bundled config.")
    raise InputError(f"{unknown('config', config, bundled_configs())} Or give the path of a YAML file.")


def _checked(document: Any, path: Path) -> dict[str, Any]:
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold lines of `key: value`, with at least {some(_REQUIRED)}.")
    for key in document:
        if home := _HOMES.get(key.lower()):
            with at(key):
                raise InputError(f"Unknown key '{key}'. It belongs under {home}, as in {home}: {{{key}: ...}}.")
    return known_keys(document, _KEYS, "key")


def _parts(document: dict[str, Any], datasets: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Study.grid`. `datasets` keeps one object for equal entries, so that each is read once."""
    parts = {key: document[key] for key in _AXES if document.get(key) is not None}
    for key, kind in (("seed", int), ("score_train", bool), ("train_share", float)):
        if key in parts:
            parts[key] = [convert(value, kind, key) for value in _listed(parts[key])]
    if document.get("stress") is not None:
        parts["stress"] = registry.build_stress(document["stress"])
    parts["external"] = build_external(document.get("external"))
    with at(document.get("thresholds")):
        parts["thresholds"] = checked_goal(convert(document.get("thresholds"), Any, "thresholds"))
    if document.get("subgroups") is not None:
        parts["subgroups"] = _subgroups(document["subgroups"])
    if (metric := document.get("metric")) is not None:
        with at(metric):
            parts["metric"] = checked_metric("metric", convert(metric, str, "metric"))
    if document.get("reference") is not None:
        parts["reference"] = [_reference(value) for value in _listed(document["reference"])]
    built = (registry.build("dataset", spec) for spec in _listed(parts["dataset"]))
    parts["dataset"] = [
        datasets.setdefault(digest(spec), dataset)
        for spec, dataset in zip(_listed(parts["dataset"]), built, strict=True)
    ]
    return {"classifier" if key == "model" else key: value for key, value in parts.items()}


def build_external(given: Any) -> list[External]:
    """From what `external` says: a dataset or a list, each perhaps under `dataset` beside its other settings."""
    if given is None or (isinstance(given, bool | Scalar) and convert(given, Any, "external") in (None, False)):
        return []
    return [_external(entry) for entry in (given if isinstance(given, list | tuple) else [given])]


def _external(entry: Any) -> External:
    if isinstance(entry, External):
        return entry
    if not isinstance(entry, Mapping) or "dataset" not in map(str.lower, map(str, entry)):
        return External(registry.build("dataset", entry))
    settings = known_keys(entry, ["dataset", "label", "different_people"], "setting of an external set")
    label = convert(settings.get("label"), str | None, "label")
    different_people = convert(settings.get("different_people", False), bool, "different_people")
    checks.flag("different_people", different_people)
    return External(registry.build("dataset", settings["dataset"]), label and str(label), different_people)


def _subgroups(value: Any) -> Subgroups:
    """Its table is relative to where it was written."""
    with at(value):
        given = convert(value, Any, "subgroups")
        if isinstance(given, dict) and isinstance(table := value.get("table"), Scalar) and given["table"]:
            given["table"] = table.folder / Path(table).expanduser()
        return Subgroups.of(given)


def _reference(value: Any) -> bool | Path | None:
    """True or false, or else a path relative to where it was written."""
    if not isinstance(value, Scalar) or not value.strip():
        with at(value):
            raise InputError("reference must be true, the path of a folder, or a list of those.")
    guessed = value.guess()
    return guessed if guessed is None or isinstance(guessed, bool) else value.folder / Path(value).expanduser()


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _override(document: dict[str, Any], override: str) -> None:
    source = f"--set {override}"
    key, equals, text = override.partition("=")
    if not equals or not all(key.split(".")):
        raise InputError(f"{source}: write it as KEY=VALUE, such as training.epochs=5.")
    # A path on the command line is relative to where the command runs.
    values = parse_yaml(text, source, Path.cwd())
    first, *rest = (parse_yaml(f"'{part.replace(chr(39), '')}'", source, Path.cwd())[0] for part in key.split("."))
    (first,) = _checked({first: None}, Path(source))
    default = "inter-patient" if first == "evaluation" else None
    document[first] = _with(document.get(first) or default, rest, values[0] if values else None)


def _with(current: Any, keys: list[str], value: Any) -> Any:
    """`current`, with `value` under the nested `keys`. On an axis, every entry takes it."""
    if not keys:
        return value
    if isinstance(current, list):
        return [_with(item, keys, value) for item in current]
    if isinstance(current, dict) and ".".join(keys) in current:  # the keys of `tune` have dots
        return {**current, ".".join(keys): value}
    settings = dict(current) if isinstance(current, dict) else {} if current is None else {"name": current}
    return {**settings, keys[0]: _with(settings.get(keys[0]), keys[1:], value)}
