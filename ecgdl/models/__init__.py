"""Segments to class probabilities. Importing this package does not load Keras; building a network does."""

from ecgdl.models.base import Classifier, FitSetup, Model
from ecgdl.models.chance import Chance
from ecgdl.models.cnn import CNN
from ecgdl.models.context_network import ContextNetwork, ContextTensors
from ecgdl.models.contextnet import ContextNet
from ecgdl.models.engine import Engine
from ecgdl.models.gruattnet import GRUAttNet
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.models.majority import Majority
from ecgdl.models.network import Network
from ecgdl.models.resnet import ResNet
from ecgdl.models.rtacnn import RTACNN
from ecgdl.models.training import Training
from ecgdl.models.xgboost import XGBoost

__all__ = [
    "CNN",
    "RTACNN",
    "Chance",
    "Classifier",
    "ContextNet",
    "ContextNetwork",
    "ContextTensors",
    "Engine",
    "Examples",
    "FitSetup",
    "GRUAttNet",
    "Inputs",
    "Majority",
    "Model",
    "Network",
    "ResNet",
    "Training",
    "XGBoost",
]
