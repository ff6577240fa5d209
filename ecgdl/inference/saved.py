"""A saved model's folder: docs/saved-models.md describes the format."""

import hashlib
import inspect
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import pydantic

from ecgdl._own_code.classifier import class_name, own_class
from ecgdl._own_code.constructors import call_with_base_settings, optional_parameters
from ecgdl._own_code.loading import load_named
from ecgdl._own_code.tracing import UserCode
from ecgdl._own_code.values import digest, settings_of
from ecgdl._support import limits
from ecgdl._support.hashing import file_digest
from ecgdl._support.paths import BEAT_MODEL, HOLTER_MODEL, path_or_model
from ecgdl.context import Context, series
from ecgdl.datasets.loading.store import samples_in
from ecgdl.errors import InputError, some, warn
from ecgdl.evaluation.recalibration import Calibration
from ecgdl.files.atomic import json_text, write_atomic, write_together
from ecgdl.files.text import read_text
from ecgdl.inference.cutting import TRANSFORMS
from ecgdl.inference.earlier_results import check_replaceable, sealed
from ecgdl.inference.fold_model import FoldModel
from ecgdl.inference.holter.model import HolterModel
from ecgdl.inference.model import TrainedModel
from ecgdl.inference.onnx_network import ONNX_FILE, OnnxNetwork, brief_cause
from ecgdl.inference.provenance import TRAINED_ON_FILE, TrainedOn, trained_on_of
from ecgdl.inference.segment_model import SegmentModel
from ecgdl.labels import Task
from ecgdl.models import Classifier, Model, TorchNetwork
from ecgdl.models.network import Shape
from ecgdl.models.saved import KINDS, check_shapes, kind_in, load_fitted
from ecgdl.models.spans import Scale
from ecgdl.models.torch_network import is_torch_module
from ecgdl.processing import STEPS, Step
from ecgdl.transforms.base import TRAINING_SET

FORMATS = (1, 2, 3, 4)  # see `lowest_format`
CARD_FILE = "model.json"
LOG_FILES = ("history.csv", "trials.csv")

_ABOUT_ITS_DATA = ("model", "dataset", "data_fingerprint", "credit", "synthetic")
_FileName = Annotated[str, pydantic.StringConstraints(pattern=r"^\w[\w.-]*$")]


class SavedPart(pydantic.BaseModel):
    """A step, a transform or a classifier.

    Attributes:
        name: One of ecgdl's own names, or with `code`, the name of the user's class.
        code: A hash of that class, which must be supplied at loading. None if no class is needed.
    """

    name: str
    settings: dict[str, Any]
    code: str | None = None

    @classmethod
    def of(cls, part: Any, name: str | None) -> "SavedPart":
        """Describe a part under one of ecgdl's names, or with None, as the user's own."""
        if isinstance(part, TorchNetwork):
            settings = {"fs": part.fs, **part._ecgdl_settings()}
            del settings["name"]
            return cls(settings=settings, **own_class(part) or {})
        # A saved model gets passed on, so it does not say where the one that it came from was.
        is_pretrained = getattr(part, "_ecgdl_kind", None) == "pretrained"
        shown = {**part._ecgdl_settings(), "path": None} if is_pretrained else settings_of(part)
        settings = {key: value for key, value in shown.items() if key != "name"}
        return cls(name=name or type(part).__name__, settings=settings, code=None if name else UserCode(part).digest)


class SavedContext(pydantic.BaseModel):
    """A network's `Context`, and the version of the columns that it was trained on."""

    version: int = series.VERSION
    neighbours: int


class SavedScale(pydantic.BaseModel):
    """The `Scale` of a model's training set."""

    mean_mv: float = pydantic.Field(allow_inf_nan=False)
    deviation_mv: float = pydantic.Field(gt=0, allow_inf_nan=False)


class SavedCalibration(pydantic.BaseModel):
    """The `Calibration` of a model's outputs."""

    slope: list[pydantic.FiniteFloat]
    intercept: list[pydantic.FiniteFloat]


class Card(pydantic.BaseModel):
    """The content of model.json. `SegmentModel` describes the fields that it shares.

    Attributes:
        files: The SHA-256 of each other file that the model needs.
        onnx: The SHA-256 of model.onnx, if the network has been exported into its own folder.
        made_from: A hash of its experiment. Models of release 0.3.0 and before have none.
    """

    format: int
    task: str
    classes: dict[str, list[str]]
    multi_label: bool
    thresholds: list[float] | None
    per_recording: bool
    fs: float = pydantic.Field(ge=1, le=limits.MAX_FS)
    leads: list[str] = pydantic.Field(min_length=1, max_length=limits.LEADS)
    transform: SavedPart
    preprocess: list[SavedPart]
    classifier: SavedPart
    context: SavedContext | None = None
    scale: SavedScale | None = None
    calibration: SavedCalibration | None = None
    about: dict[str, Any]
    files: dict[_FileName, str]
    onnx: str | None = None
    made_from: str | None = None

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides the model's answers."""
        # A Keras file holds the time of its saving, so by its files a repeated training would give another model.
        origin = self.made_from or self.files
        left_out = {"about", "onnx", "files", "made_from"} | (set() if self.calibration else {"calibration"})
        return digest([origin, self.model_dump(exclude=left_out)])

    def own_classes(self) -> list[str]:
        """The user's classes that loading needs."""
        return list(dict.fromkeys(part.name for part in (*self.preprocess, self.classifier) if part.code))


def lowest_format(has_context: bool, has_scale: bool, has_calibration: bool = False) -> int:
    """The format to write a model in, so that earlier releases read all that they can.

    Each format only adds a field of `Card`, so one reader serves all: 2 adds `context`, 3 `scale`, and 4
    `calibration`.
    """
    if has_calibration:
        return 4
    if has_scale:
        return 3
    return 2 if has_context else 1


def check_model_folder(folder: Path) -> None:
    """Refuse a place where saving would fail, or would mix the model with other things."""
    existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"A model is a folder, and none can be made at {folder}. Give another place with --out.")
    if folder.is_dir() and any(folder.glob("[!.]*")) and not _is_ours(folder / CARD_FILE):
        raise InputError(f"{folder} already holds other files. Give a new or empty folder with --out.")


def check_earlier_model(folder: Path, made_from: str) -> None:
    """Refuse to replace a model that another experiment gave, or that was edited."""
    others = [folder / name for name in _files_of_model_in(folder)]
    check_replaceable(folder / CARD_FILE, others, made_from, "other data or settings")


def save(folder: Path, card: Card, files: Mapping[str, bytes]) -> None:
    """Write a model over any earlier one. The card comes last, and its hashes expose a half-done change."""
    earlier_onnx, earlier_files = _recorded_onnx(folder), _files_of_model_in(folder)
    unused = {name for name in ("context", "scale", "calibration", "onnx") if getattr(card, name) is None}
    facts = sealed(card.model_dump(exclude=unused), CARD_FILE, files)
    contents = {**files, CARD_FILE: json_text(facts).encode()}
    write_together({folder / name: content for name, content in contents.items()})
    for name in earlier_files - contents.keys():
        (folder / name).unlink(missing_ok=True)
    if earlier_onnx and earlier_onnx == file_digest(folder / ONNX_FILE):
        (folder / ONNX_FILE).unlink()  # it holds the network that has just been replaced


def record_onnx(folder: Path, sha256: str) -> None:
    """Say in a model's card that model.onnx, which has this SHA-256, is its network."""
    stored = json.loads(read_text(folder / CARD_FILE, limits.HEADER_BYTES))
    write_atomic(folder / CARD_FILE, json_text({**stored, "onnx": sha256}))


def _files_of_model_in(folder: Path) -> set[str]:
    """The names of all that `save` may have written there, but for the card."""
    try:
        return {*_read_card(folder).files, *LOG_FILES}
    except InputError:
        return set()


def _recorded_onnx(folder: Path) -> str | None:
    try:
        return _read_card(folder).onnx
    except InputError:
        return None


def load_model(path: Path | str | None = None, code: Sequence[str | type] = ()) -> TrainedModel:
    """Load what `train` saved, a fold's model, or the Holter model. Nothing that is stored with the model is run.

    Args:
        path: The model's folder; a fold's, as DIR/experiments/NAME/fold-NN; or "ecgdl-leadnet" or "ecgdl-beats", which
            come with ecgdl. By default, its Holter model.
        code: Your own classes, or their "file.py:Class" names, for a PyTorch module, a preprocessing step or a Keras
            layer of your own. A Keras network of standard layers needs none.
    """
    return HolterModel.load(HOLTER_MODEL) if path is None else _load_saved(path, code)


def load_beat_model() -> SegmentModel:
    """The one-lead beat model that comes with ecgdl. `export` and `Pretrained` take it unless given another."""
    return _load_saved(BEAT_MODEL, ())


def _load_saved(path: Path | str, code: Sequence[str | type]) -> SegmentModel:
    saved = open_saved(path, code)
    folder, card, own = saved.folder, saved.card, saved.own
    shape, trained_on = network_shape(saved), saved.trained_on()
    try:
        task = Task(card.task, tuple(card.classes), tuple(map(tuple, card.classes.values())), card.multi_label)
        expected_thresholds = len(task.classes) if task.multi_label else 0
        if len(card.thresholds or ()) != expected_thresholds:
            raise ValueError("it needs a threshold for each class if it is multi-label, and none otherwise")
        if card.calibration and {len(card.calibration.slope), len(card.calibration.intercept)} != {len(task.classes)}:
            raise ValueError("its calibration needs a slope and an intercept for each class")
        transform = _build(card.transform, TRANSFORMS, own)
        if (transform.standardise == TRAINING_SET) != (card.scale is not None):
            raise ValueError("it needs a scale if it is standardised by its training set, and none otherwise")
        preprocess = saved.steps()
        context = Context(card.context.neighbours) if card.context else None
        fitted = _exported_network(saved, shape) or _fitted(saved, shape)
    except Exception as error:  # Keras, ONNX Runtime and XGBoost raise many kinds for a file that they cannot use
        raise _cannot_load(folder, error) from error
    return SegmentModel(
        task=task,
        fs=card.fs,
        leads=card.leads,
        about=card.about,
        fingerprint=card.fingerprint,
        thresholds=card.thresholds,
        per_recording=card.per_recording,
        trained_on=trained_on if trained_on.marks else None,
        fitted=fitted,
        transform=transform,
        preprocess=preprocess,
        context=context,
        scale=Scale(**card.scale.model_dump()) if card.scale else None,
        calibration=Calibration(**card.calibration.model_dump()) if card.calibration else None,
    )


class NetworkUse(NamedTuple):
    """A use of a model's network alone, in the words that its errors need.

    Attributes:
        done: What the network is to be, such as "exported".
        code_option: How the user gives the network's class.
    """

    done: str
    code_option: str


class ModelFolder(NamedTuple):
    """A model's folder, checked but not loaded.

    Attributes:
        own: The user's classes that it needs, by name.
        network: The one of those that builds its layers, if Keras cannot.
        fold: The fold that it is the model of, if `train` did not save it.
    """

    folder: Path
    card: Card
    own: Mapping[str, Any]
    network: Any
    fold: FoldModel | None = None

    def steps(self) -> list[Step]:
        """Its preprocessing."""
        if lacking := [step.name for step in self.card.preprocess if step.code and step.name not in self.own]:
            raise InputError(f"The model {self.folder} has a step of its author's. Add code: FILE.py:{lacking[0]}")
        return [_build(step, STEPS, self.own) for step in self.card.preprocess]

    def trained_on(self) -> TrainedOn:
        """Whom it was trained on. A model of release 0.2.0 has no marks, and names only its dataset."""
        if self.fold:
            return self.fold.trained_on()
        if TRAINED_ON_FILE in self.card.files:
            return trained_on_of(self.folder)
        return TrainedOn(unrecorded=[{key: self.card.about[key] for key in _ABOUT_ITS_DATA if key in self.card.about}])


def open_saved(path: Path | str, code: Sequence[str | type], network_for: NetworkUse | None = None) -> ModelFolder:
    """Read a model's card and check its files, without loading Keras. `load_model` describes the arguments.

    Args:
        network_for: With this, any other model is refused, and the classes of its preprocessing are not needed.
    """
    folder = path_or_model(path)
    folder = folder.parent if folder.name == CARD_FILE else folder
    fold = FoldModel.at(folder)
    card = _card_of_fold(fold) if fold else _read_card(folder)
    own = own_classes_in(code)
    files = fold.folder if fold else folder
    if network_for and kind_in(files) in ("xgboost", "majority"):
        raise InputError(f"The model {folder} is {card.classifier.name}, and only a network can be {network_for.done}.")
    if network_for and card.classifier.code and card.classifier.name not in own:
        fix = f"Add {network_for.code_option} FILE.py:{card.classifier.name}"
        raise InputError(f"The model {folder} has layers of its author's. {fix}")
    if not network_for and (lacking := [name for name in card.own_classes() if name not in own]):
        raise InputError(
            f"The model {folder} needs code of its author's, and ecgdl never runs stored code. "
            f"If you have that code, add: {' '.join(f'--code FILE.py:{name}' for name in lacking)}"
        )
    if changed := [name for name, sha256 in card.files.items() if file_digest(files / name) != sha256]:
        raise InputError(f"In the model {folder}, {some(changed)} is missing or damaged. Copy or train it again.")
    try:
        if card.context and card.context.version != series.VERSION:
            raise ValueError(f"this ecgdl does not know version {card.context.version} of the context. Upgrade it")
        network = _build(card.classifier, {}, own) if card.classifier.code else None
    except Exception as error:
        raise _cannot_load(folder, error) from error
    return ModelFolder(files, card, own, network, fold)


def own_classes_in(code: Sequence[Any]) -> dict[str, Any]:
    """What `--code` gives, by name. A PyTorch module may also be an object."""

    def is_wanted(value: Any) -> bool:
        return isinstance(value, type) or is_torch_module(value)

    # A name from a config is relative to that config.
    loaded = [
        load_named(item, getattr(item, "folder", Path()), "class", is_wanted) if isinstance(item, str) else item
        for item in ([code] if isinstance(code, str | type) else code)
    ]
    return {class_name(item): item for item in loaded}


def _card_of_fold(fold: FoldModel) -> Card:
    if doubt := fold.experiment.suspect:
        warn(f"{fold.experiment.name} is suspect. {doubt}")
    return Card.model_validate({"format": FORMATS[-1], **fold.card()})


def network_shape(saved: ModelFolder) -> Shape:
    """What a model takes and gives, by its card."""
    card = saved.card
    try:
        transform = _build(card.transform, TRANSFORMS, saved.own)
        layout = Context(card.context.neighbours).layout(transform, card.fs) if card.context else None
    except Exception as error:
        raise _cannot_load(saved.folder, error) from error
    samples = samples_in(transform.duration_s, card.fs)
    return Shape(samples, len(card.leads), len(card.classes), card.multi_label, layout)


def _exported_network(saved: ModelFolder, shape: Shape) -> Model | None:
    """The model's ONNX copy, which loads in a fraction of the time. The model is whole without it."""
    path = saved.folder / ONNX_FILE
    if saved.card.onnx is None or not path.is_file():
        return None
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != saved.card.onnx:
        warn(f"{path} is damaged or from another model, so Keras is used. Delete it, and export the model again.")
        return None
    network = OnnxNetwork(content)
    check_shapes(network.input_shapes, network.output_shape, shape)
    return network


def _fitted(saved: ModelFolder, shape: Shape) -> Model:
    kind = "network" if saved.network else _known(saved.card.classifier.name, KINDS)
    as_saved = (shape.samples, saved.card.leads, shape.classes, shape.multi_label)
    return load_fitted(kind, saved.folder, as_saved, saved.network, shape.layout)


def _cannot_load(folder: Path, error: Exception) -> InputError:
    return InputError(f"The model {folder} cannot be loaded: {brief_cause(error)}.")


def _is_ours(path: Path) -> bool:
    try:
        return {"format", "classifier", "files"} <= set(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return False


def _read_card(folder: Path) -> Card:
    path = folder / CARD_FILE
    if not path.is_file():
        cause = f"has no {CARD_FILE}" if folder.is_dir() else "is a file" if folder.exists() else "does not exist"
        raise InputError(
            f"{folder} {cause}. A model is the folder that `ecgdl train CONFIG --out MODEL` writes, or a fold's "
            "folder in a run: DIR/experiments/NAME/fold-NN."
        )
    try:
        content = json.loads(read_text(path, limits.HEADER_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy or train the model again.") from error
    version = content.get("format") if isinstance(content, dict) else None
    if version not in FORMATS:
        fix = "Upgrade ecgdl" if version else "Give a folder that `ecgdl train` wrote"
        raise InputError(f"{path} has format {version}, and this ecgdl reads up to format {FORMATS[-1]}. {fix}.")
    try:
        return Card.model_validate(content)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is damaged at {place}: {first['msg']}. Copy or train the model again.") from error


def _known(name: str, classes: Mapping[str, type]) -> str:
    if name not in classes:
        raise ValueError(f"this ecgdl does not know '{name}'. A later version may")
    return name


def _build(part: SavedPart, classes: Mapping[str, type], own: Mapping[str, Any]) -> Any:
    """Names in a model's file are looked up in fixed tables. They are never imported."""
    if not part.code:
        return classes[_known(part.name, classes)](**part.settings)
    if is_torch_module(own[part.name]):
        built = TorchNetwork(own[part.name], **part.settings)
    else:
        built = _from_own_class(own[part.name], part.settings)
    # `train` hashes the settings with the code, and a run folder the code alone.
    if part.code not in (UserCode(built).digest, (own_class(built) or {}).get("code")):
        warn(f"{part.name} differs in code or settings from the class that the model was trained with.")
    return built


def _from_own_class(cls: type, stored: Mapping[str, Any]) -> Any:
    parameters = inspect.signature(cls).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    base = Classifier if issubclass(cls, Classifier) else None
    settings = {key: value for key, value in stored.items() if takes_any or key in parameters}
    if base:
        settings |= {key: stored[key] for key in optional_parameters(base) if key in stored}
    return call_with_base_settings(cls, base, settings)
