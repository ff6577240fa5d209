"""What a fold stores of its model besides the predictions. A failure here is a warning: it must not lose them."""

import errno
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.errors import warn
from ecgdl.models import Model

_HISTORY = ["epoch", "loss", "val_loss", "learning_rate", "seconds"]


def model_files(model: Model, name: str) -> dict[str, bytes]:
    """What `model.save` writes, by its path in the fold's folder."""
    with _or_warning(f"The fitted model of {name}"):
        return saved_files(model)
    return {}


def saved_files(model: Model) -> dict[str, bytes]:
    """As `model_files`, but a failure raises."""
    with tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
        model.save(Path(folder))
        files = [path for path in Path(folder).rglob("*") if path.is_file()]
        return {f"model/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in files}


def model_facts(model: Model, name: str) -> dict[str, Any]:
    """`model.info()`, with NumPy's numbers as JSON's."""
    with _or_warning(f"The info() of {name}"):
        return json.loads(json.dumps(dict(model.info()), default=lambda value: np.asarray(value).tolist()))
    return {}


def history_table(model: Model, name: str) -> pd.DataFrame:
    """The rows of history.csv."""
    with _or_warning(f"The history of {name}"):
        is_monitored = any("val_score" in epoch for epoch in model.history)
        columns = [*_HISTORY, "val_score"] if is_monitored else _HISTORY
        return pd.DataFrame(model.history, columns=columns).apply(pd.to_numeric)
    return pd.DataFrame(columns=_HISTORY)


def why_unsaved(error: Exception) -> str:
    """The cause of a failure to save, in one line, with the fix if it is the usual one."""
    text = " ".join(str(error).split())
    if layer := re.search(r"Object (\w+) was created by passing non-serializable", text):
        return f"Keras cannot save the layer {layer[1]}: give it a get_config method."
    return f"{type(error).__name__}: {text[:200]}"


@contextmanager
def _or_warning(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise  # a full disk would fail every fold
        warn(f"{what} was not stored, but the predictions were. {why_unsaved(error)}")
