"""The lists in a package's `__init__.py`: names that it imports on first use, and classes that a config can name."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`, which takes each name from the submodule that `homes` gives."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return find


def classes_in(package: str, lines: Sequence[str]) -> list[Any]:
    """Import the class of each line, which is written "file:Class"."""
    classes = []
    for line in lines:
        file, _, name = line.partition(":")
        classes.append(getattr(importlib.import_module(f"{package}.{file}"), name))
    return classes


def by_name(package: str, lines: Sequence[str]) -> dict[str, Any]:
    """As `classes_in`, under the `name` that each class has in configs."""
    return {cls.name: cls for cls in classes_in(package, lines)}
