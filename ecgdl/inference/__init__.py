"""Training a model to keep, labelling raw recordings with it, and exporting it."""

from typing import TYPE_CHECKING

from ecgdl._support.lazy import lazy_names

if TYPE_CHECKING:
    from ecgdl.inference.exporting import export
    from ecgdl.inference.model import TrainedModel
    from ecgdl.inference.prediction import Prediction
    from ecgdl.inference.pretrained import Pretrained
    from ecgdl.inference.saved import load_model
    from ecgdl.inference.training import train

__all__ = ["Prediction", "Pretrained", "TrainedModel", "export", "load_model", "train"]
_HOMES = {
    "Prediction": "prediction",
    "Pretrained": "pretrained",
    "TrainedModel": "model",
    "export": "exporting",
    "load_model": "saved",
    "train": "training",
}
__getattr__ = lazy_names(__name__, _HOMES)
