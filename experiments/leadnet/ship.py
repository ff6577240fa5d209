"""Make the model that comes with ecgdl as ecgdl-leadnet, from the very fold that gave its stored score.

    python experiments/leadnet/ship.py [--work results/baselines]

`python experiments/baselines/train.py ptbxl-leadnet-all seed0` must have left its run in the work folder. The data
root must hold ptbxl and arr10000, on which the model is then scored through `predict`.
"""

import argparse
import hashlib
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from ecgdl._support.paths import LABEL_DICTIONARY, LEADNET_MODEL
from ecgdl.datasets import DATASETS, PTBXL, Dataset
from ecgdl.errors import DamagedRecord
from ecgdl.inference import export, load_model
from ecgdl.inference.onnx_network import ONNX_FILE
from ecgdl.inference.provenance import TRAINED_ON_FILE, TrainedOn, public_mark
from ecgdl.inference.saved import lowest_format, open_saved, save
from ecgdl.processing.leads import rhythm_lead
from ecgdl.processing.marks import Patterns, turn_marks
from ecgdl.report.formats import Cell, Table, number

RUN = "ptbxl-leadnet-all-leadnet-seed0"
# The best F1 of two or three validation cases can lie at a probability of 0.001, which makes healthy people ill.
LEAST_THRESHOLD = 0.1
ELSEWHERE = ("AFIB", "AFLT", "SBRAD", "STACH", "1AVB", "CLBBB", "CRBBB", "PAC", "PVC")  # arr10000 labels these too


def marks_of(patients: Collection[str]) -> TrainedOn:
    """Of their names, and of lead II of each of their records. Those of all leads would outweigh the network."""
    dataset = PTBXL(fs=100)
    marks, patterns = {public_mark(dataset, patient) for patient in patients}, []
    for record in dataset.records():
        if dataset.get_patient(record) in patients:
            signal = dataset.get_signal(record)
            lead_mv = signal.signal_mv[:, rhythm_lead(signal.leads)]
            marks.update(turn_marks(lead_mv[:, None]))
            patterns.append(Patterns.of(lead_mv, signal.fs).spread(1))
    return TrainedOn(frozenset(marks), patterns=np.concatenate(patterns))


def score_table(title: str, dataset: Dataset, records: Sequence[str], statements: Sequence[str] | None = None) -> Table:
    """Of `predict`'s answers for whole recordings. One that it cannot read is left out."""
    model, truth, probabilities = load_model(LEADNET_MODEL), [], []
    for record in records:
        try:
            prediction = model.predict(dataset.get_signal(record))
        except DamagedRecord:
            continue
        if prediction.recording_probabilities:
            types = set(dataset.label_types(dataset.get_annotation(record).labels).values())
            truth.append([not types.isdisjoint(own) for own in model.task.types])
            probabilities.append(list(prediction.recording_probabilities.values()))
    meanings = pd.read_csv(LABEL_DICTIONARY).query("dataset == 'ptbxl'").set_index("label").description
    columns = zip(model.task.classes, np.transpose(truth), np.transpose(probabilities), model.thresholds, strict=True)
    rows, aucs = [], []
    for name, is_true, probability, threshold in columns:
        if name in (statements or model.task.classes):
            is_called = probability >= threshold
            aucs.append(roc_auc_score(is_true, probability))
            ratios = [aucs[-1], is_called[is_true].mean(), is_true[is_called].mean()]
            rows.append([name, meanings[name], Cell(f"{is_true.sum():,}"), *(Cell(number(each, 2)) for each in ratios)])
    title += (
        f": a macro AUC of {np.mean(aucs):.3f}, in the {len(truth):,} of {len(records):,} records that were labelled"
    )
    return Table("scores", title, ["Statement", "Meaning", "Records", "AUC", "Se", "+P"], rows, pd.DataFrame(), [])


def write_scores() -> None:
    ptbxl, chapman = PTBXL(fs=100), DATASETS["arr10000"]()
    fold_10 = [record for record in ptbxl.records() if ptbxl.get_metadata(record)["fold"] == 10]
    parts = [
        "# Scores of ecgdl-leadnet\n",
        "Written by `python experiments/leadnet/ship.py`, from the answers of `predict` for whole recordings. "
        "Se and +P are at the model's own thresholds. Figures from a handful of records mean little.\n",
        score_table("Another hospital, Chapman-Shaoxing", chapman, chapman.records(), ELSEWHERE).markdown(),
        score_table("Fold 10 of PTB-XL", ptbxl, fold_10).markdown(),
    ]
    (LEADNET_MODEL / "scores.md").write_text("\n".join(parts), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("results/baselines"))
    warnings.simplefilter("ignore")
    (folder,) = (parser.parse_args().work / RUN).glob("experiments/*/fold-00")
    scored = open_saved(folder, ())
    split = scored.fold.fold.split()

    files = {name: (scored.folder / name).read_bytes() for name in scored.card.files}
    files[TRAINED_ON_FILE] = marks_of({*split["train"], *split["val"]}).content()
    card = scored.card
    card.format = lowest_format(False, card.scale is not None, card.calibration is not None)
    card.thresholds = [max(threshold, LEAST_THRESHOLD) for threshold in card.thresholds]
    card.files = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    save(LEADNET_MODEL, card, files)
    export(LEADNET_MODEL, LEADNET_MODEL / ONNX_FILE, overwrite=True)  # so that `predict` runs it without Keras
    write_scores()


if __name__ == "__main__":
    main()
