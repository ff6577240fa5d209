"""Compare ECG arrhythmia classifiers on patients they have never seen."""

from typing import TYPE_CHECKING

from ecgdl._support.lazy import lazy_names
from ecgdl._support.version import __version__
from ecgdl.errors import EcgdlError, EcgdlWarning, InputError

if TYPE_CHECKING:
    from ecgdl.experiment import Experiment
    from ecgdl.inference import TrainedModel, load_model, train
    from ecgdl.models import Engine, Training
    from ecgdl.study import Study

__all__ = [
    "EcgdlError",
    "EcgdlWarning",
    "Engine",
    "Experiment",
    "InputError",
    "Study",
    "TrainedModel",
    "Training",
    "__version__",
    "load_model",
    "train",
]
__getattr__ = lazy_names(
    __name__,
    {
        "Engine": "models",
        "Experiment": "experiment",
        "Study": "study",
        "TrainedModel": "inference",
        "Training": "models",
        "load_model": "inference",
        "train": "inference",
    },
)
