"""Putting back what a fold changed in the user's own process, where `--jobs 0` runs it.

The fold has copies of what the user's code names. What it reaches in other ways, such as a model of an installed
package, is shared. A worker needs none of this, since it ends with its fold.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ecgdl._own_code.keras_objects import has_state
from ecgdl._own_code.origins import top_level, users_files


@contextmanager
def forgetting_imports(package: str) -> Iterator[None]:
    """Unload what the block imports, if it is the user's, of `package`, or of a package that holds a model."""
    before = set(sys.modules)
    try:
        yield
    finally:
        imported = [name for name, module in list(sys.modules.items()) if module and name not in before]
        holders = {top_level(name) for name in imported if _holds_a_keras_object(name)} - {"keras"}
        packages = {package, *holders} - {"ecgdl"}
        sources = {name for name, file in users_files(imported).items() if file.endswith(".py")}
        for name in imported:
            if name in sources or top_level(name) in packages:
                _unload(name)


def _holds_a_keras_object(module_name: str) -> bool:
    members = getattr(sys.modules[module_name], "__dict__", {})
    return any(map(has_state, list(members.values())))


def _unload(module_name: str) -> None:
    del sys.modules[module_name]
    parent, _, child = module_name.rpartition(".")
    getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)


@contextmanager
def keeping_variables() -> Iterator[None]:
    """Put back every Keras variable of this process."""
    variable_type = getattr(sys.modules.get("keras"), "Variable", None)
    variables = [item for item in gc.get_objects() if type(item) is variable_type] if variable_type else []
    kept = []
    for variable in variables:
        try:
            kept.append((variable, variable.numpy()))
        except (AttributeError, RuntimeError, TypeError, ValueError):  # left without a value by a stopped training
            continue
    try:
        yield
    finally:
        for variable, value in kept:
            variable.assign(value)
