"""Reading back what `Model.save` wrote, without running any stored code."""

import json
import os
import sys
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.context import COLUMNS
from ecgdl.context.request import Layout
from ecgdl.models.base import NETWORK_FILE, Model
from ecgdl.models.classifiers.majority import SHARES_FILE, Majority, MajorityModel
from ecgdl.models.classifiers.xgboost import TREES_FILE, XGBoost, XGBoostModel
from ecgdl.models.inputs import Inputs
from ecgdl.models.network import Network, Shape
from ecgdl.models.torch_model import TORCH_FILE, TorchModel
from ecgdl.models.torch_network import TorchNetwork

KINDS: dict[str, Any] = {"network": Network, "xgboost": XGBoost, "majority": Majority}

_CODE_CARRIERS = ("Lambda", "__lambda__", "TFSMLayer", "TorchModuleWrapper", "JaxLayer", "FlaxLayer")
_BATCH_VALUES = 1 << 17


@dataclass(frozen=True, eq=False)
class SavedNetwork(Model):
    """A `keras.Model` from `Inputs.network_batch` to (batch, classes) probabilities."""

    network: Any

    def predict(self, inputs: Inputs) -> np.ndarray:
        size = max(8, min(512, _BATCH_VALUES // inputs.samples))
        probabilities = np.empty((len(inputs), self.network.output_shape[-1]), np.float32)
        for first in range(0, len(inputs), size):
            # The last batch is filled up, so that only one shape is compiled.
            indices = np.minimum(np.arange(first, first + size), len(inputs) - 1)
            probabilities[indices] = self.network.predict_on_batch(inputs.network_batch(indices))
        return probabilities


def kind_in(folder: Path) -> str | None:
    """A key of `KINDS`, or "pytorch", by the files that a model saved. None if ecgdl cannot read them."""
    files = {NETWORK_FILE: "network", TORCH_FILE: "pytorch", TREES_FILE: "xgboost", SHARES_FILE: "majority"}
    return next((kind for name, kind in files.items() if (folder / name).is_file()), None)


def foreign_parts(folder: Path) -> list[str]:
    """A saved network's layers and functions that are not plain Keras. Only its class can rebuild those."""

    def walk(value: Any) -> Iterator[str]:
        if isinstance(value, dict):
            name, module = value.get("class_name"), value.get("module", "keras")
            if name and (name in _CODE_CARRIERS or str(module).partition(".")[0] != "keras"):
                yield str(value.get("config") if name == "function" else name).strip("_")
                return
        if isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                yield from walk(item)

    with zipfile.ZipFile(folder / NETWORK_FILE) as archive:
        return sorted(set(walk(json.loads(archive.read("config.json")))))


def load_fitted(
    kind: str,
    folder: Path,
    shape: tuple[int, Sequence[str], int, bool],
    network: Network | None = None,
    layout: Layout | None = None,
) -> Model:
    """The model in `folder`.

    Args:
        kind: A key of `KINDS`.
        shape: A segment's samples and leads, the number of classes, and whether the task is multi-label.
        network: Build the layers or the PyTorch module with this, and take only the weights from the file.
        layout: The shapes of the context, for a network that takes it.
    """
    samples, leads, classes, multi_label = shape
    if kind == "majority":
        return MajorityModel(np.array(json.loads((folder / SHARES_FILE).read_bytes()), float))
    if kind == "xgboost":
        return XGBoostModel.load(folder, leads)
    built_for = Shape(samples, len(leads), classes, multi_label, layout)
    if isinstance(network, TorchNetwork):
        return TorchModel.load(network, folder, built_for)
    if network is None:
        model = load_keras(folder)
    else:
        import_keras()
        model = network._ecgdl_build_for(built_for)
        model.load_weights(folder / NETWORK_FILE)
    check_shapes([tuple(tensor.shape[1:]) for tensor in model.inputs], model.output_shape[1:], built_for)
    return SavedNetwork(model)


def load_keras(folder: Path) -> Any:
    """The `keras.Model` in a folder. Raises `ValueError` unless it is plain Keras."""
    if parts := foreign_parts(folder):
        raise ValueError(f"it holds code of its own ({', '.join(parts)})")
    return import_keras().saving.load_model(folder / NETWORK_FILE, compile=False, safe_mode=True)


def input_shapes(shape: Shape) -> list[tuple[int, int]]:
    """Without the batch axis: the signal's, and for a network with context, the dominant beat's and the series'."""
    shapes = [(shape.samples, shape.leads)]
    if shape.layout:
        shapes += [(shape.layout.samples, shape.leads), (shape.layout.rows, len(COLUMNS))]
    return shapes


def check_shapes(takes: list[tuple[int, ...]], gives: tuple[int, ...], described: Shape) -> None:
    """Raise `ValueError` unless a loaded network's inputs and output, without the batch axis, are as described."""
    if takes != input_shapes(described) or gives != (described.classes,):
        raise ValueError(f"its network maps {takes} to {gives}, unlike its description")


def import_keras() -> Any:
    """Without the messages of its back end."""
    from ecgdl._support.quiet import quiet_libraries

    if "keras" not in sys.modules:
        # oneDNN makes recurrent and deep one-dimensional networks many times slower.
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    with quiet_libraries():
        import keras

        keras.ops.zeros(1)  # the back end looks for devices now, and says so
    return keras
