"""The arguments that Keras's optimisers, losses and schedules take, read from the source of the installed Keras.

A process that plans a study must not load Keras, which takes seconds and would fix its back end.
"""

import ast
import importlib.util
from functools import cache
from pathlib import Path

# A test compares what these hold with the classes themselves.
_SOURCE_FILES = ("src/optimizers/**/*.py", "src/losses/losses.py")


@cache
def signatures() -> dict[str, dict[str, bool]]:
    """By the name of each class that has a constructor: its arguments, and whether each is required."""
    keras = importlib.util.find_spec("keras")
    if keras is None or keras.origin is None:
        raise ImportError("Keras is not installed.")
    files = [file for pattern in _SOURCE_FILES for file in Path(keras.origin).parent.glob(pattern)]
    classes = [node for file in files for node in ast.parse(file.read_bytes()).body if isinstance(node, ast.ClassDef)]
    return {
        cls.name: _are_required(member.args)
        for cls in classes
        for member in cls.body
        if isinstance(member, ast.FunctionDef) and member.name == "__init__"
    }


def _are_required(arguments: ast.arguments) -> dict[str, bool]:
    _self, *positional = arguments.args
    first_with_default = len(positional) - len(arguments.defaults)
    by_position = {each.arg: index < first_with_default for index, each in enumerate(positional)}
    named_only = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    return by_position | {each.arg: default is None for each, default in named_only}
