"""An exported network, run by ONNX Runtime. Nothing here loads Keras or one of its back ends."""

import json
from collections.abc import Sequence

import numpy as np

from ecgdl._support.onnx_session import OnnxFunction
from ecgdl._support.threads import in_threads
from ecgdl.evaluation.recalibration import Calibration
from ecgdl.models.base import Model
from ecgdl.models.inputs import Inputs

ONNX_FILE = "model.onnx"

_BATCH_VALUES = 1 << 16  # a larger batch no longer fits the processor's cache
_LEAST_BATCH = 8


class OnnxNetwork(Model):
    """A network from `Inputs.network_batch` to (batch, classes) probabilities.

    Args:
        content: The bytes of a file that `export` wrote.
    """

    def __init__(self, content: bytes) -> None:
        self._function = OnnxFunction(content)

    @property
    def input_shapes(self) -> list[tuple[int, ...]]:
        """The shape of each input, without its batch axis."""
        return [tuple(tensor.shape[1:]) for tensor in self._function.session.get_inputs()]

    @property
    def output_shape(self) -> tuple[int, ...]:
        """Without the batch axis."""
        return tuple(self._function.session.get_outputs()[0].shape[1:])

    def run(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The (batch, classes) probabilities of one batch, given an array for each input."""
        return self._function(arrays)[0]

    def predict(self, inputs: Inputs) -> np.ndarray:
        """The network's own outputs, as any `Model` gives them. So a recalibration in the file is undone."""
        size = max(_LEAST_BATCH, _BATCH_VALUES // inputs.samples)
        probabilities = np.empty((len(inputs), *self.output_shape), np.float32)

        def answer(first: int) -> None:
            rows = slice(first, first + size)
            batch = inputs.network_batch(rows)
            probabilities[rows] = self.run(batch if isinstance(batch, list) else [batch])

        in_threads(answer, range(0, len(inputs), size))
        about = self._function.session.get_modelmeta().custom_metadata_map
        if calibration := json.loads(about.get("calibration", "null")):
            return Calibration(**calibration).undo(probabilities, json.loads(about["multi_label"])).astype(np.float32)
        return probabilities


def brief_cause(error: Exception) -> str:
    """The start of an error of ONNX Runtime or Keras, whose messages can fill pages."""
    return str(error).strip().partition("\n")[0].rstrip(".")[:300]
