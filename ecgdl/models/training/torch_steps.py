"""The steps on PyTorch, for a `torch.nn.Module` inside a Keras model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
import torch

from ecgdl._support.keras_internals import all_layers
from ecgdl.models.inputs import Batch
from ecgdl.models.training.steps import Steps

WEIGHTS_FILE = "weights.npz"


class TorchBody(keras.layers.TorchModuleWrapper):
    """A module from (batch, leads, samples) to (batch, width), as a layer on (batch, samples, leads)."""

    def __init__(self, module: Any, width: int, name: str) -> None:
        super().__init__(module, name=name)
        self.width = width

    def call(self, x: Any, training: bool = False) -> Any:
        self.module.train(bool(training))
        return self.module(x.transpose(1, 2).contiguous())

    def compute_output_shape(self, input_shape: tuple[int, ...]) -> tuple[int, int]:
        # Or Keras would run the module on made-up numbers, and batch norm would learn from them.
        return input_shape[0], self.width


class TorchSteps(Steps):
    """Eager steps, with Keras's optimisers and losses."""

    def train(self, x: Sequence[Batch], y: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float:
        variables, total = self.body.trainable_variables, 0.0
        for batch, targets, rate in zip(x, y, rates, strict=True):
            if self.rate is not None:
                self.rate.assign(rate)
            _, losses = self._forward(batch, targets, weights, training=True)
            loss = losses.mean()
            values = [variable.value for variable in variables]
            gradients = torch.autograd.grad(self.optimizer.scale_loss(loss), values, allow_unused=True)
            used = [index for index, gradient in enumerate(gradients) if gradient is not None]
            with torch.no_grad():
                self.optimizer.apply([gradients[index] for index in used], [variables[index] for index in used])
            total += float(loss.detach())
        return total

    def evaluate(self, x: Batch, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            probabilities, losses = self._forward(x, y, weights, training=False)
        return probabilities.cpu().numpy(), losses.cpu().numpy()

    def weights(self) -> list[np.ndarray]:
        # Keras knows a module's parameters, but not its buffers, such as the statistics of batch norm.
        buffers = [buffer.detach().cpu().numpy() for buffer in self._buffers()]
        return [np.array(values) for values in (*super().weights(), *buffers)]

    def set_weights(self, weights: Sequence[np.ndarray]) -> None:
        known_to_keras = len(self.model.weights)
        super().set_weights(weights[:known_to_keras])
        for buffer, values in zip(self._buffers(), weights[known_to_keras:], strict=True):
            buffer.copy_(torch.as_tensor(values))

    def save(self, folder: Path) -> None:
        """The module's `state_dict` as NumPy arrays, since PyTorch's own format is a pickle."""
        if not self._modules():
            super().save(folder)
            return
        (module,) = self._modules()
        arrays = {name: tensor.detach().cpu().numpy() for name, tensor in module.state_dict().items()}
        last = self.model.get_layer("logits")
        if not isinstance(last, TorchBody):
            arrays |= {f"ecgdl_output.{weight.name}": weight.numpy() for weight in last.weights}
        np.savez(folder / WEIGHTS_FILE, **arrays)

    def _forward(self, x: Batch, y: np.ndarray, weights: np.ndarray, training: bool) -> Any:
        logits = self.body(x, training=training)
        probabilities, losses = self.outputs(
            keras.ops.convert_to_tensor(y), logits, keras.ops.convert_to_tensor(weights)
        )
        return probabilities, losses + self.penalty(self.body.losses)

    def _modules(self) -> list[Any]:
        return [layer.module for layer in self.model.layers if isinstance(layer, TorchBody)]

    def _buffers(self) -> list[Any]:
        wrappers = [layer for layer in all_layers(self.model) if isinstance(layer, keras.layers.TorchModuleWrapper)]
        return [buffer for wrapper in wrappers for buffer in wrapper.module.buffers()]
