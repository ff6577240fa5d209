"""The list in a folder's `__init__.py` that says which of its classes a user can name."""

import importlib
from collections.abc import Sequence
from typing import Any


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
