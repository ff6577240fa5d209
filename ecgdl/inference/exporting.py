"""Writing a saved network as an ONNX file: docs/saved-models.md describes its inputs and metadata."""

import hashlib
import importlib.util
import json
import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._support.paths import BEAT_MODEL
from ecgdl._support.version import __version__
from ecgdl.context import COLUMNS
from ecgdl.errors import InputError, missing_extra
from ecgdl.evaluation.recalibration import Calibration
from ecgdl.files.atomic import write_atomic
from ecgdl.inference.conversion import INPUT_NAMES, Conversion, Converted
from ecgdl.inference.earlier_results import refusal
from ecgdl.inference.onnx_network import ONNX_FILE
from ecgdl.inference.prediction import DISCLAIMER
from ecgdl.inference.saved import Card, ModelFolder, NetworkUse, network_shape, open_saved, record_onnx
from ecgdl.models import Engine, Training
from ecgdl.models.network import Shape
from ecgdl.models.saved import input_shapes
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.job import Job, JobFailed

METADATA_FORMAT = 1

_ENGINE = Engine(backend="tensorflow", kernels="native", threads=1, onednn=False, device="cpu")
_BLANK_SEAL = b"sha256:" + b"0" * 64
_FROM_THE_CARD = (
    "task",
    "multi_label",
    "thresholds",
    "fs",
    "leads",
    "preprocess",
    "transform",
    "context",
    "scale",
    "calibration",
)


class Exported(NamedTuple):
    """What `export` wrote.

    Attributes:
        path: The ONNX file.
        difference: The most that one of its probabilities differed from the network's own, on the trial inputs.
        used_by_predict: Whether the model now runs from this file, without Keras.
    """

    path: Path
    difference: float
    used_by_predict: bool


def export(
    model: Path | str | None, out: Path | str, *, code: Sequence[str | type] = (), overwrite: bool = False
) -> Exported:
    """Write a saved network as an ONNX file that takes batches of any size. It needs the extra `onnx`.

    Nothing is written unless ONNX Runtime and the network agree to 1e-4. A network that cannot be converted, and a
    model that is not a network, raise `InputError` with the reason.

    Args:
        model: As for `load_model`, but None is the one-lead beat model that comes with ecgdl.
        out: A file whose name ends in .onnx. If it is model.onnx in the model's own folder, `load_model` uses it.
        code: The network's class, or its "file.py:Class" name, if it is a PyTorch module or has layers of yours.
        overwrite: Replace any file there, and not only an unchanged export of the same model.
    """
    path = Path(out).expanduser()
    _check_destination(path)
    saved = open_saved(BEAT_MODEL if model is None else model, code, network_for=NetworkUse("exported", "--code"))
    for module in ("tf2onnx", "onnx"):
        if importlib.util.find_spec(module) is None:
            raise InputError(missing_extra(module, "onnx", "Exporting"))
    if path.exists() and not overwrite and not _is_export_of(saved.card, path.read_bytes()):
        raise refusal([path], "which is not an unchanged export of this model")
    converted = _converted(saved)
    content = converted.content.replace(_BLANK_SEAL, _seal(saved.card, converted.content))
    write_atomic(path, content)
    used_by_predict = not saved.fold and path.name == ONNX_FILE and path.parent.samefile(saved.folder)
    if used_by_predict:
        record_onnx(saved.folder, hashlib.sha256(content).hexdigest())
    return Exported(path, converted.difference, used_by_predict)


def _check_destination(path: Path) -> None:
    if path.suffix.lower() != ".onnx" or path.is_dir():
        raise InputError(f"{path} is not the name of an ONNX file. Give one that ends in .onnx with --out.")
    if any(place.is_file() for place in path.parents):
        raise InputError(f"{path} lies under a file. Give another place with --out.")


def _seal(card: Card, content: bytes) -> bytes:
    """A hash of the model and of its ONNX file, whose own seal is blank."""
    return b"sha256:" + hashlib.sha256(card.fingerprint.encode() + content).hexdigest().encode()


def _is_export_of(card: Card, content: bytes) -> bool:
    if hashlib.sha256(content).hexdigest() == card.onnx:
        return True
    found = re.search(rb"sha256:[0-9a-f]{64}", content)
    return found is not None and found[0] == _seal(card, content.replace(found[0], _BLANK_SEAL))


def _converted(saved: ModelFolder) -> Converted:
    shape = network_shape(saved)
    calibration = Calibration(**saved.card.calibration.model_dump()) if saved.card.calibration else None
    conversion = Conversion(
        saved.folder.absolute(), shape, saved.card.leads, saved.network, _metadata(saved.card, shape), calibration
    )
    own = OwnClassifier.of(saved.network, Training()) if saved.network else None
    try:
        with closing(LocalExecutor(jobs=1)) as executor:
            return executor.run(Job.of(conversion, _ENGINE, own), lambda share, text: None)
    except JobFailed as error:
        reason = str(error).splitlines()[0]
        if own and "jax" in own.code.libraries:
            reason += " The conversion runs on TensorFlow: use keras.ops in place of JAX's functions."
        raise InputError(f"The model {saved.folder} cannot be exported. {reason}") from error


def _metadata(card: Card, shape: Shape) -> dict[str, str]:
    """ONNX keeps only texts, so each value is written as JSON."""
    inputs: list[dict[str, Any]] = []
    for name, sizes in zip(INPUT_NAMES, input_shapes(shape), strict=False):
        columns = COLUMNS if name == "series" else card.leads
        inputs.append({"name": name, "shape": ["batch", *sizes], "columns": list(columns)})
    stored = card.model_dump()
    facts = {
        "format": METADATA_FORMAT,
        "classes": list(card.classes),
        "inputs": inputs,
        **{key: stored[key] for key in _FROM_THE_CARD},
        "credit": card.about.get("credit", []),
        "disclaimer": DISCLAIMER,
        "ecgdl": __version__,
        "seal": _BLANK_SEAL.decode(),
    }
    return {key: json.dumps(value, ensure_ascii=False) for key, value in facts.items()}
