"""A config's values, converted to what a constructor's annotations ask for."""

import inspect
import re
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecgdl.errors import InputError, unknown
from ecgdl.files.yaml import Scalar

# "0,001" is a decimal comma. "1,000" could also be a thousand, so it is refused.
_DECIMAL_COMMA = re.compile(r"0,\d+|\d+,(\d{1,2}|\d{4,})|\d+,\d+[eE][-+]?\d+")


class _Placed(InputError):
    """An error that already names its file and line."""


@contextmanager
def at(value: Any) -> Iterator[None]:
    """Start the message of any `InputError` with the place in a config where `value` stands."""
    try:
        yield
    except _Placed:
        raise
    except InputError as error:
        place = next((scalar.place for scalar in _scalars(value)), None)
        if place is None:
            raise
        raise _Placed(f"{place}: {error}") from error.__cause__


def _scalars(value: Any) -> Iterator[Scalar]:
    if isinstance(value, Scalar):
        yield value
    elif isinstance(value, dict | list):
        for item in value:
            yield from _scalars(item)


def known_keys(given: Mapping[Any, Any], names: list[str], what: str) -> dict[str, Any]:
    """`given`, with each key as it is spelled in `names`. Case, and hyphens for underscores, do not matter."""
    spelling = {name.lower(): name for name in names}
    found = {}
    for key, value in given.items():
        name = key if key in names else spelling.get(str(key).strip().lower().replace("-", "_"))
        with at(key):
            if name is None:
                hint = " Inside braces, a number needs a decimal point, not a comma." * str(key).isdigit()
                raise InputError(unknown(what, key, names) + hint)
            if name in found:
                raise InputError(f"'{name}' is set twice. Keep one.")
        found[str(name)] = value
    return found


def construct(
    cls: type,
    given: Mapping[Any, Any],
    what: str,
    nested: Mapping[type, Callable[[Any], Any]],
    base: type | None = None,
) -> Any:
    """Call `cls` with converted settings.

    Args:
        nested: How to make a setting whose annotation names one of these classes.
        base: The class of its kind of part, whose settings it takes even if its own constructor does not.
    """
    parameters, open_ended = _parameters(cls)
    parameters = {**_optional_parameters(base), **parameters}
    extra = [str(key) for key in given if open_ended and key not in parameters]
    arguments = known_keys(given, [*parameters, *extra], f"setting of {what}")
    for name, (_, required) in parameters.items():
        if required and name not in arguments:
            raise InputError(f"{what} needs the setting '{name}'. Write it as {{name: {what}, {name}: ...}}.")
    annotations = {name: annotation for name, (annotation, _) in parameters.items()}
    converted = {key: convert(value, annotations.get(key, Any), key, nested) for key, value in arguments.items()}
    return call_with_base_settings(cls, base, converted)


def call_with_base_settings(cls: type, base: type | None, arguments: Mapping[str, Any]) -> Any:
    """`cls(**arguments)`. A user's constructor need not take, or pass on, a setting of `base` such as `fs`."""
    if base is None or cls.__init__.__module__.partition(".")[0] == "ecgdl":  # type: ignore[misc]
        return cls(**arguments)
    taken, open_ended = _parameters(cls)
    named = inspect.signature(cls.__init__).parameters  # type: ignore[misc]
    inherited = {key: value for key, value in arguments.items() if key in _optional_parameters(base)}
    # What the constructor names is its own affair, but for a rate that it then forgets to store.
    inherited = {key: value for key, value in inherited.items() if key not in named or key == "fs"}
    own = {key: value for key, value in arguments.items() if key in taken or open_ended or key not in inherited}

    with_settings: Any = object.__new__(cls)
    without: Any = object.__new__(cls)
    base.__init__(with_settings, **inherited)  # type: ignore[misc]
    base.__init__(without)  # type: ignore[misc]
    attributes = {key: value for key, value in vars(with_settings).items() if vars(without).get(key) != value}
    if not attributes:
        return cls(**own)
    part: Any = object.__new__(cls)
    vars(part).update(attributes)  # first, so that the constructor can use them
    cls.__init__(part, **own)  # type: ignore[misc]
    if not own.keys() & inherited.keys():
        vars(part).update(attributes)  # and again, over any default that the constructor has set
    return part


def _optional_parameters(base: type | None) -> dict[str, tuple[Any, bool]]:
    parameters = _parameters(base)[0] if base else {}
    return {name: (annotation, False) for name, (annotation, _) in parameters.items()}


def _parameters(cls: type) -> tuple[dict[str, tuple[Any, bool]], bool]:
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


def convert(value: Any, annotation: Any, name: str, nested: Mapping[type, Callable[[Any], Any]] | None = None) -> Any:
    """One setting. Values that did not come from a config stay as they are."""
    kinds = set(_mentioned(annotation))
    for cls, make in (nested or {}).items():
        if cls in kinds and (value is not None or type(None) not in kinds):
            if annotation is cls and isinstance(value, list):
                raise InputError(f"'{name}' takes one value, not a list. For several, list whole entries.")
            value = [] if value is None and annotation is not cls else value
            return make(value) if annotation is cls else tuple(map(make, value if isinstance(value, list) else [value]))
    is_blank = value is None or (isinstance(value, list | dict) and not value)
    if not is_blank and not any(True for _ in _scalars(value)):
        return value
    if Any in kinds or object in kinds:
        return _mapped(value, Scalar.guess)
    if isinstance(value, Scalar) and not value.quoted and value.lower() == "none" and type(None) in kinds:
        return None
    if Path in kinds and isinstance(value, Scalar):
        return value.folder / Path(value).expanduser()
    with at(value):
        return _validated(value, annotation, name, numeric=str not in kinds)


def _validated(value: Any, annotation: Any, name: str, numeric: bool) -> Any:
    import pydantic

    try:
        adapter = pydantic.TypeAdapter(annotation)
    except pydantic.PydanticUserError:
        return _mapped(value, Scalar.guess)
    text = _mapped(value, lambda s: s.replace(",", ".") if numeric and _DECIMAL_COMMA.fullmatch(s) else str(s))
    problems = []
    # One value may stand for a list of one.
    for candidate in (text, [text]) if isinstance(text, str) else (text,):
        try:
            return adapter.validate_python(candidate)
        except pydantic.ValidationError as error:
            problems.append(error.errors()[0]["msg"].split(",")[0].replace("Input should", "it should"))
    shown = "empty" if text is None else repr(text)[:80]
    raise InputError(f"'{name}' is {shown}, but {problems[0].replace('a valid ', 'a plain ')}.")


def _mentioned(annotation: Any) -> Iterator[Any]:
    yield typing.get_origin(annotation) or annotation
    for argument in typing.get_args(annotation):
        if not isinstance(argument, list):
            yield from _mentioned(argument)


def _mapped(value: Any, change: Callable[[Scalar], Any]) -> Any:
    if isinstance(value, dict):
        return {str(key): _mapped(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_mapped(item, change) for item in value]
    return change(value) if isinstance(value, Scalar) else value
