"""Compare ECG arrhythmia classifiers on patients they have never seen."""

import importlib
from typing import TYPE_CHECKING, Any

from ecgdl._version import __version__
from ecgdl.errors import EcgdlError, EcgdlWarning, InputError

if TYPE_CHECKING:
    from ecgdl.experiment import Experiment
    from ecgdl.models import Engine, Training
    from ecgdl.study import Study

__all__ = [
    "EcgdlError",
    "EcgdlWarning",
    "Engine",
    "Experiment",
    "InputError",
    "Study",
    "Training",
    "__version__",
]
_HOMES = {"Engine": "models", "Experiment": "experiment", "Study": "study", "Training": "models"}


def __getattr__(name: str) -> Any:
    # Imported on use, so that the command line starts at once.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
