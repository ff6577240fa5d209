"""Counting the multiply-adds with which a network answers one segment.

They are those of its matrix products, convolutions and Fourier transforms, as the back end traces them, so a user's
own layers count too. As is customary, activations, normalisation and pooling do not.
"""

import math
from collections.abc import Callable
from typing import Any

# A trace computes nothing. In so large a batch, work that all segments share comes to nothing for each.
_TRACED_BATCH = 1 << 12
_TORCH_BATCH = 4
_MULTIPLY_ADDS_OF_FFT = 1.25  # for each n log2 n of a real transform: half of the customary 2.5 operations


def count_operations(model: Any) -> int | None:
    """Of a `keras.Model` whose layers have not been given faster forms. None if they cannot be told."""
    import keras

    shapes = [tuple(tensor.shape[1:]) for tensor in model.inputs]

    def answer(segments: int) -> Any:
        inputs = [keras.ops.zeros((segments, *shape)) for shape in shapes]
        return model(inputs if len(inputs) > 1 else inputs[0], training=False)

    if keras.backend.backend() == "torch":
        return count_on_torch(answer)
    return _on_jax(model, shapes) if keras.backend.backend() == "jax" else _on_tensorflow(answer)


def count_on_torch(answer: Callable[[int], Any]) -> int:
    """Of a function that has PyTorch answer a batch of so many segments."""
    import torch
    from torch.nn.attention import SDPBackend, sdpa_kernel
    from torch.utils.flop_counter import FlopCounterMode

    # The counter cannot see into the fused kernels of recurrent layers and of attention.
    with (
        torch.backends.mkldnn.flags(enabled=False, allow_tf32=None),
        torch.backends.cudnn.flags(enabled=False),
        sdpa_kernel(SDPBackend.MATH),
        FlopCounterMode(display=False) as counter,
    ):
        answer(_TORCH_BATCH)
    return counter.get_total_flops() // 2 // _TORCH_BATCH


def _on_tensorflow(answer: Callable[[int], Any]) -> int | None:
    """None for a graph with a loop or an inner function, as a recurrent layer has."""
    import tensorflow as tf

    graph = tf.function(lambda: answer(_TRACED_BATCH), autograph=False).get_concrete_function().graph
    total = sum(map(_in_operation, graph.get_operations()))
    return round(total / _TRACED_BATCH) if math.isfinite(total) else None


def _in_operation(operation: Any) -> float:
    kind = operation.type
    if kind.endswith(("While", "If", "PartitionedCall", "BackpropInput")) or kind in ("FFT", "IFFT"):
        return math.nan
    if not ("MatMul" in kind or kind in ("Conv2D", "DepthwiseConv2dNative", "Einsum", "RFFT", "IRFFT")):
        return 0
    tensors = [operation.outputs[0], *operation.inputs]
    if not all(tensor.shape.is_fully_defined() for tensor in tensors):
        return math.nan
    output, *inputs = (tensor.shape.as_list() for tensor in tensors)
    if kind.endswith("RFFT"):
        signals = output if kind == "IRFFT" else inputs[0]
        return _MULTIPLY_ADDS_OF_FFT * math.prod(signals) * math.log2(signals[-1])
    if kind == "Einsum":
        operands, result = operation.get_attr("equation").decode().split("->")
        # Axes are counted from the end, since "..." may stand for the first ones.
        pairs = zip(operands.split(","), inputs, strict=True)
        sizes = {axis: size for axes, shape in pairs for axis, size in zip(axes[::-1], shape[::-1], strict=False)}
        return math.prod(output) * math.prod(size for axis, size in sizes.items() if axis not in result)
    if "MatMul" in kind:
        is_turned = operation.get_attr("transpose_a" if kind == "MatMul" else "adj_x")
        return math.prod(output) * inputs[0][-2 if is_turned else -1]
    return math.prod(output) * math.prod(inputs[1][: 3 if kind == "Conv2D" else 2])


def _on_jax(model: Any, shapes: list[tuple[int, ...]]) -> int | None:
    import jax

    groups = (model.trainable_variables, model.non_trainable_variables)
    weights = [[variable.value for variable in group] for group in groups]
    inputs = [jax.ShapeDtypeStruct((_TRACED_BATCH, *shape), "float32") for shape in shapes]

    def answer(trainable: Any, fixed: Any, x: Any) -> Any:
        return model.stateless_call(trainable, fixed, x if len(x) > 1 else x[0], training=False)[0]

    total = _in_program(jax.make_jaxpr(answer)(*weights, inputs).jaxpr)
    return round(total / _TRACED_BATCH) if math.isfinite(total) else None


def _in_program(program: Any) -> float:
    """NaN if it has a loop whose length depends on the data."""
    from jax.extend.core import jaxprs_in_params

    total = 0.0
    for step in program.eqns:
        inner = sum(map(_in_program, jaxprs_in_params(step.params)))
        if step.primitive.name == "while" and inner:
            return math.nan
        repeats = step.params["length"] if step.primitive.name == "scan" else 1
        total += _in_step(step) + repeats * inner
    return total


def _in_step(step: Any) -> float:
    if step.primitive.name == "dot_general":
        (summed_axes, _), _ = step.params["dimension_numbers"]
        left = step.invars[0].aval
        return step.outvars[0].aval.size * math.prod(left.shape[axis] for axis in summed_axes)
    if step.primitive.name == "conv_general_dilated":
        kernel = step.invars[1].aval
        filters = kernel.shape[step.params["dimension_numbers"].rhs_spec[0]]
        # A transposed convolution is traced as one over an input with zeros between its samples.
        return step.outvars[0].aval.size * kernel.size / filters / math.prod(step.params["lhs_dilation"])
    if step.primitive.name == "fft":
        lengths = step.params["fft_lengths"]
        transforms = math.prod(step.outvars[0].aval.shape[: -len(lengths)])
        is_complex = all(side.aval.dtype.kind == "c" for side in (step.invars[0], step.outvars[0]))
        points = math.prod(lengths)
        return transforms * (2 if is_complex else 1) * _MULTIPLY_ADDS_OF_FFT * points * math.log2(points)
    return 0
