"""An exported network, run by ONNX Runtime. Nothing here loads Keras or one of its back ends."""

import os
from collections.abc import Sequence

import numpy as np

from ecgdl._support.threads import in_threads
from ecgdl.models.base import Model
from ecgdl.models.inputs import Inputs

ONNX_FILE = "model.onnx"

_BATCH_VALUES = 1 << 16  # a larger batch no longer fits the processor's cache
_LEAST_BATCH = 8
_FATAL_ONLY = 4  # ONNX Runtime would print each error before it raises it


class OnnxNetwork(Model):
    """A network from `Inputs.network_batch` to (batch, classes) probabilities.

    Args:
        content: The bytes of a file that `export` wrote.
    """

    def __init__(self, content: bytes) -> None:
        # Unless it finds this when it starts, ONNX Runtime reports its use to its makers over the network.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        options = onnxruntime.SessionOptions()
        # Whole batches run side by side instead. That is faster, and no answer depends on the number of cores.
        options.intra_op_num_threads = 1
        options.log_severity_level = _FATAL_ONLY
        self._content = content
        self._session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        self._input_names = [tensor.name for tensor in self._session.get_inputs()]

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        # A session cannot be copied, or sent to another process.
        return OnnxNetwork, (self._content,)

    @property
    def input_shapes(self) -> list[tuple[int, ...]]:
        """The shape of each input, without its batch axis."""
        return [tuple(tensor.shape[1:]) for tensor in self._session.get_inputs()]

    @property
    def output_shape(self) -> tuple[int, ...]:
        """Without the batch axis."""
        return tuple(self._session.get_outputs()[0].shape[1:])

    def run(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The (batch, classes) probabilities of one batch, given an array for each input."""
        feed = {
            name: np.ascontiguousarray(array, np.float32) for name, array in zip(self._input_names, arrays, strict=True)
        }
        return self._session.run(None, feed)[0]

    def predict(self, inputs: Inputs) -> np.ndarray:
        size = max(_LEAST_BATCH, _BATCH_VALUES // inputs.samples)
        probabilities = np.empty((len(inputs), *self.output_shape), np.float32)

        def answer(first: int) -> None:
            rows = slice(first, first + size)
            batch = inputs.network_batch(rows)
            probabilities[rows] = self.run(batch if isinstance(batch, list) else [batch])

        in_threads(answer, range(0, len(inputs), size))
        return probabilities
