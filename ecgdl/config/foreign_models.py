"""Models of other frameworks, which a user gives as they are: PyTorch modules and scikit-learn estimators."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgdl._own_code.loading import load_named
from ecgdl.config.arguments import convert
from ecgdl.models import Classifier, Sklearn, TorchNetwork
from ecgdl.models.classifiers.scikit_learn import is_estimator
from ecgdl.models.torch_network import is_torch_module


def foreign_model(spec: Any) -> Classifier | None:
    """The classifier for such a model, or for "file.py:NAME" that is one. None for anything else."""
    settings = dict(spec) if isinstance(spec, Mapping) else {"name": spec}
    model = settings.pop(next((key for key in settings if str(key).strip().lower() == "name"), None), None)
    if isinstance(model, str) and model.strip().lower() == Sklearn.name and "estimator" in settings:
        model = settings.pop("estimator")
        if ":" not in str(model) or not isinstance(model, str):
            return Sklearn(model, **_guessed(settings))
    if isinstance(model, str) and ":" in model:
        model = load_named(model, getattr(model, "folder", Path()), "class", _could_be_a_model)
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
