"""Nothing that a user's files set aside for testing is trained on, and no spelling makes two people of one."""

import numpy as np
import pytest

from ecgdl import Experiment
from ecgdl.datasets import BeatRowsDataset, Dataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.runs.storage import RunFolder

RANDOM = np.random.default_rng(0)
WAVES = RANDOM.normal(0, 0.05, (36, 90)).cumsum(axis=1)


@pytest.fixture
def folder(tmp_path):
    rows = np.column_stack([WAVES, np.arange(36) % 2])
    np.savetxt(tmp_path / "mitbih_train.csv", rows[:24], delimiter=",")
    np.savetxt(tmp_path / "mitbih_test.csv", rows[24:], delimiter=",")
    return tmp_path


def rows_in_folds(dataset, **settings):
    """For each part of the folds, how many different rows of the train and of the test file it ever has."""
    plan = Experiment(dataset, "labels", "sequence0.72s", "majority", **settings).plan()
    names = np.array([recording.name for recording in plan.corpus.recordings])[plan.segments.record]
    counts = {}
    for part in ("train", "val", "test"):
        seen = {name for fold in plan.folds() for name in names[fold.parts()[part]]}
        counts[part] = tuple(sum(file in name for name in seen) for file in ("train", "test"))
    return counts


def test_by_default_the_test_file_is_scored_and_never_trained_on(folder):
    counts = rows_in_folds(BeatRowsDataset(folder, fs=125))
    assert counts["test"] == (0, 12)
    assert np.add(counts["train"], counts["val"]).tolist() == [24, 0]


@pytest.mark.parametrize("scheme", [{"name": "inter-patient", "folds": 3}, "leave-one-patient-out"])
def test_cross_validation_stays_out_of_the_test_file(folder, scheme):
    counts = rows_in_folds(BeatRowsDataset(folder, fs=125), evaluation=scheme)
    assert (counts["train"], counts["val"][1], counts["test"]) == ((24, 0), 0, (24, 0))


def test_the_holdout_stays_in_the_tables_when_cross_validation_follows(folder, tmp_path_factory):
    run = RunFolder(tmp_path_factory.mktemp("run"))
    for scheme in ("holdout", {"name": "inter-patient", "folds": 3}):
        experiment = Experiment(
            BeatRowsDataset(folder, fs=125), "labels", "sequence0.72s", "majority", evaluation=scheme
        )
        experiment.run(run.path, jobs=0, report=False)
    assert [stored.manifest["folds"] for stored in run.experiments()] == [1, 3]


def test_the_files_can_be_pooled(folder):
    assert rows_in_folds(BeatRowsDataset(folder, fs=125, pooled=True))["test"] == (24, 12)


def test_a_patient_in_both_files_is_not_trained_on(tmp_path):
    header = ",".join(["MRN", *(f"t{sample}" for sample in range(90)), "label"])
    rows = np.column_stack([np.arange(36) // 5, WAVES, np.arange(36) % 2])  # patient 4 has the rows 20 to 24
    np.savetxt(tmp_path / "train.csv", rows[:24], delimiter=",", header=header, comments="")
    np.savetxt(tmp_path / "test.csv", rows[24:], delimiter=",", header=header, comments="")
    counts = rows_in_folds(BeatRowsDataset(tmp_path, fs=125))
    assert np.add(counts["train"], counts["val"]).tolist() == [20, 0] and counts["test"] == (0, 12)


def test_case_punctuation_and_leading_zeros_make_no_new_patient():
    patients = ["P01", "p-1 ", "7", "007", "7.0", "1-11", "11-1", "70", "+", "*"]
    corpus = load_corpus(Dataset.from_arrays(WAVES[:10], ["a", "b"] * 5, 125, patients=patients))
    expected = ["P01", "P01", "7", "7", "7", "1-11", "11-1", "70", "+", "*"]
    assert [recording.patient for recording in corpus.recordings] == expected
