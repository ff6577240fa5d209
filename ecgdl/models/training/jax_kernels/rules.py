"""The fast form of each primitive operation.

A rule takes an equation and its operands, in whatever order they lie. It returns None for a case that it does not
cover, and JAX then computes that on plain operands.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels import pooling
from ecgdl.models.training.jax_kernels.compiler import stored, summed
from ecgdl.models.training.jax_kernels.convolution import convolve, convolve_transposed
from ecgdl.models.training.jax_kernels.layout import Laid, Order, Padded, Repeated
from ecgdl.models.training.jax_kernels.sharing import in_shares
from ecgdl.models.training.jax_kernels.tiles import Tiling, stretch

_VALUE_BY_VALUE = {
    *("add", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp", "floor", "ceil", "round", "rem"),
    *("pow", "integer_pow", "square", "sqrt", "rsqrt", "exp", "exp2", "expm1", "log", "log1p"),
    *("logistic", "tanh", "erf", "erfc", "sin", "cos", "atan2"),
    *("eq", "ne", "lt", "le", "gt", "ge", "is_finite", "and", "or", "xor", "not", "select_n"),
    *("convert_element_type", "copy", "stop_gradient"),
}
_JAX = Path(jax.__file__).parent
_ACTIVATIONS = ("relu", "relu6", "logaddexp", "_logaddexp")  # of JAX's functions that define their own gradient
_CALLS = ("jit", "custom_jvp_call", "custom_vjp_call")


def kept_in_memory(equation: JaxprEqn, result: Laid, uses: int) -> Laid:
    """Or XLA computes a signal anew for each use, and so a chain of residual blocks from its start for every block."""
    name = equation.primitive.name
    is_computed_again = uses > 1 and (name in _VALUE_BY_VALUE or name in _CALLS)
    is_signal = len(result.long_axes(result.order)) >= 3 and not result.is_plain
    # Fused with a concatenation, the next step would take one value at a time.
    if is_signal and (is_computed_again or name == "concatenate"):
        return Laid(stored(result.array), result.order)
    return result


def bind(equation: JaxprEqn, *arrays: Tensor, **changes: Any) -> Any:
    """An equation's operation on other arrays, with any of its settings changed."""
    primitive = equation.primitive
    return primitive.bind(*arrays, **primitive.get_bind_params(equation.params | changes))


def _common_order(operands: Sequence[Laid]) -> Order:
    """That of the largest operand. One that is not plain comes first, since the next convolution will want that."""

    def claim(x: Laid) -> tuple[bool, int, bool]:
        return not isinstance(x, Repeated), math.prod(x.shape), not x.is_plain

    return max((x for x in operands if x.shape), key=claim, default=operands[0]).order


def _value_by_value(equation: JaxprEqn, *operands: Laid) -> Laid:
    order = _common_order(operands)
    shape = tuple(equation.outvars[0].aval.shape[axis] for axis in order)
    arrays = [_repeated_outermost(x.in_order(order), shape) if x.shape else x.array for x in operands]
    return Laid(bind(equation, *arrays), order)


def _repeated_outermost(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """`x`, with a gradient that is fast if that is a sum along the outermost axis of a large `shape`."""
    is_summed_outermost = x.shape[0] == 1 < shape[0] and x.shape[-1] > 1 and len(shape) > 2
    if is_summed_outermost and isinstance(x, jax.core.Tracer) and x.dtype == np.float32:
        return _repeated(x, shape[0])
    return x


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _repeated(x: Tensor, times: int) -> Tensor:
    return jnp.broadcast_to(x, (times, *x.shape[1:]))


_repeated.defvjp(lambda x, times: (_repeated(x, times), None), lambda _, __, gradient: (summed(gradient)[None],))


def _function_with_own_gradient(equation: JaxprEqn, x: Laid, *others: Laid) -> Laid | None:
    """An activation does not mind where a value lies. It was traced for one shape, so its operand is given that."""
    source = equation.params["call_jaxpr"].jaxpr.debug_info
    is_activation = source.func_name in _ACTIVATIONS and Path(source.func_filename or "").is_relative_to(_JAX)
    if not is_activation or x.is_plain or any(other.shape for other in others):
        return None
    (y,) = bind(equation, x.array.reshape(x.shape), *(other.array for other in others))
    return Laid(y.reshape(x.array.shape), x.order)


def _reduction(equation: JaxprEqn, x: Laid) -> Laid:
    axes = equation.params["axes"]
    places, remaining = tuple(sorted(x.places(axes))), [axis for axis in x.order if axis not in axes]
    if equation.primitive.name == "reduce_sum" and places == (0,) and len(x.shape) > 2:
        y = summed(x.array)
    else:
        y = bind(equation, x.array, axes=places)
        y = y if x.is_plain else stored(y)  # or the division that makes it a mean slows the sum down
    return Laid(y, [sorted(remaining).index(axis) for axis in remaining])


def _reshape(equation: JaxprEqn, x: Laid) -> Laid | None:
    """Axes that are joined or split stay where they lie among the others."""
    shape = equation.outvars[0].aval.shape
    also_transposes = equation.primitive.name == "reshape" and equation.params["dimensions"] is not None
    if x.is_plain or also_transposes or 0 in shape:
        return None
    groups = _groups_of_equal_size(x.shape, shape)
    groups.sort(key=lambda group: max(x.places(group[0])))
    old_order = [axis for axis, size in enumerate(x.shape) if size == 1] + [axis for old, _ in groups for axis in old]
    new_order = [axis for axis, size in enumerate(shape) if size == 1] + [axis for _, new in groups for axis in new]
    return Laid(jnp.reshape(x.in_order(old_order), [shape[axis] for axis in new_order]), new_order)


def _groups_of_equal_size(old_shape: Sequence[int], new_shape: Sequence[int]) -> list[tuple[list[int], list[int]]]:
    """The shortest runs of old axes and of new ones that hold the same values. Axes of size 1 are in none."""
    ends = [np.cumprod(shape) for shape in (old_shape, new_shape)]
    shared_ends = np.intersect1d(ends[0], ends[1])
    groups: dict[int, tuple[list[int], list[int]]] = {}
    for side, shape in enumerate((old_shape, new_shape)):
        for axis in np.flatnonzero(np.array(shape) > 1).tolist():
            group = int(np.searchsorted(shared_ends, ends[side][axis]))
            groups.setdefault(group, ([], []))[side].append(axis)
    return list(groups.values())


def _along_one_axis(setting: str, equation: JaxprEqn, *operands: Laid) -> list[Laid]:
    order = _common_order(operands)
    place = order.index(equation.params[setting])
    results = bind(equation, *(x.in_order(order) for x in operands), **{setting: place})
    return [Laid(y, order) for y in (results if equation.primitive.multiple_results else [results])]


def _repetition(equation: JaxprEqn, x: Laid) -> Laid:
    return Repeated(x, equation.params["shape"], equation.params["broadcast_dimensions"])


def _reversal(equation: JaxprEqn, x: Laid) -> Laid:
    return Laid(jax.lax.rev(x.array, x.places(equation.params["dimensions"])), x.order)


def _slice(equation: JaxprEqn, x: Laid) -> Laid:
    steps = equation.params["strides"] or [1] * len(x.shape)
    ranges = list(zip(equation.params["start_indices"], equation.params["limit_indices"], steps, strict=True))
    is_whole = [ranges[axis] == (0, x.shape[axis], 1) for axis in x.order]
    if is_whole == [True, False, True] and ranges[x.order[1]][2] == 1:
        start, stop, _ = ranges[x.order[1]]
        return Laid(stretch(x.array, start, stop - start), x.order)
    return Laid(jax.lax.slice(x.array, *zip(*(ranges[axis] for axis in x.order), strict=True)), x.order)


def _padding(equation: JaxprEqn, x: Laid, fill: Laid) -> Laid:
    widths = [equation.params["padding_config"][axis] for axis in x.order]
    is_zero = not isinstance(fill.array, jax.core.Tracer) and fill.array == 0
    is_padded = [any(width) for width in widths]
    if is_zero and is_padded == [False, True, False]:
        before, after, between = widths[1]
        if between == 0 and min(before, after) >= 0:
            return Padded(x, before, after)
    return Laid(jax.lax.pad(x.array, fill.array, widths), x.order)


def _is_float32(equation: JaxprEqn) -> bool:
    return all(name.aval.dtype == np.float32 and name.aval.size for name in (*equation.invars, *equation.outvars))


def _convolution(equation: JaxprEqn, x: Laid, kernel: Laid) -> Laid | None:
    settings = equation.params
    if len(x.shape) != 3 or not _is_float32(equation) or settings["batch_group_count"] != 1:
        return None
    (stride,), (dilation,), (spread,) = (settings[name] for name in ("window_strides", "rhs_dilation", "lhs_dilation"))
    ((left, _),) = settings["padding"]
    # Each names the axes as (batch or filters, channels, time).
    input_order, kernel_axes, output_order = (
        (channels, time, batch) for batch, channels, time in settings["dimension_numbers"]
    )
    outputs = equation.outvars[0].aval.shape[output_order[1]]
    if isinstance(x, Padded) and x.order[1] == input_order[1] and spread == 1:
        left += x.before
        x = x.signal
    if spread == 1 and 1 in (stride, dilation) and left >= 0:
        compute = partial(convolve, outputs=outputs, left=left, stride=stride, dilation=dilation)
    elif stride == dilation == settings["feature_group_count"] == 1:
        compute = partial(convolve_transposed, outputs=outputs, left=left, stride=spread)
    else:
        return None
    channels, taps, filters = kernel_axes
    return Laid(in_shares(compute, x.in_order(input_order), kernel.in_order((taps, channels, filters))), output_order)


def _product_with_weights(equation: JaxprEqn, x: Laid, weights: Laid) -> Laid | None:
    """As a convolution with one tap, so that the signal stays as it lies."""
    (summed_axes, summed_weight_axes), (paired_axes, _) = equation.params["dimension_numbers"]
    kept_axes = [axis for axis in x.order if axis not in summed_axes]
    if paired_axes or len(kept_axes) < 2 or kept_axes[-1] != x.order[-1] or x.is_plain or not _is_float32(equation):
        return None
    new_axes = [axis for axis in range(len(weights.shape)) if axis not in summed_weight_axes]
    channels = math.prod(x.shape[axis] for axis in summed_axes)
    signal = x.in_order((*summed_axes, *kept_axes)).reshape(channels, -1, x.shape[kept_axes[-1]])
    kernel = weights.in_order((*summed_weight_axes, *new_axes)).reshape(1, channels, -1)
    y = in_shares(partial(convolve, outputs=signal.shape[1], left=0), signal, kernel)

    shape = equation.outvars[0].aval.shape  # the kept axes, and then the new ones
    order = (*range(len(kept_axes), len(shape)), *(sorted(kept_axes).index(axis) for axis in kept_axes))
    return Laid(y.reshape([shape[axis] for axis in order]), order)


def _pooling(pool: Callable[[Tensor, Tiling], Tensor], equation: JaxprEqn, x: Laid) -> Laid | None:
    settings = equation.params
    is_dilated = {*settings["base_dilation"], *settings["window_dilation"]} != {1}
    if len(x.shape) != 3 or not _is_float32(equation) or is_dilated:
        return None
    windows = list(zip(settings["window_dimensions"], settings["window_strides"], settings["padding"], strict=True))
    no_window = (1, 1, (0, 0))
    time, channels = (1, 2) if windows[2] == no_window else (2, 1)
    size, stride, (left, _) = windows[time]
    if not windows[0] == windows[channels] == no_window or size > pooling.LARGEST_POOL:
        return None
    pools = Tiling(x.shape[time], start=-left, width=size, step=stride, tiles=equation.outvars[0].aval.shape[time])
    return Laid(pool(x.in_order((channels, time, 0)), pools), (channels, time, 0))


def _fourier_transform(equation: JaxprEqn, x: Laid) -> Laid | None:
    is_of_each_segment = len(x.shape) >= 2 + len(equation.params["fft_lengths"])
    return Laid(in_shares(partial(bind, equation), x.plain(), batch_axis=0)) if is_of_each_segment else None


RULES: dict[str, Callable[..., Laid | list[Laid] | None]] = {
    **dict.fromkeys(_VALUE_BY_VALUE, _value_by_value),
    "custom_jvp_call": _function_with_own_gradient,
    **dict.fromkeys(("reduce_sum", "reduce_max", "reduce_min"), _reduction),
    **dict.fromkeys(("reshape", "squeeze"), _reshape),
    **dict.fromkeys(("split", "cumsum"), partial(_along_one_axis, "axis")),
    "concatenate": partial(_along_one_axis, "dimension"),
    "transpose": lambda equation, x: x.transposed(equation.params["permutation"]),
    "broadcast_in_dim": _repetition,
    "fft": _fourier_transform,
    "rev": _reversal,
    "slice": _slice,
    "pad": _padding,
    "conv_general_dilated": _convolution,
    "dot_general": _product_with_weights,
    "reduce_window_max": partial(_pooling, pooling.maximum),
    "reduce_window_sum": partial(_pooling, pooling.total),
}
