"""Packing a job for another process, with the user's own classes inside."""

from typing import Any

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._own_code.shipping import (
    import_paths,
    pickled,
    travelling,  # noqa: F401
)
from ecgdl.models import Engine
from ecgdl.runs.executors.worker import Parcel


def pack(job: Any, engine: Engine, own: OwnClassifier | None = None, seed: int = 0) -> Parcel:
    """Pack a function that takes a `Progress`.

    Args:
        own: The user's classifier in it, if there is one. Its code and its Keras objects travel by value: the worker
            runs what was hashed, and needs no copy of the file.
        seed: For whatever the user's code draws without naming a seed.
    """
    process = (engine.environment(), engine.threads or 1, engine.device == "gpu")
    if own is None:
        return Parcel(pickled(job), *process)
    return Parcel(pickled(job, own, seed), *process, import_paths(), last=True)
