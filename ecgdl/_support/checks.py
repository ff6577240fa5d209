"""Checks of the settings that constructors take."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

from ecgdl.errors import InputError, unknown


def whole_number(name: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Refuse anything but an integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,.0f}"
        raise InputError(f"{name} must be a whole number {span}, but is {value!r}.")


def number(name: str, value: object, least: float, most: float) -> None:
    """Refuse anything but a number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, but is {value!r}.")


def flag(name: str, value: object) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, but is {value!r}.")


def one_of(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse anything but one of `choices`."""
    if value not in choices:
        raise InputError(unknown(name, value, choices))
