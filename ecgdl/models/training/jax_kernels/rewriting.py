"""Running a network's traced operations again, each in its fast form.

JAX records what a function computes as a list of equations, each of one primitive operation. It makes no difference
there whether a standard layer or a user's own code asked for it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from ecgdl.models.training.jax_kernels.activations import BY_TRACED_NAME, standing_in
from ecgdl.models.training.jax_kernels.layout import FLIPPED, Laid
from ecgdl.models.training.jax_kernels.rules import RULES, bind, kept_in_memory


def rewritten(network: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A function that computes the same as `network`, whose argument holds (batch, length, channels) signals."""

    def run(signals: Any) -> Any:
        with standing_in():
            traced, shapes = jax.make_jaxpr(network, return_shape=True)(signals)
        results = _run(traced, [_flipped(Laid(x)) for x in jax.tree.leaves(signals)])
        return jax.tree.unflatten(jax.tree.structure(shapes), [result.plain() for result in results])

    return run


def _flipped(x: Laid) -> Laid:
    return Laid(x.in_order(FLIPPED), FLIPPED) if len(x.shape) == len(FLIPPED) else x


def _run(traced: ClosedJaxpr, arguments: Sequence[Laid]) -> list[Laid]:
    program = traced.jaxpr
    values = dict(zip([*program.constvars, *program.invars], [*map(Laid, traced.consts), *arguments], strict=True))
    uses = Counter(id(name) for equation in program.eqns for name in equation.invars)

    def read(name: Any) -> Laid:
        return Laid(name.val) if isinstance(name, Literal) else values[name]

    for equation in program.eqns:
        results = _computed(equation, [read(name) for name in equation.invars])
        for name, result in zip(equation.outvars, results, strict=True):
            values[name] = kept_in_memory(equation, result, uses[id(name)])
    return [read(name) for name in program.outvars]


def _computed(equation: JaxprEqn, operands: list[Laid]) -> list[Laid]:
    primitive = equation.primitive
    if primitive.name == "jit" and equation.params["name"] in BY_TRACED_NAME:
        (x,) = operands
        return [Laid(BY_TRACED_NAME[equation.params["name"]](x.array), x.order)]
    if primitive.name == "jit":
        return _run(equation.params["jaxpr"], operands)
    rule = RULES.get(primitive.name)
    results = rule(equation, *operands) if rule else None
    if results is None:
        plain = bind(equation, *(x.plain() for x in operands))
        return list(map(Laid, plain if primitive.multiple_results else [plain]))
    return results if isinstance(results, list) else [results]
