"""Training a model to keep, and labelling raw recordings with it."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgdl.inference.model import TrainedModel
    from ecgdl.inference.prediction import Prediction
    from ecgdl.inference.saved import load_model
    from ecgdl.inference.training import train

__all__ = ["Prediction", "TrainedModel", "load_model", "train"]
_HOMES = {"Prediction": "prediction", "TrainedModel": "model", "load_model": "saved", "train": "training"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
