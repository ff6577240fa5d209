"""Rebuild the beat model that comes with ecgdl, and the scores of its card.

    python experiments/beat_model/build.py

That model's patients come from both DS1 and DS2, so a twin that saw DS1 alone is scored on DS2.
Both are scored through `predict`.
"""

import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecgdl import Study
from ecgdl._support.paths import BEAT_MODEL
from ecgdl.datasets import DATASETS, Annotation, Dataset, Signal
from ecgdl.errors import EcgdlWarning
from ecgdl.evaluation.detected_beats import UNSCORED, count_detected_beats
from ecgdl.evaluation.statistics import f1_intervals
from ecgdl.inference import TrainedModel, export, load_model, train
from ecgdl.inference.onnx_network import ONNX_FILE
from ecgdl.models import ContextNet
from ecgdl.processing.resample import resample
from ecgdl.report.formats import Cell, Table, interval
from ecgdl.transforms import Beats

(CONTEXTNET,) = Study.from_config("mitdb-contextnet").experiments
MITDB = CONTEXTNET.dataset
_SPLIT = MITDB.holdout_split()
DS1, DS2 = sorted([*_SPLIT.train, *_SPLIT.val]), list(_SPLIT.test)


class EachLead(Dataset):
    """MIT-BIH, with each of a record's two leads as a record of the same patient."""

    name, title, licence, citation, vocabulary = MITDB.name, MITDB.title, MITDB.licence, MITDB.citation, "wfdb"

    def __init__(self, chosen: Sequence[str]) -> None:
        super().__init__()
        self.chosen = list(chosen)

    def records(self) -> list[str]:
        return [f"{record}-{rank}" for record in self.chosen for rank in (0, 1)]

    def get_signal(self, record: str) -> Signal:
        return lead_of(MITDB, record[:-2], int(record[-1]))

    def get_annotation(self, record: str) -> Annotation:
        return MITDB.get_annotation(record[:-2])

    def get_patient(self, record: str) -> str:
        return MITDB.get_patient(record[:-2])


def lead_of(dataset: Dataset, record: str, rank: int) -> Signal:
    """The database's usual lead for rank 0, and the other one for rank 1."""
    signal = dataset.get_signal(record)
    column = (dataset.select_leads(record, signal.leads)[0][0] + rank) % 2
    return Signal(signal.signal_mv[:, [column]], signal.fs, [signal.leads[column]])


def trained(records: Sequence[str], folder: Path | str) -> TrainedModel:
    """The settings of mitdb-contextnet, on detected peaks, and twice as long for twice the leads."""
    experiment = replace(
        CONTEXTNET,
        dataset=EachLead(records),
        transform=Beats(2.4, peaks="detected"),
        classifier=ContextNet(simulated_records=600),
        training=replace(CONTEXTNET.training, epochs=20),
    )
    saved = train(experiment, folder, overwrite=True)
    export(saved, saved / ONNX_FILE)  # so that `predict` runs it without Keras
    return load_model(saved)


def counts(model: TrainedModel, dataset: Dataset, record: str, rank: int, sign: int, fs: float | None) -> np.ndarray:
    """(classes, 3) counts for one record."""
    signal, annotation = lead_of(dataset, record, rank), dataset.get_annotation(record)
    fs = fs or signal.fs
    prediction = model.predict(sign * resample(signal.signal_mv, signal.fs, fs), fs=fs)
    types = dataset.label_types(annotation.beat_labels)
    indices = [model.task.class_index(types[label] or label) for label in annotation.beat_labels]
    true_classes = np.array([UNSCORED if index is None else index for index in indices])
    true_samples = np.rint(annotation.beat_samples * fs / signal.fs)
    return count_detected_beats(true_samples, true_classes, prediction.samples, prediction.chosen, fs)


def main() -> None:
    warnings.simplefilter("ignore", EcgdlWarning)
    with tempfile.TemporaryDirectory() as folder:
        twin = trained(DS1, folder)
    bundled, svdb = trained(MITDB.records(), BEAT_MODEL), DATASETS["svdb"]()
    on_ds2, on_svdb = ("Twin", twin, MITDB, DS2), ("Bundled", bundled, svdb, svdb.records())
    trials = {
        "DS2, MLII": (*on_ds2, 0, 1, None),
        "DS2, MLII inverted": (*on_ds2, 0, -1, None),
        "DS2, MLII at 100 Hz": (*on_ds2, 0, 1, 100),
        "DS2, MLII at 500 Hz": (*on_ds2, 0, 1, 500),
        "DS2, second lead (V1, V2 or V5)": (*on_ds2, 1, 1, None),
        "svdb at 128 Hz, first lead": (*on_svdb, 0, 1, None),
        "svdb at 128 Hz, second lead": (*on_svdb, 1, 1, None),
    }
    rows = []
    for title, (name, model, dataset, records, *changes) in trials.items():
        macro, classes = f1_intervals(np.stack([counts(model, dataset, one, *changes) for one in records])[:, None])
        scores = [Cell(interval(score.value, score.low, score.high)) for score in (macro, *classes)]
        rows.append([name, title, Cell(str(len(records))), *scores])
    header = ["Model", "Test", "Records", "Macro F1", *bundled.task.classes]
    notes = [
        "F1 of all beats together, with a 95% interval from a bootstrap over patients. Peaks are detected, and "
        "missed, unlabelled and false beats count against the model. Beats outside the three classes are not scored.",
        "The twin was made in the same way from DS1 alone. One person is in both DS1 and DS2.",
    ]
    table = Table("scores", "The beat model on records it has not seen", header, rows, pd.DataFrame(), notes)
    (BEAT_MODEL / "scores.md").write_text(table.markdown(), encoding="utf-8")
    print(table.text())


if __name__ == "__main__":
    main()
