"""A network that ecgdl trained, without its output layer: what `pretrained` fine-tunes, and `probe` freezes."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ecgdl.context import Context
from ecgdl.datasets.loading.store import samples_in
from ecgdl.errors import InputError
from ecgdl.models.base import NETWORK_FILE, PlannedData
from ecgdl.models.network import Shape
from ecgdl.models.saved import import_keras, load_fitted
from ecgdl.models.spans import Scale
from ecgdl.models.torch_model import TORCH_FILE, TorchModel
from ecgdl.processing import Step

if TYPE_CHECKING:
    from ecgdl.inference.saved import Card, ModelFolder


class Code(Protocol):
    """An object of the user's, or its name or path. In a config, those are relative to that file."""


@dataclass(frozen=True, eq=False)
class SavedEncoder:
    """It holds its file, and so travels with each fold: a worker needs no copy of the folder."""

    opened: "ModelFolder"
    file_name: str
    content: bytes

    @classmethod
    def open(cls, folder: Path, code: Any, use: str) -> "SavedEncoder":
        """`code` is the network's class, if it needs that. `use` says in errors what it is to be."""
        from ecgdl.inference.saved import NetworkUse, open_saved  # `ecgdl list` must not wait for its libraries

        classes = list(code) if isinstance(code, list | tuple) else [code] if code else []
        opened = open_saved(folder, classes, network_for=NetworkUse(use, "code:"))
        name = TORCH_FILE if TORCH_FILE in opened.card.files else NETWORK_FILE
        return cls(opened, name, (opened.folder / name).read_bytes())

    @property
    def card(self) -> "Card":
        return self.opened.card

    @property
    def title(self) -> str:
        return str(self.card.about.get("model", "saved model"))

    @property
    def sha256(self) -> str:
        return self.card.files[self.file_name]

    @property
    def network(self) -> Any:
        """The author's own class, if the network needs one. An experiment's hash must see it."""
        return self.opened.network

    @property
    def other_classes(self) -> list[Any]:
        """The user's PyTorch module and steps. A classifier must show them, so that they are hashed and travel."""
        return [each for each in self.opened.own.values() if each is not type(self.network)]

    @property
    def fs(self) -> float:
        return self.card.fs

    @property
    def leads(self) -> list[str]:
        return self.card.leads

    @property
    def context(self) -> Context | None:
        return Context(self.card.context.neighbours) if self.card.context else None

    @property
    def preprocess(self) -> list[Step]:
        return self.opened.steps()

    @property
    def standardise(self) -> bool | Scale:
        """How its training segments were scaled."""
        if self.card.scale:
            return Scale(**self.card.scale.model_dump())
        return bool(self.card.transform.settings.get("standardise", True))

    def without_output(self, shape: Shape) -> Any:
        """A new `keras.Model` or PyTorch module that gives its features."""
        as_saved = (shape.samples, self.leads, len(self.card.classes), self.card.multi_label)
        with tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
            (Path(folder) / self.file_name).write_bytes(self.content)
            fitted: Any = load_fitted("network", Path(folder), as_saved, self.network, shape.layout)
        if isinstance(fitted, TorchModel):
            return fitted.encoder()
        return import_keras().Model(fitted.network.input, fitted.network.get_layer("logits").input)

    def source(self) -> dict[str, Any]:
        """What a manifest says of it."""
        about = self.card.about
        patients = sum(about.get("patients", {}).values()) if about.get("patients_known", True) else 0
        source = {"model": about.get("model"), "dataset": about.get("dataset"), "patients": patients}
        return source | ({"databases": about["databases"]} if "databases" in about else {})

    def check_segments(self, called: str, data: PlannedData) -> None:
        """Refuse segments of another length than it was trained on."""
        transform, duration_s = self.card.transform, self.card.transform.settings["duration_s"]
        same_length = samples_in(duration_s, self.fs) == samples_in(data.transform.duration_s, self.fs)
        # The context has another shape for beats than for other segments.
        same_context = not self.context or (transform.name == "beats") == (data.transform.unit == "beat")
        if not (same_length and same_context):
            raise InputError(
                f"{called} takes segments like {transform.name}{duration_s:g}s, and these are "
                f"{data.transform.name}. Use that transform."
            )
