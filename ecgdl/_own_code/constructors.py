"""Reading a constructor's parameters, and calling a user's constructor that leaves out those of its base class."""

import inspect
import typing
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgdl._own_code.origins import top_level
from ecgdl._own_code.values import attributes, digest
from ecgdl.errors import InputError

_arguments: dict[int, dict[str, Any]] = {}  # by the id of the part that was made from them


def call_with_base_settings(cls: type, base: type | None, arguments: Mapping[str, Any]) -> Any:
    """`cls(**arguments)`. A user's constructor need not take, or pass on, a setting of `base` such as `fs`."""
    if base is None or top_level(cls.__init__.__module__) == "ecgdl":  # type: ignore[misc]
        return cls(**arguments)
    taken, open_ended = parameters_of(cls)
    named = inspect.signature(cls.__init__).parameters  # type: ignore[misc]
    inherited = {key: value for key, value in arguments.items() if key in optional_parameters(base)}
    # What the constructor names is its own affair, but for a rate that it then forgets to store.
    inherited = {key: value for key, value in inherited.items() if key not in named or key == "fs"}
    own = {key: value for key, value in arguments.items() if key in taken or open_ended or key not in inherited}

    with_settings: Any = object.__new__(cls)
    without: Any = object.__new__(cls)
    base.__init__(with_settings, **inherited)  # type: ignore[misc]
    base.__init__(without)  # type: ignore[misc]
    set_by_base = {key: value for key, value in vars(with_settings).items() if vars(without).get(key) != value}
    if not set_by_base:
        return cls(**own)
    part: Any = object.__new__(cls)
    vars(part).update(set_by_base)  # first, so that the constructor can use them
    cls.__init__(part, **own)  # type: ignore[misc]
    if not own.keys() & inherited.keys():
        vars(part).update(set_by_base)  # and again, over any default that the constructor has set
    return part


def optional_parameters(base: type | None) -> dict[str, tuple[Any, bool]]:
    parameters = parameters_of(base)[0] if base else {}
    return {name: (annotation, False) for name, (annotation, _) in parameters.items()}


def parameters_of(cls: type) -> tuple[dict[str, tuple[Any, bool]], bool]:
    """The annotation of each parameter and whether it is required; and whether any other name is taken too."""
    found: dict[str, tuple[Any, bool]] = {}
    first = True
    for base in cls.__mro__[:-1]:
        if "__init__" not in vars(base):
            continue
        function = vars(base)["__init__"]
        try:
            hints = typing.get_type_hints(function)
        except (NameError, TypeError):
            hints = {}
        _, *parameters = inspect.signature(function).parameters.values()
        for parameter in parameters:
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
                required = first and parameter.default is parameter.empty
                found.setdefault(parameter.name, (hints.get(parameter.name, _implied(parameter)), required))
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return found, False
        first = False
    return found, not first


def _implied(parameter: inspect.Parameter) -> Any:
    """The type of a parameter with no annotation."""
    if parameter.name in ("path", "folder"):
        return Path | None
    return type(parameter.default) if isinstance(parameter.default, str | bool) else Any


def remember_arguments(part: Any, arguments: Mapping[str, Any]) -> None:
    """Note what a config made a part from, for `rebuilt`. It is not stored on the part, whose attributes are hashed."""
    _arguments[id(part)] = dict(arguments)
    weakref.finalize(part, _arguments.pop, id(part), None)


def remembered_arguments(part: Any) -> Mapping[str, Any]:
    return _arguments.get(id(part), {})


def rebuilt(part: Any, base: type, changes: Mapping[str, Any]) -> Any:
    """A new part from its constructor, with some arguments changed. What the constructor derives is derived anew."""
    cls, state = type(part), digest(attributes(part, private=True))
    names = {*parameters_of(cls)[0], *optional_parameters(base)}
    from_attributes = {name: value for name, value in vars(part).items() if name in names}
    for arguments in (remembered_arguments(part), from_attributes):
        try:
            again = call_with_base_settings(cls, base, arguments)
        except TypeError:
            continue
        if digest(attributes(again, private=True)) == state:
            return call_with_base_settings(cls, base, {**arguments, **changes})
    raise InputError(
        f"{cls.__name__} cannot be made again with other settings. Let its constructor store each argument under "
        "the same name, and make nothing at random."
    )
