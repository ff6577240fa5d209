"""Writing a trained network as ONNX. The converter needs Keras on TensorFlow, so this runs as a process of its own.

python conversion.py detector|labeller WEIGHTS OUT.onnx
"""

import sys
from pathlib import Path

import numpy as np
import tensorflow as tf
import tf2onnx
from networks import Detector, Labeller

from ecgdl._support.onnx_session import OnnxFunction
from ecgdl.inference.holter.measuring import SHAPE_COLUMNS, TIMING_COLUMNS

_TOLERANCE = 1e-3  # of a logit; a probability then differs by a quarter of that at most


def main(kind: str, weights: str, out: str) -> None:
    if kind == "detector":
        model, inputs, trial_shapes = Detector(), {"signal": (1, None, None)}, [(1, 3, 2048)]
    else:
        inputs = {"shapes": (1, None, None, len(SHAPE_COLUMNS)), "timing": (1, None, len(TIMING_COLUMNS))}
        model, trial_shapes = Labeller(), [(1, 3, 50, len(SHAPE_COLUMNS)), (1, 50, len(TIMING_COLUMNS))]
    model.load_weights(weights)

    def network(*arrays: tf.Tensor) -> list[tf.Tensor]:
        return tf.nest.flatten(model(arrays if len(arrays) > 1 else arrays[0]))

    signature = [tf.TensorSpec(shape, tf.float32, name) for name, shape in inputs.items()]
    converted, _ = tf2onnx.convert.from_function(tf.function(network, autograph=False), signature, opset=17)
    converted.graph.doc_string = ""
    content = converted.SerializeToString()

    trial = [np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32) for shape in trial_shapes]
    answers = OnnxFunction(content)(trial)
    for answer, expected in zip(answers, network(*map(tf.constant, trial)), strict=True):
        np.testing.assert_allclose(answer, expected, rtol=0, atol=_TOLERANCE)
    Path(out).write_bytes(content)


if __name__ == "__main__":
    main(*sys.argv[1:])
