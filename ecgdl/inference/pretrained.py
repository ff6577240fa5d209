"""Fine-tuning a saved model on another dataset or task."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ecgdl._own_code.values import digest, settings_of
from ecgdl._support import checks
from ecgdl._support.paths import BEAT_MODEL, path_or_model
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.errors import InputError, some
from ecgdl.inference.saved_encoder import Code, SavedEncoder
from ecgdl.inference.seen import Seen
from ecgdl.models import ContextNetwork, Examples, TorchNetwork, Training
from ecgdl.models.base import PlannedData, Prepared, Tensor
from ecgdl.models.network import Shape, with_output
from ecgdl.models.stated import checked_names


class Pretrained(ContextNetwork):
    """A network that ecgdl trained, with a new output layer, to be fine-tuned.

    It takes segments of the length, rate and number of leads that it was trained on. A fold that would test it on a
    patient whom it has seen is refused.

    Args:
        path: The folder that `train` wrote, a fold's, or "ecgdl-leadnet" for the twelve-lead model that comes with
            ecgdl. By default, its one-lead beat model.
        train: "all" trains every layer. "head" trains the new output layer alone.
        encoder_learning_rate: The rate of all layers but the new one. By default they have `learning_rate` too.
        trained_on: More databases behind its weights than it records. A test on any of them is refused.
        simulated_records: For a network with context, as for `ContextNet`. By default, as many as it had.
        code: Its class, or "file.py:Class", if it is a PyTorch module or has layers of its author's own.
        label: The name in tables.
        different_people: True states that patients who are only named like those it was trained on are others.
    """

    name = "pretrained"
    title = "Pre-trained network"
    _ecgdl_kind = "pretrained"

    def __init__(
        self,
        path: Path | str | None = None,
        train: str = "all",
        *,
        encoder_learning_rate: float | None = None,
        trained_on: Sequence[str] | None = None,
        simulated_records: int | None = None,
        code: Code | None = None,
        label: str | None = None,
        different_people: bool = False,
    ) -> None:
        checks.one_of("train", train, ("all", "head"))
        self.path = None if path is None else path_or_model(path)
        self.train, self.name = train, label or type(self).name
        self._given = {"simulated_records": simulated_records, "code": code, "different_people": different_people}
        self._given |= {"encoder_learning_rate": encoder_learning_rate, "trained_on": trained_on}
        if encoder_learning_rate is not None:
            if train == "head":
                raise InputError("With train: head the encoder does not learn. Remove that, or encoder_learning_rate.")
            self.recipe = Training(encoder_learning_rate=encoder_learning_rate)

        saved = self._saved = SavedEncoder.open(self.path or BEAT_MODEL, code, "fine-tuned")
        self.network = saved.network  # the author's own class, which the experiment's hash must see
        if saved.other_classes:
            self.other_classes = saved.other_classes
        self.fs, self.context = saved.fs, saved.context  # type: ignore[assignment]
        self._ecgdl_backend = "torch" if isinstance(saved.network, TorchNetwork) else None
        if simulated_records is None:
            simulated_records = saved.card.classifier.settings.get("simulated_records", 0)
        checks.whole_number("simulated_records", simulated_records, 0, 10_000)
        self.simulated_records = simulated_records or 0
        self._seen = Seen.of(self._called, saved.opened, checked_names(trained_on or []), different_people)

    def features(self, x: Tensor, context: Any = None) -> Tensor:
        raise NotImplementedError("The saved network computes them.")

    def _ecgdl_build_for(self, shape: Shape) -> Any:
        encoder = self._saved.without_output(shape)
        if isinstance(self.network, TorchNetwork):
            if self.train == "head":
                encoder.requires_grad_(False)
                encoder.register_forward_pre_hook(_in_evaluation_mode)
            return TorchNetwork(encoder, outputs="features", label=self.name)._ecgdl_build_for(shape)
        # Frozen batch norm also keeps its statistics.
        encoder.trainable = self.train == "all"
        return with_output(self, encoder.input, encoder.output, shape.classes, shape.multi_label)

    def _ecgdl_simulator(self, train: Examples, classes: Sequence[str]) -> Callable[[Any], Examples | None] | None:  # type: ignore[override]
        return super()._ecgdl_simulator(train, classes) if self.context else None

    def _ecgdl_reuse_key(self, shape: Shape) -> str | None:
        return None if self.network else digest([self._saved.sha256, self.train, shape])

    def _ecgdl_settings(self) -> dict[str, Any]:
        settings = {"name": self.name, "path": str(self.path) if self.path else None, "train": self.train}
        return settings | ({"simulated_records": self.simulated_records} if self.context else {})

    def _ecgdl_tunable(self) -> list[str]:
        return ["train", "simulated_records", "path"]

    def _ecgdl_with_settings(self, changes: Mapping[str, Any]) -> "Pretrained":
        return Pretrained(**{"path": self.path, "train": self.train, "label": self.name, **self._given, **changes})

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        saved, corpus = self._saved, data.segments.corpus
        saved.check_segments(self._called, data)
        if len(corpus.leads) != len(saved.leads):
            raise InputError(
                f"{self._called} takes {len(saved.leads)} leads ({some(saved.leads, 12)}), and {corpus.name} gives "
                f"{len(corpus.leads)}. Choose as many with the dataset's `lead`."
            )
        notes = [*self._seen.check(corpus, data.tested_patients()), *self._other_preparation(data)]
        about: dict[str, Any] = {"pretrained": saved.source(), "weights": {"name": saved.title, "sha256": saved.sha256}}
        if self._seen.stated:
            about["trained_on"] = list(self._seen.stated)
        return Prepared(content=saved.sha256, notes=notes, about=about)

    def _ecgdl_seen(self, corpus: Corpus) -> set[str]:
        return self._seen.in_external_set(corpus)

    @property
    def _ecgdl_standardise(self) -> bool | str:
        """The scaling that it gets unless the transform gives one."""
        return self._saved.card.transform.settings.get("standardise", True)

    @property
    def _called(self) -> str:
        return f"The model {self.path.name}" if self.path else "The bundled model"

    def _other_preparation(self, data: PlannedData) -> list[str]:
        theirs = [{**step.settings, "name": step.name} for step in self._saved.card.preprocess]
        notes = []
        if theirs != [settings_of(step) for step in data.preprocess]:
            steps = some(step["name"] for step in theirs) or "none"
            notes.append(f"{self._called} was trained with other preprocessing ({steps}), so it may do worse here.")
        leads = [lead.lower() for lead in data.segments.corpus.leads]
        their_leads = [lead.lower() for lead in self._saved.card.leads]
        if leads != their_leads and sorted(leads) == sorted(their_leads):
            notes.append(
                f"{self._called} takes its leads in the order {some(self._saved.card.leads, 12)}. Set `lead` so."
            )
        if self._ecgdl_standardise != data.transform.standardise:
            notes.append(f"{self._called} was trained with another value of `standardise`, so it may do worse here.")
        return notes


def _in_evaluation_mode(module: Any, inputs: Any) -> None:
    """A hook that lets a frozen module's batch norm keep its statistics."""
    module.eval()
