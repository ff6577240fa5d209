"""A fitted PyTorch network, read from its arrays and run by PyTorch alone, whatever back end Keras has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.models.base import Model
from ecgdl.models.inputs import Inputs
from ecgdl.models.network import Shape
from ecgdl.models.torch_network import TorchNetwork
from ecgdl.models.torch_parts import output_layer

TORCH_FILE = "weights.npz"

_ADDED_LAYER = "ecgdl_output."
_BATCH_VALUES = 1 << 16


@dataclass(frozen=True, eq=False)
class TorchModel(Model):
    """A module on (batch, leads, samples), in evaluation mode.

    Attributes:
        head: The `Linear` that ecgdl added to a module that gives features. None for one that gives logits.
    """

    module: Any
    head: Any
    shape: Shape

    @classmethod
    def load(cls, network: TorchNetwork, folder: Path, shape: Shape) -> "TorchModel":
        """A new module of the user's class, with the weights that its training saved."""
        import torch

        with np.load(folder / TORCH_FILE, allow_pickle=False) as file:
            state = {name: torch.as_tensor(values) for name, values in file.items()}
        head = None
        if f"{_ADDED_LAYER}kernel" in state:
            kernel, bias = state.pop(f"{_ADDED_LAYER}kernel"), state.pop(f"{_ADDED_LAYER}bias")
            head = torch.nn.Linear(*kernel.shape)
            head.load_state_dict({"weight": kernel.T, "bias": bias})
        module = network._new_module({"samples": shape.samples, "leads": shape.leads, "classes": shape.classes})
        if differing := sorted(state.keys() ^ module.state_dict().keys()):
            raise ValueError(f"its weights are not those of this {network.name}, which differs in {differing[0]}")
        module.load_state_dict(state)
        return cls(module.eval(), head, shape)

    def network(self) -> Any:
        """A module from (batch, samples, leads) to (batch, classes) probabilities, as a Keras network is."""
        import torch

        class LeadsFirst(torch.nn.Module):
            def forward(self, x: Any) -> Any:
                return x.transpose(1, 2).contiguous()

        activation = torch.nn.Sigmoid() if self.shape.multi_label else torch.nn.Softmax(dim=1)
        return torch.nn.Sequential(LeadsFirst(), self.module, self.head or torch.nn.Identity(), activation).eval()

    def encoder(self) -> Any:
        """The module, changed if need be so that it gives its features."""
        import torch

        if self.head is None:
            name = output_layer(self.module, self.shape.samples, self.shape.leads)
            self.module.set_submodule(name, torch.nn.Identity())
        return self.module

    def predict(self, inputs: Inputs) -> np.ndarray:
        import torch

        network, size = self.network(), max(8, _BATCH_VALUES // inputs.samples)
        with torch.no_grad():
            return np.concatenate([network(torch.from_numpy(batch)).numpy() for batch in inputs.batches(size)])
