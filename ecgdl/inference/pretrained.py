"""Fine-tuning a saved model on another dataset or task."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ecgdl._own_code.values import digest, settings_of
from ecgdl._support import checks
from ecgdl._support.paths import BEAT_MODEL
from ecgdl.context import Context
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.loading.store import samples_in
from ecgdl.errors import InputError, some
from ecgdl.models import ContextNetwork, Examples
from ecgdl.models.base import NETWORK_FILE, PlannedData, Prepared, Tensor
from ecgdl.models.network import Shape, with_output
from ecgdl.models.saved import load_fitted


class Pretrained(ContextNetwork):
    """A network that `ecgdl train` saved, with a new output layer, to be fine-tuned.

    It takes segments of the length, rate and number of leads that it was trained on. A fold that would test it on a
    patient whom it has seen is refused.

    Args:
        path: The model's folder. By default, the one-lead beat model that comes with ecgdl.
        train: "all" trains every layer. "head" trains the new output layer alone.
        simulated_records: For a network with context, as for `ContextNet`. By default, as many as it had.
        code: Its class, or "file.py:Class", if it has layers of its author's own.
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
        simulated_records: int | None = None,
        code: Any = None,
        label: str | None = None,
        different_people: bool = False,
    ) -> None:
        from ecgdl.inference.saved import NetworkUse, open_saved  # `ecgdl list` must not wait for its libraries

        checks.one_of("train", train, ("all", "head"))
        self.path = None if path is None else Path(path).expanduser()
        self.train, self.name = train, label or type(self).name
        saved = open_saved(
            self.path or BEAT_MODEL, [code] if code else (), network_for=NetworkUse("fine-tuned", "code:")
        )
        self._given = {"simulated_records": simulated_records, "code": code, "different_people": different_people}
        self._card = saved.card
        self.network = saved.network  # the author's own class, which the experiment's hash must see
        self.fs = saved.card.fs
        self.context = Context(saved.card.context.neighbours) if saved.card.context else None  # type: ignore[assignment]
        if simulated_records is None:
            simulated_records = saved.card.classifier.settings.get("simulated_records", 0)
        checks.whole_number("simulated_records", simulated_records, 0, 10_000)
        self.simulated_records = simulated_records or 0
        # It travels with each fold, so that a worker needs no copy of the folder.
        self._network_file = (saved.folder / NETWORK_FILE).read_bytes()
        self._trained_on = saved.trained_on()

    def features(self, x: Tensor, context: Any = None) -> Tensor:
        raise NotImplementedError("The saved network computes them.")

    def _ecgdl_build_for(self, shape: Shape) -> Any:
        card = self._card
        with tempfile.TemporaryDirectory(prefix="ecgdl-") as folder:
            (Path(folder) / NETWORK_FILE).write_bytes(self._network_file)
            as_saved = (shape.samples, card.leads, len(card.classes), card.multi_label)
            source = load_fitted("network", Path(folder), as_saved, self.network, shape.layout).network  # type: ignore[attr-defined]
        # Frozen batch norm also keeps its statistics.
        source.trainable = self.train == "all"
        return with_output(self, source.input, source.get_layer("logits").input, shape.classes, shape.multi_label)

    def _ecgdl_simulator(self, train: Examples, classes: Sequence[str]) -> Callable[[Any], Examples | None] | None:  # type: ignore[override]
        return super()._ecgdl_simulator(train, classes) if self.context else None

    def _ecgdl_reuse_key(self, shape: Shape) -> str | None:
        return None if self.network else digest([self._card.files[NETWORK_FILE], self.train, shape])

    def _ecgdl_settings(self) -> dict[str, Any]:
        settings = {"name": self.name, "path": str(self.path) if self.path else None, "train": self.train}
        return settings | ({"simulated_records": self.simulated_records} if self.context else {})

    def _ecgdl_tunable(self) -> list[str]:
        return ["train", "simulated_records", "path"]

    def _ecgdl_with_settings(self, changes: Mapping[str, Any]) -> "Pretrained":
        return Pretrained(**{"path": self.path, "train": self.train, "label": self.name, **self._given, **changes})

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        self._check_segments(data)
        tested = {patient for fold in data.folds() for patient in data.segments.patients_of(fold.test)}
        notes = [*self._check_patients(data.segments.corpus, tested), *self._other_preparation(data)]
        about = self._card.about
        patients = sum(about.get("patients", {}).values()) if about.get("patients_known", True) else 0
        source = {"model": about.get("model"), "dataset": about.get("dataset"), "patients": patients}
        return Prepared(content=self._card.files[NETWORK_FILE], notes=notes, about={"pretrained": source})

    @property
    def _ecgdl_standardise(self) -> bool | str:
        """The scaling that it gets unless the transform gives one."""
        return self._card.transform.settings.get("standardise", True)

    @property
    def _called(self) -> str:
        return f"The model {self.path.name}" if self.path else "The bundled model"

    def _check_segments(self, data: PlannedData) -> None:
        card, corpus = self._card, data.segments.corpus
        duration_s = card.transform.settings["duration_s"]
        same_length = samples_in(duration_s, card.fs) == samples_in(data.transform.duration_s, card.fs)
        # The context has another shape for beats than for other segments.
        same_context = not self.context or (card.transform.name == "beats") == (data.transform.unit == "beat")
        if not (same_length and same_context):
            raise InputError(
                f"{self._called} takes segments like {card.transform.name}{duration_s:g}s, and these are "
                f"{data.transform.name}. Use that transform."
            )
        if len(corpus.leads) != len(card.leads):
            raise InputError(
                f"{self._called} takes {len(card.leads)} leads ({some(card.leads, 12)}), and {corpus.name} gives "
                f"{len(corpus.leads)}. Choose as many with the dataset's `lead`."
            )

    def _check_patients(self, corpus: Corpus, tested: set[str]) -> list[str]:
        """Refuse test patients whom it has seen, and return notes on what cannot be known."""
        surely, perhaps = self._trained_on.recognised(corpus)
        if seen := sorted(surely & tested):
            raise InputError(
                f"{self._called} was trained on {len(seen):,} of the patients that these folds test: {some(seen)}. "
                "Its score would be too high. Test on other patients, or train the model without them."
            )
        namesakes = sorted(perhaps & tested)
        if namesakes and not self._given["different_people"]:
            raise InputError(
                f"{self._called} was trained on other recordings of patients named like the test patients "
                f"{some(namesakes)}. Test on other patients, or give the model different_people: true if only their "
                "names are equal."
            )
        return [self._check_unrecorded(about, corpus, tested) for about in self._trained_on.unrecorded]

    def _check_unrecorded(self, about: Mapping[str, Any], corpus: Corpus, tested: set[str]) -> str:
        """A model of release 0.2.0 says only which database it was trained on."""
        citations = {credit.get("citation") for credit in about.get("credit", ())} - {None, ""}
        for source in {recording.source for recording in corpus.recordings if recording.patient in tested}:
            dataset = corpus.datasets[source]
            is_that_database = dataset.citation in citations and not dataset.synthetic
            if is_that_database or corpus.fingerprint_of(source) == about.get("data_fingerprint"):
                raise InputError(
                    f"{self._called} was trained on {about.get('dataset')}, which these folds test, and it does not "
                    "record on which patients. Test on another database, or train it again with this release."
                )
        return (
            f"{self._called} does not record whom it was trained on, only that the data was {about.get('dataset')}. "
            "Make sure yourself that no test patient is among them."
        )

    def _other_preparation(self, data: PlannedData) -> list[str]:
        theirs = [{**step.settings, "name": step.name} for step in self._card.preprocess]
        notes = []
        if theirs != [settings_of(step) for step in data.preprocess]:
            steps = some(step["name"] for step in theirs) or "none"
            notes.append(f"{self._called} was trained with other preprocessing ({steps}), so it may do worse here.")
        leads = [lead.lower() for lead in data.segments.corpus.leads]
        their_leads = [lead.lower() for lead in self._card.leads]
        if leads != their_leads and sorted(leads) == sorted(their_leads):
            notes.append(f"{self._called} takes its leads in the order {some(self._card.leads, 12)}. Set `lead` so.")
        if self._ecgdl_standardise != data.transform.standardise:
            notes.append(f"{self._called} was trained with another value of `standardise`, so it may do worse here.")
        return notes
