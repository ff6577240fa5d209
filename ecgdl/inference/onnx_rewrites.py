"""Replacing what ONNX Runtime computes slowly, or not at all, by equal operations that it computes quickly.

A rewrite takes a node, and gives the nodes that compute its output instead, or None if it does not apply.
Importing this module needs the extra `onnx`.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from onnx import helper, numpy_helper

Node = Any  # an onnx.NodeProto

_SMALL_POWERS = (2, 3, 4)
_MOST_SLICES = 4


def speed_up(graph: Any) -> None:
    """Rewrite an `onnx.GraphProto`, whose nodes are in the order of computation, in place."""
    lookup, nodes = _Lookup(graph), []
    for node in graph.node:
        rewrite = _REWRITES.get(node.op_type)
        for new in (rewrite and rewrite(node, lookup)) or [node]:
            lookup.makers.update(dict.fromkeys(new.output, new))
            nodes.append(new)

    needed, kept = {output.name for output in graph.output}, []
    for node in reversed(nodes):
        if needed.intersection(node.output):
            needed.update(_names_read_by(node))
            kept.append(node)
    constants = [constant for constant in graph.initializer if constant.name in needed]
    graph.CopyFrom(helper.make_graph(kept[::-1], graph.name, graph.input, graph.output, constants))


class _Lookup:
    """The constants of a graph, and the node that makes each other tensor."""

    def __init__(self, graph: Any) -> None:
        self._graph, self._numbers = graph, count()
        self._constants = {constant.name: constant for constant in graph.initializer}
        self.makers: dict[str, Node] = {}

    def value(self, name: str) -> np.ndarray | None:
        """None if the tensor is not a constant."""
        return numpy_helper.to_array(self._constants[name]) if name in self._constants else None

    def maker(self, name: str, operation: str) -> Node | None:
        """The node that makes a tensor, if it is of that kind."""
        node = self.makers.get(name)
        return node if node is not None and node.op_type == operation else None

    def axes(self, node: Node) -> list[int] | None:
        """Those of a Squeeze or an Unsqueeze, if they are constant."""
        axes = self.value(node.input[1]) if len(node.input) == 2 else None
        return None if axes is None else axes.tolist()

    def new_name(self) -> str:
        return f"ecgdl/{next(self._numbers)}"

    def new_constant(self, value: np.ndarray) -> str:
        constant = numpy_helper.from_array(value, self.new_name())
        self._graph.initializer.append(constant)
        self._constants[constant.name] = constant
        return constant.name


def _power_as_products(power: Node, lookup: _Lookup) -> list[Node] | None:
    base, exponent = power.input[0], lookup.value(power.input[1])
    if exponent is None or exponent.ndim or exponent not in _SMALL_POWERS:
        return None
    products = [base, *(lookup.new_name() for _ in range(int(exponent) - 2)), power.output[0]]
    return [helper.make_node("Mul", [products[at], base], [products[at + 1]]) for at in range(int(exponent) - 1)]


def _erfc_from_erf(erfc: Node, lookup: _Lookup) -> list[Node]:
    """TensorFlow computes GELU with this function, which ONNX lacks."""
    erf = helper.make_node("Erf", erfc.input, [lookup.new_name()])
    one = helper.make_node("CastLike", [lookup.new_constant(np.array(1, np.float32)), *erf.output], [lookup.new_name()])
    return [erf, one, helper.make_node("Sub", [*one.output, *erf.output], erfc.output)]


def _gather_as_slices(gather: Node, lookup: _Lookup) -> list[Node] | None:
    """Gather copies one value at a time, though chosen columns mostly lie side by side."""
    indices = lookup.value(gather.input[1])
    if indices is None or indices.ndim != 1 or len(indices) <= _MOST_SLICES or indices.min() < 0:
        return None
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    if len(runs) > _MOST_SLICES:
        return None
    axis = next((attribute.i for attribute in gather.attribute if attribute.name == "axis"), 0)
    slices = []
    for run in runs:
        bounds = [lookup.new_constant(np.array([number], np.int64)) for number in (run[0], run[-1] + 1, axis)]
        slices.append(helper.make_node("Slice", [gather.input[0], *bounds], [lookup.new_name()]))
    return [*slices, helper.make_node("Concat", [part.output[0] for part in slices], gather.output, axis=axis)]


# TensorFlow computes a Conv1D in two dimensions, and squeezes the spare axis out before the bias and the activation.
# The next three rewrites move that Squeeze back, so that ONNX Runtime can fuse all three steps into one.


def _bias_in_convolution(add: Node, lookup: _Lookup) -> list[Node] | None:
    squeeze, bias = lookup.maker(add.input[0], "Squeeze"), lookup.value(add.input[1])
    if squeeze is None or bias is None or lookup.axes(squeeze) != [2]:
        return None
    convolution = lookup.maker(squeeze.input[0], "Conv")
    if convolution is None or len(convolution.input) != 2:
        return None
    kernel = lookup.value(convolution.input[1])
    if kernel is None or kernel.ndim != 4 or bias.shape != (1, len(kernel), 1):
        return None
    biased = helper.make_node("Conv", [*convolution.input, lookup.new_constant(bias.ravel())], [lookup.new_name()])
    biased.attribute.extend(convolution.attribute)
    return [biased, helper.make_node("Squeeze", [biased.output[0], *squeeze.input[1:]], add.output)]


def _relu_before_squeeze(relu: Node, lookup: _Lookup) -> list[Node] | None:
    squeeze = lookup.maker(relu.input[0], "Squeeze")
    if squeeze is None:
        return None
    earlier = helper.make_node("Relu", [squeeze.input[0]], [lookup.new_name()])
    return [earlier, helper.make_node("Squeeze", [earlier.output[0], *squeeze.input[1:]], relu.output)]


def _squeeze_undone(unsqueeze: Node, lookup: _Lookup) -> list[Node] | None:
    squeeze, axes = lookup.maker(unsqueeze.input[0], "Squeeze"), lookup.axes(unsqueeze)
    if squeeze is None or axes is None or axes != lookup.axes(squeeze):
        return None
    return [helper.make_node("Identity", [squeeze.input[0]], unsqueeze.output)]


def _names_read_by(node: Node) -> Iterator[str]:
    """The body of a loop or a branch may read any tensor of the graph around it."""
    yield from node.input
    for attribute in node.attribute:
        yield from (output.name for output in attribute.g.output)
        for inner in attribute.g.node:
            yield from _names_read_by(inner)


_REWRITES = {
    "Pow": _power_as_products,
    "Erfc": _erfc_from_erf,
    "Gather": _gather_as_slices,
    "Add": _bias_in_convolution,
    "Relu": _relu_before_squeeze,
    "Unsqueeze": _squeeze_undone,
}
