"""Frozen encoders in Keras, PyTorch and ONNX behind one interface. Each library is imported only for its own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ecgdl._support.keras_internals import all_layers, members_of
from ecgdl._support.onnx_session import OnnxFunction
from ecgdl.errors import InputError, require
from ecgdl.models.training.operations import count_on_torch, count_operations

# How the vectors of ONNX's operators start, by their place among the inputs.
_ONNX_STARTS: dict[str, dict[int, int]] = {
    "Conv": {2: 0},
    "Gemm": {2: 0},
    "BatchNormalization": {1: 1, 2: 0, 3: 0, 4: 1},
    "InstanceNormalization": {1: 1, 2: 0},
    "LayerNormalization": {1: 1, 2: 0},
}
_FIXED_KERAS_LAYERS = ("Normalization",)  # its mean and variance are preprocessing


class Encoder(ABC):
    """A function from segments to their embeddings."""

    @abstractmethod
    def __call__(self, arrays: Sequence[np.ndarray]) -> Any:
        """What it gives for a batch: the (batch, samples, leads) signal, then any context."""

    @abstractmethod
    def weights(self) -> list[np.ndarray]:
        """A copy of all that it has learned."""

    @abstractmethod
    def draw_anew(self, random: np.random.Generator) -> None:
        """Forget all that it has learned."""

    def operations(self) -> int | None:
        """Its multiply-adds for one segment, if they can be counted."""
        return None


class KerasEncoder(Encoder):
    """A `keras.Model`. With `is_rewritten`, JAX computes it by the faster kernels that training has."""

    def __init__(self, model: Any, is_rewritten: bool = False) -> None:
        self._model = model
        self._answer = _rewritten_for_jax(model) if is_rewritten else model.predict_on_batch

    def __call__(self, arrays: Sequence[np.ndarray]) -> Any:
        return self._answer(list(arrays) if len(arrays) > 1 else arrays[0])

    def weights(self) -> list[np.ndarray]:
        return self._model.get_weights()

    def draw_anew(self, random: np.random.Generator) -> None:
        for layer in all_layers(self._model):
            if type(layer).__name__ in _FIXED_KERAS_LAYERS:
                continue
            members = members_of(layer)
            for variable in (*members["trainable_variables"], *members["non_trainable_variables"]):
                if "float" in variable.dtype:
                    variable.assign(_first_values(layer, variable, random))

    def operations(self) -> int | None:
        return count_operations(self._model)


def _first_values(layer: Any, variable: Any, random: np.random.Generator) -> np.ndarray:
    """As the layer's own initialiser gives them. With another, a deep network's features may grow without bound."""
    learned = variable.numpy()
    kind = "depthwise" if "Depthwise" in type(layer).__name__ and variable.name == "kernel" else variable.name
    initializer: Any = getattr(layer, f"{kind.removesuffix('_kernel')}_initializer", None)
    if not hasattr(initializer, "get_config"):
        return _like(learned, random)
    settings = initializer.get_config()
    if "seed" in settings:
        settings["seed"] = int(random.integers(2**31))
    values = np.asarray(type(initializer).from_config(settings)(learned.shape, variable.dtype))
    # An initialiser may be how the trained weights came in.
    return _like(learned, random) if np.array_equal(values, learned) else values


def _rewritten_for_jax(model: Any) -> Callable[[Any], Any]:
    import jax

    from ecgdl.models.training.jax_kernels.compiler import COMPILER_OPTIONS
    from ecgdl.models.training.jax_kernels.rewriting import rewritten

    def answer(weights: Any, batch: Any) -> Any:
        return rewritten(lambda x: model.stateless_call(*weights, x, training=False)[0])(batch)

    compiled = jax.jit(answer, compiler_options=COMPILER_OPTIONS)
    groups = (model.trainable_variables, model.non_trainable_variables)
    return lambda batch: jax.device_get(compiled([[each.value for each in group] for group in groups], batch))


class TorchEncoder(Encoder):
    """A `torch.nn.Module` on (batch, leads, samples)."""

    def __init__(self, module: Any, samples: int, leads: int) -> None:
        self._module, self._shape = module.cpu().eval(), (leads, samples)
        self([np.zeros((2, samples, leads), np.float32)])  # lazy layers make their weights now

    def __call__(self, arrays: Sequence[np.ndarray]) -> Any:
        import torch

        with torch.no_grad():
            output = self._module(torch.from_numpy(arrays[0]).transpose(1, 2).contiguous())
        return output.float().numpy() if isinstance(output, torch.Tensor) else output

    def weights(self) -> list[np.ndarray]:
        return [tensor.detach().float().numpy().copy() for tensor in self._module.state_dict().values()]

    def draw_anew(self, random: np.random.Generator) -> None:
        import torch

        torch.manual_seed(int(random.integers(2**31)))
        with torch.no_grad():
            # This is for the parameters that no layer resets, such as a transformer's table of positions.
            for parameter in self._module.parameters():
                parameter.copy_(torch.from_numpy(_like(parameter.float().numpy(), random)))
            for layer in self._module.modules():
                if hasattr(layer, "reset_parameters"):
                    layer.reset_parameters()

    def operations(self) -> int | None:
        import torch

        return count_on_torch(lambda segments: self._module(torch.zeros(segments, *self._shape)))


class OnnxEncoder(Encoder):
    """An ONNX graph with one input, whose leads come before or after its samples. Its first output counts."""

    def __init__(self, content: bytes, samples: int, leads: int) -> None:
        self._content, self._function = content, OnnxFunction(content)
        shapes = [tensor.shape for tensor in self._function.session.get_inputs()]
        sizes = [size if isinstance(size, int) else None for size in shapes[0][1:]]
        fits = [
            len(sizes) == 2 and all(size in (None, wanted) for size, wanted in zip(sizes, order, strict=True))
            for order in ((leads, samples), (samples, leads))
        ]
        if len(shapes) > 1 or not any(fits):
            raise InputError(
                f"The ONNX encoder takes {', '.join(map(str, shapes))}, and the segments have {samples} samples of "
                f"{leads} leads. Set the probe's `fs`, the transform and the dataset's `lead` to suit it."
            )
        self._has_leads_first = fits[0]
        self._fixed_batch = shapes[0][0] if isinstance(shapes[0][0], int) else None

    def __call__(self, arrays: Sequence[np.ndarray]) -> Any:
        signal = arrays[0].transpose(0, 2, 1) if self._has_leads_first else arrays[0]
        size = self._fixed_batch or len(signal)
        batches = (np.arange(first, first + size) % len(signal) for first in range(0, len(signal), size))
        return np.concatenate([self._function([signal[rows]])[0] for rows in batches])[: len(signal)]

    def weights(self) -> list[np.ndarray]:
        return [np.frombuffer(self._content, np.uint8)]

    def draw_anew(self, random: np.random.Generator) -> None:
        onnx = require("onnx", "onnx", "An ONNX encoder with random weights")
        model = onnx.load_from_string(self._content)
        roles = {name: (node.op_type, place) for node in model.graph.node for place, name in enumerate(node.input)}
        drawn = 0
        for tensor in model.graph.initializer:
            values = onnx.numpy_helper.to_array(tensor)
            operator, place = roles.get(tensor.name, ("", 0))
            if place in _ONNX_STARTS.get(operator, ()):
                values = np.full_like(values, _ONNX_STARTS[operator][place])
            elif operator == "Conv":
                values, drawn = _he_normal(values, math.prod(values.shape[1:]), random), drawn + 1
            elif values.dtype.kind == "f" and values.squeeze().ndim > 1:
                values, drawn = _like(values, random), drawn + 1
            tensor.CopyFrom(onnx.numpy_helper.from_array(values, tensor.name))
        if not drawn:
            raise InputError("The ONNX encoder has no weights among its initializers, so none can be drawn anew.")
        self._content = model.SerializeToString()
        self._function = OnnxFunction(self._content)


def _he_normal(values: np.ndarray, fan_in: int, random: np.random.Generator) -> np.ndarray:
    return random.normal(0, math.sqrt(2 / fan_in), values.shape).astype(values.dtype)


def _like(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Normal values of the same mean and deviation."""
    return random.normal(values.mean(), values.std(), values.shape).astype(values.dtype)
