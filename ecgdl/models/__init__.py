"""Segments to class probabilities. Importing this package does not load Keras; building a network does.

A built-in network goes in `networks/`, and any other model in `classifiers/`: one file, and one line in that folder's
list. The base classes are in `base`, `network`, `context_network` and `torch_network`. `training/` fits networks.
"""

from ecgdl.models.base import Classifier, FitSetup, Model
from ecgdl.models.classifiers.answers import Answers
from ecgdl.models.classifiers.chance import Chance
from ecgdl.models.classifiers.ensemble import Ensemble
from ecgdl.models.classifiers.lda import LDA
from ecgdl.models.classifiers.majority import Majority
from ecgdl.models.classifiers.scikit_learn import Sklearn
from ecgdl.models.classifiers.xgboost import XGBoost
from ecgdl.models.context_network import ContextNetwork, ContextTensors
from ecgdl.models.engine import Engine
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.models.network import Network
from ecgdl.models.networks.cnn import CNN
from ecgdl.models.networks.contextnet import ContextNet
from ecgdl.models.networks.fcn_wang import FCNWang
from ecgdl.models.networks.gruattnet import GRUAttNet
from ecgdl.models.networks.hannun import Hannun
from ecgdl.models.networks.inception1d import Inception1d
from ecgdl.models.networks.leadnet import LeadNet
from ecgdl.models.networks.resnet import ResNet
from ecgdl.models.networks.resnet1d_wang import ResNet1dWang
from ecgdl.models.networks.ribeiro import Ribeiro
from ecgdl.models.networks.rtacnn import RTACNN
from ecgdl.models.networks.s4d import S4D
from ecgdl.models.networks.xresnet1d101 import XResNet1d101
from ecgdl.models.torch_network import TorchNetwork
from ecgdl.models.training.recipe import Training

__all__ = [
    "CNN",
    "LDA",
    "RTACNN",
    "S4D",
    "Answers",
    "Chance",
    "Classifier",
    "ContextNet",
    "ContextNetwork",
    "ContextTensors",
    "Engine",
    "Ensemble",
    "Examples",
    "FCNWang",
    "FitSetup",
    "GRUAttNet",
    "Hannun",
    "Inception1d",
    "Inputs",
    "LeadNet",
    "Majority",
    "Model",
    "Network",
    "ResNet",
    "ResNet1dWang",
    "Ribeiro",
    "Sklearn",
    "TorchNetwork",
    "Training",
    "XGBoost",
    "XResNet1d101",
]
