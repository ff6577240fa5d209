"""Turning a network into ONNX, and checking that both give the same answers.

Keras's converter needs TensorFlow, so a `Conversion` runs in a worker, whatever back end the user has chosen.
"""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgdl.context.series import MEASURED
from ecgdl.datasets import Synthetic
from ecgdl.errors import EcgdlError
from ecgdl.evaluation.recalibration import EDGE, Calibration
from ecgdl.inference.onnx_network import OnnxNetwork, brief_cause
from ecgdl.models.network import Network, Shape
from ecgdl.models.saved import load_fitted
from ecgdl.models.torch_model import TorchModel

INPUT_NAMES = ("signal", "dominant", "series")
OUTPUT_NAME = "probabilities"
TOLERANCE = 1e-4

_OPSET = 17
_BATCH_AXIS = "batch"
_TRIAL_BATCH_SIZES = (1, 2, 7, 32)
# A trained network is sure of most inputs, and then any copy agrees with it. Faint ones leave it in doubt.
_TRIAL_GAINS = (1.0, 0.3, 0.03)
_TRIAL_FS = 250


class Converted(NamedTuple):
    """An ONNX file's bytes, and the most that one of its probabilities differed from the network's own."""

    content: bytes
    difference: float


@dataclass(frozen=True, eq=False)
class Conversion:
    """A job that loads a saved network and converts it.

    Attributes:
        network: The user's class that builds its layers, if Keras cannot.
        metadata: Texts to store in the file.
    """

    folder: Path
    shape: Shape
    leads: Sequence[str]
    network: Network | None
    metadata: Mapping[str, str]
    calibration: Calibration | None = None

    def __call__(self, progress: Callable[[float, str], None]) -> Converted:
        as_saved = (self.shape.samples, self.leads, self.shape.classes, self.shape.multi_label)
        fitted = load_fitted("network", self.folder, as_saved, self.network, self.shape.layout)
        if isinstance(fitted, TorchModel):
            converted = _convert_torch(fitted, self.metadata)
        else:
            converted = convert(fitted.network, self.metadata)  # type: ignore[attr-defined]
        return recalibrated(converted, self.calibration, self.shape.multi_label) if self.calibration else converted


def recalibrated(converted: Converted, calibration: Calibration, multi_label: bool) -> Converted:
    """The same file, whose output has passed through `Calibration.apply`."""
    import onnx

    model = onnx.load_from_string(converted.content)
    for node in model.graph.node:
        for names in (node.input, node.output):
            names[:] = ["ecgdl/raw" if name == OUTPUT_NAME else name for name in names]

    def constant(name: str, value: Any) -> str:
        model.graph.initializer.append(onnx.numpy_helper.from_array(np.asarray(value, np.float32), f"ecgdl/{name}"))
        return f"ecgdl/{name}"

    def computed(operation: str, *inputs: str, output: str | None = None) -> str:
        output = output or f"ecgdl/{len(model.graph.node)}"
        model.graph.node.append(onnx.helper.make_node(operation, inputs, [output]))
        return output

    edge = constant("edge", EDGE)
    logits = computed("Log", computed("Add", "ecgdl/raw", edge))
    if multi_label:
        complement = computed("Relu", computed("Sub", constant("one", 1), "ecgdl/raw"))
        logits = computed("Sub", logits, computed("Log", computed("Add", complement, edge)))
    scaled = computed("Mul", logits, constant("slope", calibration.slope))
    shifted = computed("Add", scaled, constant("intercept", calibration.intercept))
    computed("Sigmoid" if multi_label else "Softmax", shifted, output=OUTPUT_NAME)

    content, plain = model.SerializeToString(), OnnxNetwork(converted.content)
    difference = _difference(
        lambda batch: calibration.apply(plain.run(batch), multi_label), plain.input_shapes, content
    )
    return Converted(content, max(difference, converted.difference))


def convert(model: Any, metadata: Mapping[str, str]) -> Converted:
    """Convert a `keras.Model` on TensorFlow, or raise `EcgdlError` with the reason why that cannot be done."""
    content = _onnx_bytes(model, metadata)
    return Converted(content, checked_difference(model, content))


def _convert_torch(model: TorchModel, metadata: Mapping[str, str]) -> Converted:
    import onnx
    import torch

    network, shape, file = model.network(), (model.shape.samples, model.shape.leads), io.BytesIO()
    names = {"input_names": [INPUT_NAMES[0]], "output_names": [OUTPUT_NAME]}
    axes = {name: {0: _BATCH_AXIS} for name in (INPUT_NAMES[0], OUTPUT_NAME)}
    # PyTorch's newer exporter needs another package. What this one warns of, the check below would find.
    with warnings.catch_warnings(action="ignore"):
        example = (torch.zeros(2, *shape),)
        torch.onnx.export(network, example, file, **names, dynamic_axes=axes, opset_version=_OPSET, dynamo=False)
    converted = onnx.load_from_string(file.getvalue())
    converted.graph.output[0].type.tensor_type.shape.dim[1].dim_value = model.shape.classes
    onnx.helper.set_model_props(converted, dict(metadata))
    content = converted.SerializeToString()
    with torch.no_grad():
        return Converted(content, _difference(lambda batch: network(torch.from_numpy(batch[0])), [shape], content))


def checked_difference(model: Any, content: bytes) -> float:
    """The largest difference between a probability of Keras and of ONNX Runtime. Above `TOLERANCE` it is an error."""
    return _difference(partial(_called, model), [tuple(tensor.shape[1:]) for tensor in model.inputs], content)


def _difference(answer: Callable[[list[np.ndarray]], Any], shapes: Sequence[tuple[int, ...]], content: bytes) -> float:
    batches = list(trial_batches(shapes))
    try:
        exported = OnnxNetwork(content)
        answers = [exported.run(batch) for batch in batches]
    except Exception as error:  # ONNX Runtime's errors have no common base
        raise EcgdlError(f"ONNX Runtime cannot run the converted network: {brief_cause(error)}.") from error
    expected = np.concatenate([np.asarray(answer(batch)) for batch in batches])
    if not np.isfinite(expected).all():
        raise EcgdlError("It gives NaN or infinity for trial inputs, so a converted copy cannot be checked.")
    if [each.shape for each in answers] != [(size, expected.shape[1]) for size in _TRIAL_BATCH_SIZES]:
        raise EcgdlError("The converted network does not give one row of probabilities for each segment of a batch.")
    difference = float(np.abs(np.concatenate(answers) - expected).max())
    if not difference <= TOLERANCE:
        raise EcgdlError(
            f"The converted network's probabilities differ from its own by {difference:.2g}, and the limit is "
            f"{TOLERANCE:g}. The usual causes are a layer that is random outside training, and 16-bit numbers."
        )
    return difference


def trial_batches(shapes: Sequence[tuple[int, ...]]) -> Iterator[list[np.ndarray]]:
    """Batches of several sizes for a network's inputs: stretches of synthetic ECG, and random series."""
    random = np.random.default_rng(0)
    ecg = Synthetic(patients=1, duration_s=60, fs=_TRIAL_FS).get_signal("s000").signal_mv[:, 0]
    ecg = (ecg - ecg.mean()) / ecg.std()
    for size in _TRIAL_BATCH_SIZES:
        gains = np.resize(_TRIAL_GAINS, size)[:, None, None]
        batch = []
        for name, (rows, columns) in zip(INPUT_NAMES, shapes, strict=False):
            values = random.normal(size=(size, rows, columns))
            if name == "series":
                values *= gains
                values[..., len(MEASURED) :] = 1  # the flags: every beat is present, and inside the segment
            else:
                starts = random.integers(len(ecg), size=(size, 1, columns))
                values = gains * (ecg.take(starts + np.arange(rows)[:, None], mode="wrap") + 0.1 * values)
            batch.append(values.astype(np.float32))
        yield batch


def _called(model: Any, inputs: Sequence[Any]) -> Any:
    return model(list(inputs) if len(inputs) > 1 else inputs[0], training=False)


def _onnx_bytes(model: Any, metadata: Mapping[str, str]) -> bytes:
    import onnx
    import tensorflow as tf
    import tf2onnx

    from ecgdl.inference.onnx_rewrites import speed_up

    def network(*inputs: Any) -> dict[str, Any]:
        return {OUTPUT_NAME: tf.cast(_called(model, inputs), tf.float32)}

    # Keras's own `export` would leave the inputs and the output with names that change from one export to the next.
    signature = [
        tf.TensorSpec((None, *tensor.shape[1:]), tf.float32, name)
        for name, tensor in zip(INPUT_NAMES, model.inputs, strict=False)
    ]
    converted, _ = tf2onnx.convert.from_function(tf.function(network, autograph=False), signature, opset=_OPSET)
    speed_up(converted.graph)
    # The converter leaves what it does not know in the graph, under TensorFlow's name.
    if unknown := sorted({node.op_type for node in converted.graph.node if not onnx.defs.has(node.op_type)}):
        raise EcgdlError(f"It uses TensorFlow operations that cannot be converted to ONNX: {', '.join(unknown)}.")
    for tensor in (*converted.graph.input, *converted.graph.output):
        tensor.type.tensor_type.shape.dim[0].dim_param = _BATCH_AXIS
    onnx.helper.set_model_props(converted, dict(metadata))
    return converted.SerializeToString()
