"""Live Keras objects, taken apart so that they can be hashed, and copied into a process with any back end.

Keras's own pickling goes through `get_config`. That fails for a layer with an array or a lambda as an argument, and
silently drops whatever the config leaves out. Here an object's attributes are copied instead.

The state of seed generators, as in dropout, is left behind. So are the seeds that Keras drew for layers that have no
weights yet. The copy draws new ones, so they follow the seed of its fold.

Nothing here imports Keras unless a Keras object exists or is being rebuilt.
"""

import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ecgdl._support import keras_internals


class Blueprint(NamedTuple):
    """How to make a copy: call `make(*arguments)`, then, if there is a `state`, `fill(copy, state)`."""

    make: Callable[..., Any]
    arguments: tuple[Any, ...]
    state: Any = None
    fill: Callable[[Any, Any], None] | None = None


@dataclass(frozen=True)
class _Slot:
    """The place of a tensor in a model's graph, counted in the order in which the tensors are made."""

    index: int


def has_state(value: Any) -> bool:
    """Whether a value is a Keras object that training can change: a layer, model, variable, optimiser or the like."""
    keras = sys.modules.get("keras")
    if not hasattr(keras, "Operation"):
        return False
    kinds = (keras.Operation, keras.Variable, keras.Optimizer, keras.Metric, keras.random.SeedGenerator)  # type: ignore[union-attr]
    # Not isinstance, which would wake the lazy proxies that libraries keep among their globals.
    return issubclass(type(value), kinds)


def given_name(value: Any) -> str | None:
    """The name that the user gave a layer, by which code may look it up. None if Keras made it up."""
    if not isinstance(value, sys.modules["keras"].Layer):
        return None
    stem = re.sub(r"_\d+$", "", value.name).replace("_", "").lower()
    return None if stem.endswith(type(value).__name__.replace("_", "").lower()) else value.name


def blueprint_of(value: Any) -> Blueprint | None:
    """The blueprint of a Keras object that needs one, or None for any other value."""
    keras: Any = sys.modules.get("keras")
    if not hasattr(keras, "Operation"):
        return None
    kind = type(value)
    if issubclass(kind, keras.Variable):
        return _variable_blueprint(value)
    if issubclass(kind, keras.random.SeedGenerator):
        return Blueprint(keras.random.SeedGenerator, ())
    if issubclass(kind, keras.Optimizer):
        return _optimizer_blueprint(value)
    if issubclass(kind, keras.Metric | keras.layers.InputLayer):
        return Blueprint(_from_config, (kind, value.get_config()))
    if issubclass(kind, keras.Initializer) and kind.__module__.startswith("keras."):
        return Blueprint(_from_config, (kind, value.get_config()))
    if issubclass(kind, keras.Layer):
        return _layer_blueprint(value)
    if issubclass(kind, keras.Operation):
        return Blueprint(_new_operation, (kind,), _attributes(value), _fill_operation)
    if kind.__name__ == "DynamicBackend":  # in preprocessing layers; it holds the back end's modules
        return Blueprint(kind, ())
    if kind.__name__ == "EagerTensor":
        return Blueprint(_new_tensor, (value.numpy(),))
    return None


def _from_config(kind: Any, config: Mapping[str, Any]) -> Any:
    return kind.from_config(dict(config))


def _new_tensor(values: Any) -> Any:
    import keras

    return keras.ops.convert_to_tensor(values)


def _variable_blueprint(variable: Any) -> Blueprint:
    options = {"name": variable.name, "dtype": variable.dtype, "trainable": variable.trainable}
    options["autocast"] = keras_internals.is_autocast(variable)
    limits = {"regularizer": variable.regularizer, "constraint": variable.constraint}
    return Blueprint(_new_variable, (variable.numpy(), options), limits, _set_attributes)


def _new_variable(values: Any, options: Mapping[str, Any]) -> Any:
    import keras

    return keras.Variable(values, **options)


def _optimizer_blueprint(optimizer: Any) -> Blueprint:
    import keras

    config = optimizer.get_config()
    # The objects themselves, since a config cannot name a class of the user's.
    if isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
        config["inner_optimizer"] = optimizer.inner_optimizer
    elif (schedule := keras_internals.rate_schedule(optimizer)) is not None:
        config["learning_rate"] = schedule
    if not optimizer.built:
        return Blueprint(_new_optimizer, (type(optimizer), config))
    owner = getattr(optimizer, "inner_optimizer", optimizer)
    values = [variable.numpy() for variable in optimizer.variables]
    state = {"trains": keras_internals.trained_variables(owner), "values": values}
    return Blueprint(_new_optimizer, (type(optimizer), config), state, _fill_optimizer)


def _new_optimizer(kind: Any, config: Mapping[str, Any]) -> Any:
    return kind(**config)


def _fill_optimizer(optimizer: Any, state: Mapping[str, Any]) -> None:
    optimizer.build(state["trains"])
    optimizer.set_weights(state["values"])


def _new_operation(kind: Any) -> Any:
    import keras

    operation = kind.__new__(kind)
    keras.Operation.__init__(operation)
    return operation


def _layer_blueprint(layer: Any) -> Blueprint:
    import keras

    kind = type(layer)
    members, inner_layers = keras_internals.members_of(layer), keras_internals.inner_layers(layer)
    state = {
        "members": members,
        "attributes": _attributes(layer),
        "compile": _compile_arguments(layer) if getattr(layer, "compiled", False) is True else None,
    }
    if isinstance(layer, keras.Sequential):
        return Blueprint(_new_sequential, (kind, inner_layers), state, _fill_layer)
    if isinstance(layer, keras.Function):
        return Blueprint(_new_functional, (kind, *_graph_of(layer)), state, _fill_layer)
    members["layers"] = inner_layers
    return Blueprint(_new_layer, (kind,), state, _fill_layer)


def _attributes(operation: Any) -> dict[str, Any]:
    return _untracked(keras_internals.attributes_to_copy(operation))


def _untracked(value: Any) -> Any:
    """Plain containers in place of the watched ones that Keras and TensorFlow swap in."""
    if isinstance(value, dict):
        return {key: _untracked(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_untracked(item) for item in value]
    if isinstance(value, tuple) and not hasattr(value, "_fields"):
        return tuple(_untracked(item) for item in value)
    return set(value) if isinstance(value, set) else value


def _compile_arguments(model: Any) -> dict[str, Any]:
    return {
        "optimizer": model.optimizer,
        "loss": _untracked(model.loss),
        **_untracked(keras_internals.hidden_compile_arguments(model)),
        "run_eagerly": model.run_eagerly,
        "steps_per_execution": model.steps_per_execution,
        "auto_scale_loss": False,  # the optimiser is wrapped already if it needs to be
    }


def _graph_of(model: Any) -> tuple[list[dict[str, Any]], list[tuple[Any, Any]], Any]:
    """A functional model as its inputs, its calls in order, and the arrangement of its inputs and outputs."""
    import keras

    slots = {id(tensor): _Slot(index) for index, tensor in enumerate(model.inputs)}

    def with_slots(structure: Any) -> Any:
        return keras.tree.map_structure(lambda item: slots.get(id(item), item), _untracked(structure))

    calls = []
    for call in keras_internals.graph_calls(model):
        if not all(id(tensor) in slots for tensor in call.outputs):
            calls.append((call.operation, with_slots((call.args, call.kwargs))))
            for tensor in call.outputs:
                slots[id(tensor)] = _Slot(len(slots))
    inputs = [{"batch_shape": tensor.shape, "dtype": tensor.dtype, "name": tensor.name} for tensor in model.inputs]
    return inputs, calls, with_slots((model.input, model.output))


def _new_functional(kind: Any, inputs: list[dict[str, Any]], calls: list[tuple[Any, Any]], ends: Any) -> Any:
    import keras

    tensors = [keras.Input(**description) for description in inputs]

    def with_tensors(structure: Any) -> Any:
        return keras.tree.map_structure(lambda item: tensors[item.index] if type(item) is _Slot else item, structure)

    for operation, arguments in calls:
        args, kwargs = with_tensors(arguments)
        tensors += keras.tree.flatten(operation(*args, **kwargs))
    model = kind.__new__(kind)
    functional = next(base for base in kind.__mro__ if keras.Function in base.__bases__)
    functional.__init__(model, *with_tensors(ends))
    return model


def _new_sequential(kind: Any, layers: list[Any]) -> Any:
    import keras

    model = kind.__new__(kind)
    keras.Sequential.__init__(model, layers)
    return model


def _new_layer(kind: Any) -> Any:
    import keras

    layer = kind.__new__(kind)
    (keras.Model if issubclass(kind, keras.Model) else keras.Layer).__init__(layer)
    return layer


def _fill_layer(layer: Any, state: Mapping[str, Any]) -> None:
    keras_internals.add_members(layer, state["members"])
    _fill_operation(layer, state["attributes"])
    if state["compile"]:
        layer.compile(**state["compile"])


def _fill_operation(operation: Any, attributes: Mapping[str, Any]) -> None:
    import keras

    _set_attributes(operation, attributes)
    # Keras numbers the names that it generates. Count past this one, or a new layer could get it too.
    stem, _, number = operation.name.rpartition("_")
    if not (number.isdigit() and len(number) < 6):
        stem, number = operation.name, "0"
    while keras.backend.get_uid(stem) <= int(number):
        pass


def _set_attributes(target: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)
