"""The steps on PyTorch, for a `torch.nn.Module` inside a Keras model."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import keras
import numpy as np
import torch
from torch.nn import functional

from ecgdl._support.keras_internals import all_layers
from ecgdl.models.base import FitSetup, Tensor
from ecgdl.models.inputs import Batch
from ecgdl.models.training.steps import Steps
from ecgdl.models.training.torch_adam import FusedAdam
from ecgdl.models.training.torch_kernels import FastKernels

T = TypeVar("T")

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
    """Eager steps. A module is called past Keras's layers, which take as long as a small module does.

    Attributes:
        has_fast_kernels: Whether a module runs under `FastKernels`. It turns false if the module cannot.
    """

    def __init__(self, model: Any, loss: str, setup: FitSetup) -> None:
        self.has_fast_kernels = False
        super().__init__(model, loss, setup)
        self._variables = self.body.trainable_variables
        self._parameters = [variable.value for variable in self._variables]

        # All but a module alone, or one with an output layer, is left to Keras.
        _, first, *self._head = self.body.layers
        has_plain_head = all(layer.name == "logits" and type(layer) is keras.layers.Dense for layer in self._head)
        is_float32 = all(layer.compute_dtype == "float32" for layer in self.body.layers)
        self._module = first.module if type(first) is TorchBody and has_plain_head and is_float32 else None
        is_fused = self._module is not None and FusedAdam.can_follow(setup.training, self._parameters)
        self._fused_adam = FusedAdam(self.optimizer, self._parameters) if is_fused else None

    def use_fast_layers(self, model: Any) -> None:
        self.has_fast_kernels = True

    def train(self, x: Sequence[Batch], y: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float:
        self._set_mode(training=True)
        class_weights, losses = keras.ops.convert_to_tensor(weights), []
        for batch, targets, rate in zip(x, keras.ops.convert_to_tensor(y), rates, strict=True):
            loss, gradients = self._in_a_layout_that_works(partial(self._gradients, batch, targets, class_weights))
            with torch.no_grad():
                self._apply(gradients, float(rate))
            losses.append(loss)
        return float(torch.stack(losses).sum())  # only here does it wait for a GPU

    def evaluate(self, x: Batch, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._set_mode(training=False)
        with torch.no_grad():
            logits, penalty = self._in_a_layout_that_works(partial(self._logits, x, training=False))
            targets, class_weights = keras.ops.convert_to_tensor(y), keras.ops.convert_to_tensor(weights)
            probabilities, losses = self.outputs(targets, logits, class_weights)
        return probabilities.cpu().numpy(), (losses + penalty).cpu().numpy()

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

    def _set_mode(self, training: bool) -> None:
        if self._module is not None:
            self._module.train(training)

    def _in_a_layout_that_works(self, compute: Callable[[], T]) -> T:
        """A module may rely on PyTorch's usual layout. It then keeps that, and any other mistake is raised again."""
        if self.has_fast_kernels:
            with suppress(Exception):
                return compute()
            self.has_fast_kernels = False
        return compute()

    def _logits(self, x: Batch, training: bool) -> tuple[Tensor, Tensor]:
        """With the sum of the batch's penalties."""
        if self._module is None:
            return self.body(x, training=training), self.penalty(self.body.losses)
        signal = torch.as_tensor(x, device=self._parameters[0].device).mT
        with FastKernels() if self.has_fast_kernels else nullcontext():
            # A module may change its input, and then be run again in the usual layout.
            values = self._module(signal.clone() if self.has_fast_kernels else signal.contiguous())
        for dense in self._head:
            values = torch.addmm(dense.bias.value, values.float(), dense.kernel.value)
        return values, 0

    def _gradients(self, x: Batch, targets: Tensor, weights: Tensor) -> tuple[Tensor, Sequence[Tensor]]:
        """The batch's mean loss, and its gradient for each parameter, or None for one that had no part in it."""
        logits, penalty = self._logits(x, training=True)
        if not self._loss.is_plain_crossentropy:
            loss = self._loss(targets, logits, weights).mean()
        elif self._multi_label:
            loss = functional.binary_cross_entropy_with_logits(logits.float(), targets, pos_weight=weights)
        else:
            loss = functional.cross_entropy(logits.float(), targets, weights)
        loss = loss + penalty
        return loss.detach(), torch.autograd.grad(self.optimizer.scale_loss(loss), self._parameters, allow_unused=True)

    def _apply(self, gradients: Sequence[Tensor], rate: float) -> None:
        if self._fused_adam:
            self._fused_adam.step(gradients, rate)
            return
        if self.rate is not None:
            self.rate.assign(rate)
        used = [index for index, gradient in enumerate(gradients) if gradient is not None]
        self.optimizer.apply([gradients[index] for index in used], [self._variables[index] for index in used])

    def _modules(self) -> list[Any]:
        return [layer.module for layer in self.model.layers if isinstance(layer, TorchBody)]

    def _buffers(self) -> list[Any]:
        wrappers = [layer for layer in all_layers(self.model) if isinstance(layer, keras.layers.TorchModuleWrapper)]
        return [buffer for wrapper in wrappers for buffer in wrapper.module.buffers()]
