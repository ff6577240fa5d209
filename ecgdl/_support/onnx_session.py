"""Running an ONNX graph, without loading Keras or one of its back ends."""

import os
from collections.abc import Sequence

import numpy as np

_FATAL_ONLY = 4  # ONNX Runtime would print each error before it raises it


class OnnxFunction:
    """A graph as a function from a list of arrays to a list of arrays. Several threads may call it at once.

    Args:
        content: The bytes of an ONNX file.
    """

    def __init__(self, content: bytes) -> None:
        # Unless it finds this when it starts, ONNX Runtime reports its use to its makers over the network.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        options = onnxruntime.SessionOptions()
        # Callers run whole batches side by side instead. That is faster, and no answer depends on the number of cores.
        options.intra_op_num_threads = 1
        options.log_severity_level = _FATAL_ONLY
        self._content = content
        self.session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        self._input_names = [tensor.name for tensor in self.session.get_inputs()]

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        # A session cannot be copied, or sent to another process.
        return OnnxFunction, (self._content,)

    def __call__(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        pairs = zip(self._input_names, arrays, strict=True)
        return self.session.run(None, {name: np.ascontiguousarray(array, np.float32) for name, array in pairs})
