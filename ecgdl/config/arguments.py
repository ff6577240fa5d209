"""A config's values, converted to what a constructor's annotations ask for."""

import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecgdl._own_code.constructors import call_with_base_settings, optional_parameters, parameters_of, remember_arguments
from ecgdl._support.paths import path_or_model
from ecgdl.errors import InputError, unknown
from ecgdl.files.cells import decimal_marks
from ecgdl.files.yaml import Scalar
from ecgdl.models import Classifier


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
                hint = " Inside braces, a number needs a decimal point, not a comma." if str(key).isdigit() else ""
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
    parameters, open_ended = parameters_of(cls)
    open_ended |= getattr(cls, "_ecgdl_passes_on_settings", False)
    parameters = {**optional_parameters(base), **parameters}
    extra = [str(key) for key in given if open_ended and key not in parameters]
    arguments = known_keys(given, [*parameters, *extra], f"setting of {what}")
    for name, (_, required) in parameters.items():
        if required and name not in arguments:
            raise InputError(f"{what} needs the setting '{name}'. Write it as {{name: {what}, {name}: ...}}.")
    annotations = {name: annotation for name, (annotation, _) in parameters.items()}
    converted = {key: convert(value, annotations.get(key, Any), key, nested) for key, value in arguments.items()}
    part = call_with_base_settings(cls, base, converted)
    if isinstance(part, Classifier):
        remember_arguments(part, converted)
    return part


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
        return path_or_model(value, value.folder)
    with at(value):
        return _validated(value, annotation, name, numeric=str not in kinds)


def _validated(value: Any, annotation: Any, name: str, numeric: bool) -> Any:
    import pydantic

    try:
        adapter = pydantic.TypeAdapter(annotation)
    except pydantic.PydanticUserError:
        return _mapped(value, Scalar.guess)
    text = _mapped(value, _with_decimal_point if numeric else str)
    problems = []
    # One value may stand for a list of one.
    for candidate in (text, [text]) if isinstance(text, str) else (text,):
        try:
            return adapter.validate_python(candidate)
        except pydantic.ValidationError as error:
            problems.append(error.errors()[0]["msg"].split(",")[0].replace("Input should", "it should"))
    words = [f"'{word}'" for word in _mentioned(annotation) if isinstance(word, str)]
    if words and bool in _mentioned(annotation):
        problems[0] = f"it should be true, false or {' or '.join(words)}"
    shown = "empty" if text is None else repr(text)[:80]
    raise InputError(f"'{name}' is {shown}, but {problems[0].replace('a valid ', 'a plain ')}.")


def _with_decimal_point(text: str) -> str:
    """0,001 has a decimal comma. 1,000 could also be a thousand, so it is left to be refused."""
    return text.replace(",", ".") if decimal_marks([text]) == "," else str(text)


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
