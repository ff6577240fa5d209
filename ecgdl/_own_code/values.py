"""Settings and other values as JSON, and their hashes. A setting may hold any object of the user's.

These hashes name stored experiments, so a change in what a rule gives has users' studies trained again.
"""

import copy
import functools
import hashlib
import json
import logging
import math
import pickle
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import Field, field, fields, is_dataclass
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ecgdl._own_code.keras_objects import blueprint_of, given_name, has_state
from ecgdl._own_code.origins import is_library, top_level
from ecgdl._support.keras_internals import INCIDENTAL_KEYS

# What copying raises for such things as a lock, a pointer or a tensor with a gradient.
UNCOPYABLE = (TypeError, ValueError, RuntimeError, copy.Error, pickle.PickleError)
_MAX_DEPTH = 12
_SHORT_BYTES = 1000
_HASHED_BYTES = 1 << 24


def digest(value: Any, exact: bool = False) -> str:
    """The SHA-256 of a value's plain form."""
    return hashlib.sha256(json.dumps(plain(value, exact), sort_keys=True).encode()).hexdigest()


def array_digest(array: np.ndarray) -> str:
    """The SHA-256 of an array's type, shape and values."""
    # The gaps between the fields of a record array hold whatever was in memory.
    if array.dtype.kind in "OT" or array.dtype.names:
        return digest(array.tolist())
    hashed = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    # In parts, so that a long array in another order is never copied whole.
    for rows in np.array_split(np.atleast_1d(array), array.nbytes // _HASHED_BYTES + 1):
        hashed.update(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
    return hashed.hexdigest()


def settings_of(part: Any) -> dict[str, Any]:
    """The name and public attributes of a part of an experiment, as JSON values."""
    return plain(attributes(part, private=False))


def plain(value: Any, exact: bool = False, depth: int = 0) -> Any:
    """A value as JSON can hold it. Equal settings give equal forms: 360.0 is 360, and a tuple is a list.

    Args:
        exact: For a value that a user's code gets, to which 1 and 1.0, or the order of a dict, may make a difference.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        if not math.isfinite(value):
            return str(value)
        return int(value) if value.is_integer() and not exact else value
    if isinstance(value, np.ndarray):
        return array_digest(value)
    if isinstance(value, bytes | bytearray) and len(value) > _SHORT_BYTES:
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, FunctionType | MethodType | type | ModuleType):
        return getattr(value, "__qualname__", value.__name__)
    if has_state(value):
        return f"{type(value).__name__} {_keras_digest(value, depth)[:16]}"
    if depth > _MAX_DEPTH:
        return type(value).__name__

    inner = functools.partial(plain, exact=exact, depth=depth + 1)
    if isinstance(value, Mapping):
        if exact:
            return [[inner(key), inner(item)] for key, item in value.items()]
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=str)
    if isinstance(value, Path):
        return str(value)
    return inner(_state(value, exact))


def added_setting() -> Any:
    """A dataclass field that an earlier release lacked. While it is None, no hash or manifest shows it.

    An older field does show its None, as in the hash of a user's network that has a `recipe`.
    """
    return field(default=None, kw_only=True, metadata={"added": True})


def is_added(declared: Field[Any]) -> bool:
    """Whether a field was made by `added_setting`."""
    return "added" in declared.metadata


def attributes(part: Any, private: bool) -> dict[str, Any]:
    """An object's name and attributes, with or without those that start with an underscore."""
    declared = fields(part) if is_dataclass(part) else ()
    found = {each.name: getattr(part, each.name) for each in declared} | getattr(part, "__dict__", {})
    for each in declared:
        if is_added(each) and found[each.name] is None:
            del found[each.name]
    name = getattr(part, "name", None)
    kept = {key: item for key, item in found.items() if private or not key.startswith("_")}
    return {"name": name if isinstance(name, str) else type(part).__name__, **kept}


def _keras_digest(keras_object: Any, depth: int) -> str:
    """A hash of a Keras object's structure, settings and weights, and of its optimiser's state."""
    seen: dict[int, tuple[int, Any]] = {}  # each is held, so that its id is not given to another object

    def described(value: Any) -> Any:
        if id(value) in seen:
            return ["shared", seen[id(value)][0]]
        if blueprint := blueprint_of(value):
            if has_state(value):
                seen[id(value)] = (len(seen), value)
            return digest([type(value), given_name(value), described(blueprint.arguments), described(blueprint.state)])
        if isinstance(value, Mapping):
            return {str(key): described(item) for key, item in value.items() if key not in INCIDENTAL_KEYS}
        if isinstance(value, list | tuple):
            return [described(item) for item in value]
        return plain(value, depth=depth + 1) if depth <= _MAX_DEPTH else type(value).__name__

    return described(keras_object)


def _state(value: Any, exact: bool) -> Any:
    """What defines an object of a kind that `plain` has no rule for."""
    if isinstance(value, logging.Logger | logging.LoggerAdapter):  # it leads to every logger of the process
        return "logger"
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if top_level(type(value).__module__) == "ecgdl":
        return attributes(value, private=False)
    if hasattr(value, "get_config"):  # a Keras object, whose generated name differs from run to run
        return [type(value), {key: item for key, item in value.get_config().items() if key != "name"}]
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, np.random.RandomState):
        return value.get_state()
    if hasattr(value, "to_numpy"):  # a table, whose repr leaves rows out
        return [list(getattr(value, "columns", ())), np.asarray(value.index), value.to_numpy()]
    if hasattr(type(value), "named_modules"):
        return {name: _torch_layer_state(layer) for name, layer in value.named_modules()}
    if hasattr(type(value), "state_dict"):  # such as an optimiser of PyTorch's
        return [repr(value), value.state_dict()]
    if hasattr(type(value), "__array__") and hasattr(value, "shape"):  # a tensor, whose repr leaves values out
        return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    if hasattr(type(value), "tocsr"):  # a sparse matrix
        rows = value.tocsr()
        return [rows.shape, rows.data, rows.indices, rows.indptr]
    if _is_library_model(value):
        return [type(value), value.__getstate__()]
    if getattr(value, "__dict__", None) or is_dataclass(value):
        return attributes(value, private=not is_library(type(value).__module__))
    if exact and " at 0x" in repr(value):  # its text says nothing, as with __slots__ or a compiled class
        with suppress(*UNCOPYABLE):
            return value.__reduce_ex__(2)[:3]
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _torch_layer_state(layer: Any) -> dict[str, Any]:
    """A PyTorch module without its children. Its text and its `state_dict` both leave settings out."""
    bookkeeping = vars(sys.modules["torch"].nn.Module())
    found = attributes(layer, private=not is_library(type(layer).__module__))
    state = {key: item for key, item in found.items() if key not in bookkeeping}
    for name, tensor in (*layer.named_parameters(recurse=False), *layer.named_buffers(recurse=False)):
        is_lazy = type(tensor).__name__.startswith("Uninitialized")
        state[name] = [None if is_lazy else tensor, tensor.requires_grad]
    hooks = [*layer._forward_pre_hooks.values(), *layer._forward_hooks.values()]
    return {**state, "its class": type(layer), "its hooks": [getattr(hook, "__func__", hook) for hook in hooks]}


def _is_library_model(value: Any) -> bool:
    """Whether it is an estimator of scikit-learn, XGBoost or the like. Those keep part of their fit private."""
    kind = type(value)
    return is_library(kind.__module__) and any(hasattr(kind, method) for method in ("predict", "get_params"))
