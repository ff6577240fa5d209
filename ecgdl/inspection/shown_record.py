"""One record of a run folder: what each model answered, its signal, and where each model looked."""

import copy
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecgdl._own_code.constructors import optional_parameters, parameters_of
from ecgdl.config.arguments import construct
from ecgdl.context.table import load_table
from ecgdl.datasets import DATASETS, Dataset
from ecgdl.datasets.loading.aliases import spelling_key
from ecgdl.datasets.loading.corpus import Corpus, load_corpus
from ecgdl.datasets.loading.store import load_store, samples_in
from ecgdl.errors import EcgdlWarning, InputError, some
from ecgdl.evaluation.decisions import pool_windows
from ecgdl.inference.fold_model import FoldModel
from ecgdl.inference.saliency import saliency
from ecgdl.inference.saved import load_model
from ecgdl.inference.segment_model import SegmentModel
from ecgdl.labels.task import LABEL_SEPARATOR
from ecgdl.models import Inputs
from ecgdl.models.saved import kind_in
from ecgdl.runs.storage import EXTERNAL_FILE, StoredExperiment, StoredFold, with_raw_outputs
from ecgdl.transforms import Beats, Windows

_ROUNDING = 0.02  # other kernels or float16 move an output by less


@dataclass(frozen=True, eq=False)
class Answers:
    """One experiment's stored rows for a record.

    Attributes:
        role: What the record was to the fold: "test", "external" or "val".
    """

    experiment: StoredExperiment
    fold: StoredFold
    rows: pd.DataFrame
    role: str

    @classmethod
    def find(cls, experiment: StoredExperiment, record: str) -> "Answers | None":
        """From the fold that tested it; or else from the first that scored it as external, or validated on it."""
        for role, fold, rows in _scored_rows(experiment):
            if own := _matching(record, rows, experiment.manifest):
                if len(own) > 1:
                    raise InputError(f"Several records are called {record}: {some(own)}. Give one of those names.")
                (name,) = own
                return cls(experiment, fold, rows[_full_names(rows, experiment.manifest) == name], role)
        return None

    @property
    def full_name(self) -> str:
        """The record's name after that of its dataset."""
        return _full_names(self.rows, self.experiment.manifest).iloc[0]

    @property
    def record(self) -> str:
        """Its name in its own dataset."""
        return self.full_name.partition("/")[2]

    @property
    def per_recording(self) -> bool:
        return self.experiment.manifest["unit"] == "recording"

    @property
    def duration_s(self) -> float:
        return self.experiment.manifest["settings"]["transform"]["duration_s"]

    @property
    def is_wrong(self) -> pd.Series:
        truth, said = (self.rows[column].astype(str).map(classes_in) for column in ("label", "predicted"))
        return truth.map(set) != said.map(set)

    def between(self, start_s: float, end_s: float) -> pd.DataFrame:
        """The rows of the items whose middle lies there, with `middle_s` and `wrong`. A recording has one."""
        rows = self.rows.assign(middle_s=self.rows["start_s"] + self.duration_s / 2, wrong=self.is_wrong)
        return rows if self.per_recording else rows[rows["middle_s"].between(start_s, end_s)]

    def corpus(self, own_classes: Sequence[Any], dataset: Dataset | None, all_leads: bool = False) -> Corpus:
        """The record alone, through the leads that the experiment read."""
        settings, leads = self._source
        alone = _rebuilt(settings, own_classes) if dataset is None else copy.copy(dataset)
        alone.only_records = [self.record]
        alone.lead = "all" if all_leads else settings.get("lead") or leads or alone.lead
        with warnings.catch_warnings(action="ignore", category=EcgdlWarning):  # the run has said them
            return load_corpus(alone)

    @cached_property
    def _source(self) -> tuple[Mapping[str, Any], Sequence[str] | None]:
        """The settings of the record's dataset, and the leads that it was read through unless those state any."""
        manifest = self.experiment.manifest
        if self.role == "external":
            (source,) = (each for each in manifest["external"] if each["name"] == self.rows["dataset"].iloc[0])
            return source["settings"], source["leads"]
        datasets, scheme = manifest["data"]["datasets"], manifest["settings"]["evaluation"]
        if len(datasets) == 1:
            return manifest["settings"]["dataset"], None
        prefix = self.full_name.partition("/")[0]
        place = next((at for at, each in enumerate(datasets) if each["name"] == prefix), len(datasets) - 1)
        place = len(datasets) - 1 if self.role == "test" else place
        return [manifest["settings"]["dataset"], *scheme["also_train"], scheme["test"]][place], datasets[place]["leads"]


@dataclass(frozen=True, eq=False)
class Looked:
    """Where a model looked.

    Attributes:
        falls: (samples, leads) how much the log-odds fall without each moment, from the start of the stretch shown.
        answer: The class, or None if each item has its own.
    """

    falls: np.ndarray
    fs: float
    leads: Sequence[str]
    answer: str | None


def where_it_looked(
    answers: Answers, corpus: Corpus, code: Sequence[Any], span_s: tuple[float, float], asked: str | None
) -> Looked:
    """For the class `asked`, or else for the model's own answers. Raises `InputError` if it cannot be known."""
    if kind_in(FoldModel(answers.experiment, answers.fold).folder) not in ("network", "pytorch"):
        raise InputError("Only a network can show where it looked.")
    model = load_model(answers.fold.folder, code)
    assert isinstance(model, SegmentModel)
    classes, rows = list(model.task.classes), answers.between(*span_s)
    rows = rows[rows[f"p_{classes[0]}"].notna()]  # a beat that the detector missed was not put to it
    if asked is not None and asked not in classes:
        raise InputError(f"Its task has no class {asked}.")
    if rows.empty:
        raise InputError("It has no item in this stretch.")
    stored = with_raw_outputs(rows)[[f"p_{name}" for name in classes]].to_numpy()
    inputs = _inputs(model, corpus, rows["start_s"].to_numpy())
    outputs = model.fitted.predict(inputs)
    if model.per_recording:
        _, outputs, _ = pool_windows(inputs.record, outputs, getattr(model.transform, "aggregate", "mean"))
    if not np.allclose(outputs, stored, atol=_ROUNDING):
        raise InputError("It does not give its stored answer again, so the record or the code has changed since.")

    targets = [asked or _surest_answer(row, classes) for _, row in rows.iterrows()]
    first, last = (round(seconds * model.fs) for seconds in span_s)
    total, covered = np.zeros((inputs.store.lengths[0], len(model.leads))), np.zeros(inputs.store.lengths[0])
    for index, (start, length) in enumerate(zip(inputs.start, inputs.length, strict=True)):
        if start < last and start + length > first:
            target = classes.index(targets[0 if model.per_recording else index])
            falls = saliency(model.fitted, inputs, index, target, model.task.multi_label)
            total[start : start + length] += falls[:length]
            covered[start : start + length] += 1
    mean = total / np.maximum(covered, 1)[:, None]
    answer = targets[0] if model.per_recording else asked
    return Looked(mean[first:last], model.fs, corpus.recordings[0].leads, answer)


def classes_in(text: str) -> list[str]:
    """The classes of a stored `label` or `predicted`."""
    return [name for name in text.split(LABEL_SEPARATOR) if name]


def _surest_answer(row: pd.Series, classes: Sequence[str]) -> str:
    return max(classes_in(row["predicted"]) or classes, key=lambda name: row[f"p_{name}"])


def _inputs(model: SegmentModel, corpus: Corpus, start_s: np.ndarray) -> Inputs:
    """The segments of some items, as the fold made them."""
    transform, duration_s = model.transform, corpus.recordings[0].duration_s
    if model.per_recording and isinstance(transform, Windows) and duration_s >= transform.duration_s:
        start_s = transform.starts(duration_s)
    store, samples = load_store(corpus, model.fs, model.preprocess), samples_in(transform.duration_s, model.fs)
    record = np.zeros(len(start_s), np.int32)
    start, length = store.locate(record, start_s, np.minimum(start_s + transform.duration_s, duration_s), samples)
    beats = None
    if model.context:
        annotated = isinstance(transform, Beats) and transform.peaks == "annotated"
        beats = load_table(corpus, store, model.context.layout(transform, model.fs), annotated)
    return Inputs(store, record, start, length, samples, model.scale or bool(transform.standardise), beats)


def _scored_rows(experiment: StoredExperiment) -> Iterator[tuple[str, StoredFold, pd.DataFrame]]:
    folds = experiment.folds()
    yield from (("test", fold, fold.predictions("test")) for fold in folds)
    if names := [each["name"] for each in experiment.manifest.get("external", ())]:
        tables = ((fold, fold.table(EXTERNAL_FILE)) for fold in folds if fold.external_sets())
        yield from (("external", fold, rows[rows["dataset"].isin(names)]) for fold, rows in tables)
    yield from (("val", fold, fold.predictions("val")) for fold in folds)


def _full_names(rows: pd.DataFrame, manifest: Mapping[str, Any]) -> pd.Series:
    """As "dataset/record", which is how an experiment on several datasets stores them."""
    records, datasets = rows["record"].astype(str), manifest["data"]["datasets"]
    if "dataset" in rows:
        return rows["dataset"].astype(str) + "/" + records
    return records if len(datasets) > 1 else f"{datasets[0]['name']}/" + records


def _matching(record: str, rows: pd.DataFrame, manifest: Mapping[str, Any]) -> list[str]:
    """The full names that end as `record` does, or failing that, as another spelling of it: 7 for 00007."""
    names = list(_full_names(rows, manifest).unique())
    exact = [name for name in names if f"/{name}".endswith(f"/{record}")]
    return exact or [name for name in names if spelling_key(name.rpartition("/")[2]) == spelling_key(record)]


def _rebuilt(settings: Mapping[str, Any], own_classes: Sequence[Any]) -> Dataset:
    """A dataset from a manifest. Its name is looked up, and never imported."""
    own = {cls.name: cls for cls in own_classes if isinstance(cls, type) and issubclass(cls, Dataset)}
    cls = own.get(settings["name"]) or DATASETS.get(settings["name"])
    if cls is None:
        raise InputError(
            f"The dataset {settings['name']} is one of yours, and ecgdl never runs stored code. Add --code "
            "FILE.py:CLASS, or in Python, pass the dataset itself."
        )
    base = Dataset if cls.name in own else None
    taken = {*parameters_of(cls)[0], *optional_parameters(base)}
    given = {key: value for key, value in settings.items() if key in taken and value is not None}
    return construct(cls, given, cls.name, {Dataset: lambda part: _rebuilt(part, own_classes)}, base)
