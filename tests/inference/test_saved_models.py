"""Saving and loading: a model comes back whole, and nothing stored with it is run."""

import json
import shutil
import warnings

import numpy as np
import pytest

from ecgdl import Experiment
from ecgdl.datasets import Synthetic
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.inference import load_model, train
from ecgdl.models import Majority

OWN_CODE = """
from dataclasses import dataclass
from ecgdl.models import Network
from ecgdl.processing import Step

class Plain(Network):
    def features(self, x):
        from keras import layers, ops
        return ops.max(layers.Conv1D(4, 9, strides=4, activation="relu")(x), axis=1)

class WithLambda(Network):
    def __init__(self, power=2):
        self.power = power

    def features(self, x):
        from keras import layers
        power = self.power
        return layers.Flatten()(layers.Lambda(lambda x: x**power, output_shape=x.shape[1:])(x))

@dataclass(frozen=True)
class Clip(Step):
    limit_mv: float = 1.0

    def apply_lead(self, lead_mv, fs):
        return lead_mv.clip(-self.limit_mv, self.limit_mv)
"""
SIGNAL = Synthetic(patients=1, duration_s=20, seed=9).get_signal("s000")


def experiment(classifier="majority", transform="beats0.72s", patients=4, **settings):
    dataset = Synthetic(patients=patients, duration_s=60)
    return Experiment(dataset, "form", transform, classifier, training={"epochs": 1}, **settings)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return train(experiment(preprocess=[{"name": "notch", "hz": 60}]), tmp_path_factory.mktemp("model"), jobs=0)


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN_CODE)
    return tmp_path / "own.py"


def test_every_patient_and_segment_is_used_and_the_settings_come_back(saved):
    detected = {"name": "beats0.72s", "peaks": "detected"}
    model, plan = load_model(saved), experiment(transform=detected, evaluation="leave-one-patient-out").plan()
    counts = model.about["class_counts"]
    assert {name: counts["train"][name] + counts["val"][name] for name in counts["val"]} == plan.segments.class_counts()
    assert model.about["patients"] == {"train": 3, "val": 1}
    assert (model.task, model.transform, model.fs, model.leads) == (plan.task, plan.transform, 250, ["II"])
    assert [(step.name, step.hz) for step in model.preprocess] == [("notch", 60)]


def test_one_patient_is_enough(tmp_path):
    assert load_model(train(experiment(patients=1), tmp_path, jobs=0)).about["patients"] == {
        "train": 1,
        "val": 1,
    }


def test_an_own_network_of_standard_layers_loads_without_its_file(own, tmp_path):
    folder = train(experiment(f"{own}:Plain"), tmp_path / "model", jobs=0)
    own.unlink()
    probabilities = load_model(folder).predict(SIGNAL).probabilities
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert len(np.unique(probabilities, axis=0)) == len(probabilities) > 10


def test_own_layers_and_steps_need_their_classes(own, tmp_path):
    parts = {"name": f"{own}:WithLambda", "power": 3}, {"name": f"{own}:Clip", "limit_mv": 0.5}
    with pytest.warns(EcgdlWarning, match="depends on code of yours"):
        folder = train(experiment(parts[0], preprocess=[parts[1]]), tmp_path / "model", jobs=0)
    with pytest.raises(InputError, match=r"--code FILE\.py:Clip --code FILE\.py:WithLambda"):
        load_model(folder)
    code = [f"{own}:Clip", f"{own}:WithLambda"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", EcgdlWarning)
        first, second = load_model(folder, code), load_model(folder, code)
    assert first.preprocess[0].limit_mv == 0.5
    # Fresh random weights would differ.
    np.testing.assert_array_equal(first.predict(SIGNAL).probabilities, second.predict(SIGNAL).probabilities)

    own.write_text(OWN_CODE.replace("-self.limit_mv", "0"))
    with pytest.warns(EcgdlWarning, match="Clip differs"):
        load_model(folder, code)
    edit(folder, preprocess=[], classifier={"name": "network", "settings": {}})
    with pytest.raises(InputError, match=r"code of its own \(Lambda\)"):
        load_model(folder)


def edit(folder, **changes):
    card = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(card | changes))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda folder: edit(folder, format=99), "format 99.*Upgrade ecgdl"),
        (lambda folder: edit(folder, fs="fast"), "damaged at fs"),
        (lambda folder: edit(folder, thresholds=[0.5]), "threshold for each class"),
        (lambda folder: edit(folder, files={"../other": "0"}), "damaged at files"),
        (lambda folder: edit(folder, preprocess=[{"name": "own.py:Clip", "settings": {}}]), "does not know"),
        (lambda folder: (folder / "model.json").write_text("{"), "is damaged"),
        (
            lambda folder: (folder / "shares.json").write_text("[1, 0, 0]"),
            r"shares\.json is missing or damaged",
        ),
        (lambda folder: (folder / "model.json").unlink(), "ecgdl train"),
    ],
)
def test_a_damaged_model_is_refused(saved, tmp_path, spoil, words):
    folder = shutil.copytree(saved, tmp_path / "model")
    spoil(folder)
    with pytest.raises(InputError, match=words):
        load_model(folder)


def test_training_replaces_a_model_but_nothing_else(saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "model")
    (folder / "notes.txt").write_text("mine")
    train(experiment(transform="windows2.5s"), folder, jobs=0, overwrite=True)
    assert load_model(folder).transform.name == "windows2.5s"
    assert (folder / "notes.txt").read_text() == "mine"
    for place, words in (
        (tmp_path, "already holds other files"),
        (folder / "notes.txt", "A model is a folder"),
    ):
        with pytest.raises(InputError, match=words):
            train(experiment(), place)


def test_what_could_not_be_used_later_is_refused_before_training(tmp_path):
    class Own(Majority):
        def fit(self, train, val, setup):
            raise AssertionError

    with pytest.raises(InputError, match="fit method of its own"):
        train(experiment(Own()), tmp_path)
    with pytest.raises(InputError, match="needs annotations"):
        train(experiment(transform="episodes10s"), tmp_path)
