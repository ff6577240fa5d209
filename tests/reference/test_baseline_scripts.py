"""The scripts that train the bundled rows, and the folds of bench-beats."""

import importlib
from collections import Counter

import numpy as np
import pytest

from ecgdl import Study
from ecgdl.datasets import Combined, MITBIHArrhythmia, MITBIHSupraventricular
from tests.doc_blocks import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments/baselines")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    return importlib.import_module


def listed_folds():
    (experiment,) = Study.from_config("bench-beats").experiments
    return [list(patients) for patients in experiment.evaluation.patients]


@pytest.mark.slow
def test_every_bundled_row_belongs_to_one_baseline_of_the_queue(script):
    train = script("train")
    manifests = train.stored_manifests()
    owners = Counter(folder for baseline in train.BASELINES for folder in baseline.rows(manifests))
    assert owners == dict.fromkeys(manifests, 1)
    assert len({baseline.name for baseline in train.BASELINES}) == len(train.BASELINES)


def test_each_fold_of_bench_beats_has_its_share_of_both_sources():
    sizes = [Counter(patient.partition("/")[0] for patient in fold) for fold in listed_folds()]
    assert sum(sizes, Counter()) == {"mitdb": 47, "svdb": 78}
    assert all(size["mitdb"] in (4, 5) and size["svdb"] in (7, 8) for size in sizes)


def test_those_folds_are_what_the_labels_give(script, real_data):
    if not (real_data / "svdb-78").is_dir():
        pytest.skip("it needs the whole of svdb")
    dataset = Combined([MITBIHArrhythmia(real_data / "mitdb"), MITBIHSupraventricular(real_data / "svdb-78")])
    assert script("beat_folds").patient_lists(dataset) == listed_folds()

    beats = script("beat_folds").beats_of_patients(dataset)
    assert sum(beats.values()).tolist() == [90_631 + 162_339, 2_781 + 12_198, 7_236 + 9_943]
    carriers = np.array([sum(beats[patient] > 0 for patient in fold) for fold in listed_folds()])
    assert set(carriers[:, 1:].ravel()) == {10, 11}
