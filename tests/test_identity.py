"""Whatever affects a result changes the experiment's name, and nothing else does."""

import logging
import shutil

import numpy as np
import pytest

from ecgdl import Study, Training
from ecgdl.datasets import Annotation, Synthetic
from ecgdl.labels import Task
from tests.toys import Given, noise, small_experiment

CHANGES = {
    "seed": {"seed": 1},
    "epochs": {"training": Training(epochs=5)},
    "class weights": {"training": Training(class_weights="sqrt")},
    "data": {"dataset": Synthetic(patients=8, duration_s=40, fs=100, seed=1)},
    "lead": {"dataset": Synthetic(patients=8, duration_s=40, fs=100, lead="V1")},
    "label map": {"dataset": Synthetic(patients=8, duration_s=40, fs=100, label_map={"A": "PVC"})},
    "task": {"task": Task("form", ("N", "SVEB", "VEB"), (("N",), ("PAC",), ("PVC",)))},
    "standardise": {"transform": {"name": "beats0.72s", "standardise": False}},
    "folds": {"evaluation": {"name": "inter-patient", "folds": 5}},
    "preprocess": {"preprocess": ["notch"], "dataset": Synthetic(patients=8, duration_s=40)},
    "no preprocess": {"dataset": Synthetic(patients=8, duration_s=40)},
    "rate": {"classifier": {"name": "cnn", "fs": 250}},
    "default rate": {"classifier": "cnn"},
    "engine": {"engine": {"kernels": "native"}},
    "nothing": {},
}

USER_CODE = """
from ecgdl.models import Network
import logging
import {helper}
import {helper}_whole

log = logging.getLogger(__name__)
WIDTH = 8

def block(x):
    return x * 2

class Base(Network):
    depth = 1

class Mine(Base):
    def __init__(self, rate=0.5):
        self._rate = rate

    def features(self, x):
        import {helper}_late
        from {helper}_folder.inner import f
        log.info(getattr({helper}_whole, "pick")())
        return [{helper}.scale(block(x)) + WIDTH for _ in range(3)]

def unrelated():
    return 1
"""


def test_every_change_gives_another_experiment():
    names = {change: small_experiment(**parts).plan().name for change, parts in CHANGES.items()}
    assert len(set(names.values())) == len(CHANGES)
    assert small_experiment().plan().name == names["nothing"]
    assert small_experiment(classifier={"name": "cnn", "fs": 360.0}).plan().name == names["default rate"]


def test_one_sample_one_label_or_one_patient_counts():
    def name(sample=0.0, label="V", patient="x"):
        beats = Annotation([100, 200, 290], ["N", "V", label])
        content = {str(index): (np.append(noise(3, index), sample), beats) for index in range(5)}
        return small_experiment(dataset=Given(content, {"0": patient})).plan().name

    assert len({name(), name(sample=1e-3), name(label="N"), name(patient="y")}) == 4


def user_experiment(folder, monkeypatch, old="", new=""):
    """The name of an experiment on USER_CODE, with `old` replaced in all its files."""
    import sys

    folder.mkdir()
    monkeypatch.setattr(sys, "path", list(sys.path))
    for module in ("helping", "helping_whole"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    logging.getLogger(f"another logger, {folder.name}")
    (folder / "helping_folder").mkdir()
    files = {
        "nets.py": USER_CODE.format(helper="helping"),
        "helping.py": "def scale(x):\n    return x / 7\n",
        "helping_late.py": "import helping_later\nLATE = 11\n",
        "helping_later.py": "LATER = 21\n",
        "helping_whole.py": "def pick():\n    return 31\n",
        "helping_folder/inner.py": "from .deep import f\n",
        "helping_folder/deep.py": "f = 41\n",
        "study.yaml": "dataset: {name: synthetic, patients: 10, duration_s: 20}\ntask: form\n"
        "transform: beats1s\nmodel: nets.py:Mine\n",
    }
    assert not old or any(old in text for text in files.values())
    for name, text in files.items():
        (folder / name).write_text(text.replace(old, new) if old else text)
    name = Study.from_config(folder / "study.yaml").plan()[0].name
    sys.path.remove(str(folder))
    return name


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("range(3)", "range(4)", False),
        ("WIDTH = 8", "WIDTH = 9", False),
        ("x * 2", "x + 2", False),
        ("depth = 1", "depth = 2", False),
        ("rate=0.5", "rate=0.6", False),
        ("x / 7", "x / 8", False),
        ("LATE = 11", "LATE = 12", False),
        ("LATER = 21", "LATER = 22", False),
        ("return 31", "return 32", False),
        ("f = 41", "f = 42", False),
        ("return 1", "return 2", True),
        ("WIDTH = 8", "# a comment\nWIDTH = 8", True),
    ],
)
def test_edits_to_a_users_code(tmp_path, monkeypatch, old, new, same):
    before = user_experiment(tmp_path / "before", monkeypatch)
    assert (user_experiment(tmp_path / "after", monkeypatch, old, new) == before) is same


def test_moving_the_data_changes_nothing(real_data, tmp_path):
    records = ["100", "106", "119", "200"]
    for record in records:
        for path in (real_data / "mitdb").glob(f"{record}.*"):
            shutil.copy(path, tmp_path)
    datasets = ({"name": "mitdb", "path": path, "records": records} for path in (real_data / "mitdb", tmp_path))
    assert len({small_experiment(dataset=dataset).plan().name for dataset in datasets}) == 1


@pytest.mark.parametrize(
    ("parts", "detects"),
    [
        ({}, False),
        ({"classifier": "contextnet"}, False),  # on annotated beats, its context comes from the annotation
        ({"classifier": {"name": "sklearn", "estimator": "GaussianNB"}}, False),
        ({"transform": {"name": "beats0.72s", "peaks": "detected"}}, True),
        ({"classifier": "contextnet", "transform": "windows2.5s"}, True),
        ({"classifier": "xgboost"}, True),
        ({"classifier": {"name": "sklearn", "estimator": "GaussianNB", "inputs": "features"}}, True),
    ],
)
def test_a_new_detector_renames_only_the_experiments_that_use_it(parts, detects, monkeypatch):
    if parts.get("classifier") == "xgboost":
        pytest.importorskip("xgboost")
    before = small_experiment(**parts).plan()
    monkeypatch.setattr("ecgdl.runs.identity.DETECTOR_VERSION", 99)
    assert (small_experiment(**parts).plan().name != before.name) == detects
    assert (before.identity.detector is not None) == detects
