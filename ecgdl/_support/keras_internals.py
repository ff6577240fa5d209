"""All that ecgdl takes from Keras beyond its public interface.

tests/models/test_keras_internals.py has a test for each assumption, and fails if another module makes one. Run it
before raising the bound on Keras. Importing this module does not load Keras.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

# A layer's links to its process and its back end. A new layer makes its own.
_LAYER_WIRING = {
    *("build", "_tracker", "_tracked", "_lock", "_called", "_call_signature", "_path", "_parent_path"),
    *("_layers", "_metrics", "_seed_generators", "_trainable_variables", "_non_trainable_variables"),
    *("_inbound_nodes", "_outbound_nodes", "_losses", "_loss_ids", "_losses_override"),
}
_TENSORFLOW_WIRING = ("_self_", "_saved_model_")
# What a model holds of its graph, and of `compile` and `fit`. Both are made again.
_MODEL_WIRING = {
    *("_functional", "_inputs", "_inputs_struct", "_outputs", "_outputs_struct", "output_names"),
    *("_nodes", "_nodes_by_depth", "_operations", "_operations_by_depth"),
    *("compiled", "optimizer", "loss", "history", "stop_training", "stop_evaluating", "stop_predicting"),
    *("_compile_loss", "_compile_metrics", "_compile_config", "_compiled_trainable_state", "_loss_tracker"),
    *("train_function", "test_function", "predict_function", "steps_per_execution", "unrolled_steps_per_execution"),
    *("_jit_compile", "_run_eagerly", "_initial_epoch", "_distribute_strategy", "_eval_epoch_iterator"),
    *("_jax_state", "_jax_state_synced"),
}
# Keys that a hash leaves out: generated names, what repeats them, and what only the back end decides.
INCIDENTAL_KEYS = {"name", "_auto_config", "_build_shapes_dict", "_input_spec", "supports_jit"}


class GraphCall(NamedTuple):
    """One use of a layer or an operator in a functional model. `outputs` is a flat list of Keras tensors."""

    operation: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    outputs: list[Any]


class ValueNeeded(BaseException):
    """Not an `Exception`, so that no handler in the user's code takes it for a failure of its own."""


# Layers and models


def all_layers(model: Any) -> list[Any]:
    """The model and every layer in it, at any depth, once each."""
    return model._flatten_layers()


def inner_layers(layer: Any) -> list[Any]:
    """The layers that a layer holds itself. Those of a `Sequential` include its input layer."""
    return list(layer._layers)


def members_of(layer: Any) -> dict[str, list[Any]]:
    """The variables and seed generators that a layer holds itself, in order. Some may be in no attribute."""
    return {
        "trainable_variables": list(layer._trainable_variables),
        "non_trainable_variables": list(layer._non_trainable_variables),
        "seed_generators": list(layer._seed_generators),
    }


def add_members(layer: Any, members: Mapping[str, Iterable[Any]]) -> None:
    """Give a layer what `members_of` found in another, and under the key "layers", its `inner_layers`."""
    for store, items in members.items():
        for item in items:
            layer._tracker.add_to_store(store, item)


def attributes_to_copy(operation: Any) -> dict[str, Any]:
    """The attributes of a layer or an operator, without those that a new one makes for itself."""
    import keras

    wiring = _LAYER_WIRING | _MODEL_WIRING if isinstance(operation, keras.Model) else _LAYER_WIRING
    return {
        name: value
        for name, value in vars(operation).items()
        if name not in wiring and not name.startswith(_TENSORFLOW_WIRING)
    }


def graph_calls(model: Any) -> list[GraphCall]:
    """The calls of a functional model, its input layers' too. Each comes after those that it depends on."""
    by_depth = model._nodes_by_depth
    nodes = [node for depth in sorted(by_depth, reverse=True) for node in by_depth[depth]]
    return [GraphCall(node.operation, node.arguments.args, node.arguments.kwargs, node.outputs) for node in nodes]


def hidden_compile_arguments(model: Any) -> dict[str, Any]:
    """Those arguments of a model's `compile` for which it has no public attribute."""
    loss, metrics = model._compile_loss, model._compile_metrics
    return {
        "loss_weights": None if loss is None else loss._user_loss_weights,
        "metrics": None if metrics is None else metrics._user_metrics,
        "weighted_metrics": None if metrics is None else metrics._user_weighted_metrics,
    }


def replace_call(operation: Any, call: Callable[..., Any]) -> None:
    """Have this one layer or operator compute with `call`. A saved model is still an ordinary one."""
    operation.call = call


def has_mask(tensor: Any) -> bool:
    """Whether a layer such as `Masking` has marked some of a tensor's steps as missing."""
    from keras.src.backend.common.masking import get_keras_mask

    return get_keras_mask(tensor) is not None


# Variables


def is_autocast(variable: Any) -> bool:
    """The `autocast` argument that a variable was made with."""
    return variable._autocast


def without_values() -> Any:
    """A scope in which new variables get their values only at its end. Using one before raises `ValueNeeded`."""
    import keras

    # An ordinary scope would silently drop an assignment.
    class WithoutValues(keras.StatelessScope):
        def add_update(self, update: Any) -> None:
            raise ValueNeeded

        def get_current_value(self, variable: Any) -> Any:
            raise ValueNeeded

    return WithoutValues()


def waiting_initializer(variable: Any) -> Any:
    """What will fill a variable at the end of a `keras.StatelessScope`. None if it has a value."""
    return variable._initializer


def set_waiting_initializer(variable: Any, initializer: Callable[..., Any]) -> None:
    variable._initializer = initializer


# Optimisers


def rate_schedule(optimizer: Any) -> Any:
    """The schedule or function that an optimiser has for its rate. None if the rate is a number."""
    import keras

    rate = optimizer._learning_rate
    return None if isinstance(rate, keras.Variable) else rate


def trained_variables(optimizer: Any) -> list[Any]:
    """The variables that an optimiser was built for."""
    return list(optimizer._trainable_variables)


def excludes_variables_from_decay(optimizer: Any) -> bool:
    """Whether its `exclude_from_weight_decay` was given a `var_list`."""
    return bool(getattr(optimizer, "_exclude_from_weight_decay", None))


def names_excluded_from_decay(optimizer: Any) -> str | None:
    """The `var_names` that its `exclude_from_weight_decay` was given, as one regular expression.

    Keras joins them in the order of a set, which differs between processes. They are sorted, so that a hash stays.
    """
    pattern = getattr(optimizer, "_exclude_from_weight_decay_pattern", None)
    return "|".join(sorted(_alternatives(pattern.pattern))) if pattern else None


def _alternatives(pattern: str) -> list[str]:
    """The parts of a regular expression between its bars. One in brackets or after a backslash parts nothing."""
    parts: list[str] = []
    for piece in pattern.split("|"):
        if parts and not _is_whole(parts[-1]):
            parts[-1] += f"|{piece}"
        else:
            parts.append(piece)
    return parts


def _is_whole(pattern: str) -> bool:
    try:
        re.compile(pattern)
    except re.error:
        return False
    return True
