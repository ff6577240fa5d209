"""Counting the multiply-adds with which a network answers one segment.

They are those of its matrix products, convolutions and Fourier transforms, as the back end traces them, so a user's
own layers count too. As is customary, activations, normalisation and pooling do not.
"""

import math
from collections.abc import Callable
from typing import Any

# A trace of JAX's computes nothing. In so large a batch, work that all segments share comes to nothing for each.
_TRACED_BATCH = 1 << 12
_TORCH_BATCH = 4
_MULTIPLY_ADDS_OF_FFT = 1.25  # for each n log2 n of a real transform: half of the customary 2.5 operations


def count_operations(model: Any) -> int | None:
    """Of a `keras.Model` whose layers have not been given faster forms. None on TensorFlow, where none are counted."""
    import keras

    shapes = [tuple(tensor.shape[1:]) for tensor in model.inputs]

    def answer(segments: int) -> Any:
        inputs = [keras.ops.zeros((segments, *shape)) for shape in shapes]
        return model(inputs if len(inputs) > 1 else inputs[0], training=False)

    if keras.backend.backend() == "torch":
        return count_on_torch(answer)
    return _on_jax(model, shapes) if keras.backend.backend() == "jax" else None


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
