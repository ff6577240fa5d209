"""From the names in a config to the parts of an experiment."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ecgdl import evaluation, models, transforms
from ecgdl._own_code.loading import load_class, load_named
from ecgdl._support.paths import path_or_model
from ecgdl.config.arguments import at, construct, convert, known_keys
from ecgdl.datasets import DATASETS, Dataset
from ecgdl.errors import InputError, some, unknown
from ecgdl.evaluation.schemes import SCHEMES
from ecgdl.inference.pretrained import Pretrained
from ecgdl.inference.probe import Probe
from ecgdl.inference.saved_encoder import Code
from ecgdl.labels import Task, bundled_tasks, load_task
from ecgdl.labels.task import TASK_SETTINGS, OwnLabels
from ecgdl.models import Classifier, Sklearn, TorchNetwork
from ecgdl.models.classifiers import CLASSIFIERS
from ecgdl.models.classifiers.ensemble import Ensemble
from ecgdl.models.classifiers.scikit_learn import is_estimator
from ecgdl.models.networks import NETWORKS
from ecgdl.models.torch_network import is_torch_module
from ecgdl.models.training import recorded_noise
from ecgdl.processing import STEPS, Step
from ecgdl.runs.stress import Stress
from ecgdl.runs.tuning.space import Tuning

T = TypeVar("T")

MODELS: dict[str, type] = CLASSIFIERS | NETWORKS | {Pretrained.name: Pretrained, Probe.name: Probe}
TRANSFORMS: dict[str, type] = {
    cls.kind: cls for cls in (transforms.Beats, transforms.Windows, transforms.Sequence, transforms.Episodes)
}
_KINDS: dict[str, tuple[type, Mapping[str, type]]] = {
    "dataset": (Dataset, DATASETS),
    "transform": (transforms.Transform, TRANSFORMS),
    "model": (models.Classifier, MODELS),
    "evaluation": (evaluation.Scheme, SCHEMES),
    "preprocess": (Step, STEPS),
}
_WITH_DURATION = re.compile(r"([a-z]+) ?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?s")


def build(kind: str, spec: Any) -> Any:
    """Make a part from a name, from "file.py:Class", or from a mapping of `name` and settings.

    Args:
        kind: "dataset", "transform", "model", "evaluation", "preprocess" or "tracking".
        spec: A part that is already made is returned as it is.
    """
    base, classes = _tracking() if kind == "tracking" else _KINDS[kind]
    if isinstance(spec, Ensemble) and kind == "model":
        return spec.with_members(partial(build, kind))
    if isinstance(spec, base):
        return spec
    with at(spec):
        if kind == "model" and (foreign := _foreign_model(spec)):
            return foreign
        name, settings = _name_and_settings(kind, spec)
        with at(name):
            cls = _class_of(kind, name, base, classes, settings)
        if kind == "model":
            _refuse_a_lead(cls, settings)
        inherits = base if kind in ("model", "dataset") and ":" in name else None
        nested: dict[type, Callable[[Any], Any]] = {
            Dataset: partial(build, "dataset"),
            Classifier: partial(build, "model"),
            Step: partial(build, "preprocess"),
            Code: lambda name: name,  # as it was read, it knows its config's folder
        }
        return construct(cls, settings, str(name), nested, inherits)


def _refuse_a_lead(cls: type, settings: Mapping[Any, Any]) -> None:
    parameters = inspect.signature(cls).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if "lead" in settings and "lead" not in parameters and not takes_any:
        raise InputError("A model gets the dataset's leads. Choose them there, as in dataset: {name: mitdb, lead: V1}.")


def build_settings(cls: type[T], spec: Any, what: str) -> T:
    """Make a `Training` or an `Engine` from a mapping."""
    if isinstance(spec, cls):
        return spec
    with at(spec):
        if not isinstance(spec, Mapping):
            raise InputError(f"{what} takes settings, as in {what}: {{key: value}}, but is {spec!r}.")
        return construct(cls, spec, what, {})


def build_training(spec: Any) -> models.Training:
    """Make a `Training` from a mapping, in which an optimiser, a loss or a schedule may be "file.py:NAME"."""
    if isinstance(spec, Mapping):
        spec = {key: _loaded(str(key), value) for key, value in spec.items()}
        for key, value in spec.items():
            if str(key).strip().lower() == "augment" and isinstance(value, Mapping):
                spec[key] = _with_noise_settled(value)
    return build_settings(models.Training, spec, "training")


def build_tuning(spec: Any) -> Tuning | None:
    """Make a `Tuning` from the mapping of `tune`."""
    if spec is None or isinstance(spec, Tuning):
        return spec
    with at(spec):
        if isinstance(spec, Mapping):
            spec = {key: _loaded(str(key), value) for key, value in spec.items()}
        given = convert(spec, Any, "tune")
        return Tuning.of(given) if given else None


def build_stress(spec: Any) -> Stress | None:
    """Make a `Stress` from the mapping of `stress`."""
    if isinstance(spec, Stress):
        return spec
    with at(spec):
        return Stress.of(convert(spec, Any, "stress"))


def _with_noise_settled(augment: Mapping[Any, Any]) -> dict[Any, Any]:
    """The other changes are plain amounts, which are converted with the rest of the recipe."""
    settled = dict(augment)
    for name, value in augment.items():
        if str(name).strip().lower().replace("-", "_") == recorded_noise.KEY:
            with at(name):
                settled[name] = recorded_noise.checked_settings(convert(value, Any, name))
            if settled[name] is None:
                del settled[name]
    return settled


def _loaded(key: str, value: Any) -> Any:
    """A setting's value, with what "file.py:NAME" stands for, and with a path relative to its config."""
    setting = key.strip().lower().rpartition(".")[2]
    if isinstance(value, list):
        return [_loaded(key, item) for item in value]
    if setting == "path" and isinstance(value, str):
        return path_or_model(value, _folder(value))
    if setting not in ("optimizer", "loss", "schedule") or not isinstance(value, str) or ":" not in value:
        return value
    with at(value):
        found = load_named(value, _folder(value), setting, lambda item: callable(item) or hasattr(item, "get_config"))
    return found() if isinstance(found, type) else found


def build_task(spec: Any, dataset: Dataset) -> Any:
    """Make a `Task` from a name, a file, or a mapping of `name`, `classes` and the task's settings."""
    if isinstance(spec, Task | OwnLabels):
        return spec
    with at(spec):
        keys = ["name", "classes", *TASK_SETTINGS]
        given = known_keys(spec, keys, "setting of a task") if isinstance(spec, Mapping) else {"name": spec}
        name = given.get("name")
        task: Task | OwnLabels
        if "classes" in given:
            classes = convert(given["classes"], Mapping[str, str | Sequence[str]], "classes")
            task = _inline_task(str(name or "custom"), classes, dataset)
        elif not isinstance(name, str | Path):
            raise InputError(f"A task is a name, such as {some(bundled_tasks(), 3)}, or a file; but this is {name!r}.")
        elif str(name).lower() == OwnLabels.name:
            task = OwnLabels()
        else:
            is_file = str(name).lower() not in bundled_tasks() and (Path(name).suffix or len(Path(name).parts) > 1)
            task = load_task(_folder(name) / Path(name).expanduser() if is_file else str(name), dataset.own_types())

        changes = {key: convert(given[key], kind | None, key) for key, kind in TASK_SETTINGS.items() if key in given}
        # An empty flag leaves the task's own. An empty lead is a value: the dataset's usual one.
        return replace(task, **{key: value for key, value in changes.items() if value is not None or key == "lead"})


def _inline_task(name: str, classes: Mapping[str, Any], dataset: Dataset) -> Task:
    from ecgdl.labels.dictionary import LabelDictionary
    from ecgdl.labels.task import task_from_words

    known = LabelDictionary.bundled().types | dataset.own_types()
    words = {}
    for class_name, listed in classes.items():
        words[class_name] = [word.strip() for word in listed.split(",")] if isinstance(listed, str) else listed
    return task_from_words(name, words, known)


def _tracking() -> tuple[type, Mapping[str, type]]:
    from ecgdl.runs.tracking import WandB

    return WandB, {"wandb": WandB}


def _folder(name: Any) -> Path:
    return getattr(name, "folder", Path())


def _split_off_name(spec: Any) -> tuple[Any, dict[Any, Any]]:
    """What stands under `name`, in any case, and the other settings. All but a mapping is a name alone."""
    if not isinstance(spec, Mapping):
        return spec, {}
    settings = dict(spec)
    name_key = next((key for key in settings if str(key).strip().lower() == "name"), None)
    return settings.pop(name_key, None), settings


def _name_and_settings(kind: str, spec: Any) -> tuple[str, dict[Any, Any]]:
    if isinstance(spec, type):
        raise InputError(f"The {kind} is the class {spec.__name__} itself. Call it: {spec.__name__}().")
    name, settings = _split_off_name(spec)
    if not isinstance(name, str):
        raise InputError(f"The {kind} must be a name, or settings with a `name`, but is {spec!r}.")
    return name, settings


def _class_of(kind: str, name: str, base: type, classes: Mapping[str, type], settings: dict[Any, Any]) -> type:
    """The class that a name stands for. A duration in the name goes into `settings`."""
    if ":" in name:
        cls = load_class(name, _folder(name))
        if not issubclass(cls, base):
            raise InputError(f"'{name}' cannot be a {kind}: it must derive from ecgdl's {base.__name__}.")
        if inspect.isabstract(cls):
            raise InputError(f"'{name}' must implement {some(sorted(vars(cls)['__abstractmethods__']))}.")
        return cls
    key = name.strip().lower()
    if kind == "transform":
        if match := _WITH_DURATION.fullmatch(key):
            if "duration_s" in settings:
                raise InputError(f"'{name}' has a duration in its name and in duration_s. Keep one.")
            key, settings["duration_s"] = match[1], float(match[2].replace(",", "."))
        if key not in classes or "duration_s" not in settings:
            examples = ["beats0.72s", "windows2.5s", "sequence10s", "episodes10s"]
            raise InputError(f"{unknown(kind, name, examples)} Any number of seconds will do.")
    if key not in classes:
        raise InputError(unknown(kind, name, classes))
    return classes[key]


def _foreign_model(spec: Any) -> Classifier | None:
    """The classifier for a PyTorch module or a scikit-learn estimator, or for "file.py:NAME" that is one, or None."""
    model, settings = _split_off_name(spec)
    if isinstance(model, str) and model.strip().lower() == Sklearn.name and "estimator" in settings:
        model = settings.pop("estimator")
        if ":" not in str(model) or not isinstance(model, str):
            return Sklearn(model, **_guessed(settings))
    if isinstance(model, str) and ":" in model:
        model = load_named(model, _folder(model), "class", _could_be_a_model)
        if isinstance(model, Classifier):  # a file may make one, such as Sklearn(pipeline, "features")
            return model._ecgdl_with_settings(_guessed(settings)) if settings else model
    if isinstance(model, type) and issubclass(model, Classifier):
        return None
    if is_torch_module(model):
        return TorchNetwork(model, **_guessed(settings))
    if is_estimator(model):
        return Sklearn(model, **_guessed(settings))
    return None


def _could_be_a_model(value: Any) -> bool:
    return isinstance(value, type | Classifier) or is_torch_module(value) or is_estimator(value)


def _guessed(settings: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key): convert(value, Any, str(key)) for key, value in settings.items()}
