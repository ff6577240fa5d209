"""Training a model to keep, labelling raw recordings with it, and exporting it.

Three models come with ecgdl. `load_model()` and `ecgdl predict` use the Holter model. It is not one network, so
`export` and `Pretrained` use the one-lead beat model, "ecgdl-beats". "ecgdl-leadnet" gives twelve leads' diagnoses.
"""

from typing import TYPE_CHECKING

from ecgdl._support.lazy import lazy_names

if TYPE_CHECKING:
    from ecgdl.inference.exporting import export
    from ecgdl.inference.holter.model import HolterModel
    from ecgdl.inference.model import TrainedModel
    from ecgdl.inference.prediction import Prediction
    from ecgdl.inference.pretrained import Pretrained
    from ecgdl.inference.probe import Probe
    from ecgdl.inference.saved import load_beat_model, load_model
    from ecgdl.inference.segment_model import SegmentModel
    from ecgdl.inference.training import train

__all__ = [
    "HolterModel",
    "Prediction",
    "Pretrained",
    "Probe",
    "SegmentModel",
    "TrainedModel",
    "export",
    "load_beat_model",
    "load_model",
    "train",
]
_HOMES = {
    "HolterModel": "holter.model",
    "Prediction": "prediction",
    "Pretrained": "pretrained",
    "Probe": "probe",
    "SegmentModel": "segment_model",
    "TrainedModel": "model",
    "export": "exporting",
    "load_beat_model": "saved",
    "load_model": "saved",
    "train": "training",
}
__getattr__ = lazy_names(__name__, _HOMES)
