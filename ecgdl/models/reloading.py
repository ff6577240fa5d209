"""A stored fold's model, rebuilt by the classifier that fitted it."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.models.base import NETWORK_FILE, Classifier, FitSetup, FittedState, Model
from ecgdl.models.classifiers.majority import SHARES_FILE, Majority, MajorityModel
from ecgdl.models.classifiers.xgboost import XGBoost, XGBoostModel
from ecgdl.models.inputs import Examples
from ecgdl.models.network import Network, Shape
from ecgdl.models.saved import SavedNetwork
from ecgdl.models.torch_model import TORCH_FILE
from ecgdl.models.training.initial_weights import build_seeded

_OUTPUT_LAYER = "ecgdl_output."


def reloaded(classifier: Classifier, folder: Path, train: Examples, setup: FitSetup) -> Model | None:
    """What `fit` gave for these examples and this setup, from the files that it saved. None if they do not tell."""
    if model := classifier.load_fitted(folder, train, setup):
        return model
    if type(classifier).fit is Majority.fit:
        return MajorityModel(np.array(json.loads((folder / SHARES_FILE).read_bytes())))
    if type(classifier).fit is XGBoost.fit:
        return XGBoostModel.load(folder, train.inputs.leads)
    if not isinstance(classifier, Network) or not any((folder / name).exists() for name in (NETWORK_FILE, TORCH_FILE)):
        return None

    # The seed gives again any constants that the network drew.
    network = build_seeded(partial(classifier._ecgdl_build_for, Shape.of(train.inputs, setup)), setup.seed)
    if (folder / TORCH_FILE).exists():
        _load_torch_weights(network, folder / TORCH_FILE)
        return SavedNetwork(network)
    network.load_weights(folder / NETWORK_FILE)
    return classifier._ecgdl_restored(train, setup, FittedState(network.get_weights(), (), {}))


def _load_torch_weights(network: Any, path: Path) -> None:
    """Give the `keras.Model` of a `TorchNetwork` the weights that its training saved. So it stays on its GPU."""
    import torch

    with np.load(path) as file:
        arrays = dict(file)
    (module,) = (layer.module for layer in network.layers if hasattr(layer, "module"))
    module.load_state_dict({name: torch.as_tensor(arrays[name]) for name in module.state_dict()})
    if not hasattr(last := network.get_layer("logits"), "module"):
        last.set_weights([arrays[_OUTPUT_LAYER + weight.name] for weight in last.weights])
