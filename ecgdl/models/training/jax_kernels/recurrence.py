"""LSTM and GRU on a flipped signal.

Each step takes one matrix product, of its input joined with the last output. That gives four sums for each unit,
from which a cell makes the new state. One product of the inputs of all steps is slower, since its result is too large
for the processor's cache.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ecgdl.models.base import Tensor
from ecgdl.models.training.jax_kernels.compiler import stored
from ecgdl.models.training.jax_kernels.products import row_by_row

State = tuple[Tensor, ...]  # each part is shaped (units, batch), and the first is the output
Cell = Callable[[list[Tensor], State], State]

_SUMS = 4


def lstm_cell(settings: Any, sums: list[Tensor], state: State) -> State:
    enter, keep, candidate, show = sums
    gate = settings.recurrent_activation
    memory = gate(keep) * state[1] + gate(enter) * settings.activation(candidate)
    return gate(show) * settings.activation(memory), memory


def gru_cell(settings: Any, sums: list[Tensor], state: State) -> State:
    """Its candidate has two sums: over the input, and over the last output."""
    keep, reset = map(settings.recurrent_activation, sums[:2])
    candidate = settings.activation(sums[2] + reset * sums[3])
    return (keep * state[0] + (1 - keep) * candidate,)


def recur(x: Tensor, kernel: Tensor, bias: Tensor, cell: Cell, state_parts: int) -> Tensor:
    """The outputs of a cell that starts from zeros: from (channels, length, batch) to (units, length, batch).

    Args:
        kernel: Shaped (4 * units, channels + units).
        bias: Shaped (4 * units, 1).
    """
    return _by_step(cell, state_parts, x.swapaxes(0, 1), kernel, bias).swapaxes(0, 1)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _by_step(cell: Cell, state_parts: int, inputs: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    return _forward(cell, state_parts, inputs, kernel, bias)[0]


def _forward(cell: Cell, state_parts: int, inputs: Tensor, kernel: Tensor, bias: Tensor) -> tuple[Tensor, Any]:
    def step(state: State, x: Tensor) -> tuple[State, Any]:
        sums = stored(kernel @ jnp.concatenate([x, state[0]]) + bias)
        new_state = stored(cell(jnp.split(sums, _SUMS), state))
        return new_state, (sums, new_state)

    zeros = jnp.zeros((len(kernel) // _SUMS, inputs.shape[2]), inputs.dtype)
    _, (sums, states) = jax.lax.scan(step, (zeros,) * state_parts, inputs)
    return states[0], (inputs, sums, states, kernel)


def _backward(cell: Cell, _: int, kept: Any, to_outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    inputs, all_sums, states, kernel = kept
    transposed = stored(kernel.T)

    def step(carried: Any, at_step: Any) -> tuple[Any, Tensor]:
        to_state, to_kernel, to_bias = carried
        time, x, sums, to_output = at_step
        before = stored(tuple(jnp.where(time > 0, part[time - 1], 0) for part in states))
        _, through_cell = jax.vjp(cell, stored(jnp.split(sums, _SUMS)), before)
        to_each_sum, to_before = stored(through_cell(stored((to_state[0] + to_output, *to_state[1:]))))
        to_sums = jnp.concatenate(to_each_sum)
        to_x, to_last_output = jnp.split(transposed @ to_sums, [len(x)])
        to_kernel += row_by_row(to_sums, jnp.concatenate([x, before[0]]))
        to_state = (to_before[0] + to_last_output, *to_before[1:])
        return (to_state, to_kernel, to_bias + to_sums), to_x

    zeros = jax.tree.map(jnp.zeros_like, (tuple(part[0] for part in states), kernel, all_sums[0]))
    steps = (jnp.arange(len(inputs)), inputs, all_sums, to_outputs)
    (_, to_kernel, to_bias), to_inputs = jax.lax.scan(step, zeros, steps, reverse=True)
    return to_inputs, to_kernel, to_bias.sum(1, keepdims=True)


_by_step.defvjp(_forward, _backward)
