from dataclasses import replace

import numpy as np
import pytest

from ecgdl import Experiment
from ecgdl.datasets import Synthetic
from ecgdl.errors import InputError
from ecgdl.models import FitSetup, XGBoost
from ecgdl.models.classifiers import xgboost as module
from ecgdl.processing.features import ecg_features

pytest.importorskip("xgboost")


@pytest.fixture(scope="module")
def examples():
    plan = Experiment(Synthetic(patients=120, level="recording"), "rhythm-reduced", "sequence12s", "xgboost").plan()
    return [plan.part(indices).examples for indices in np.split(np.arange(120), [70, 90])]


def fitted(examples, classes="abc", **settings):
    return XGBoost(trees=40, learning_rate=0.3).fit(*examples[:2], FitSetup(classes=classes, **settings))


@pytest.mark.parametrize("multi_label", [False, True])
def test_it_learns_rhythms_from_rr_intervals_and_loads_again(examples, tmp_path, multi_label):
    model, test = fitted(examples, multi_label=multi_label), examples[2]
    probabilities = model.predict(test.inputs)
    assert (probabilities.argmax(axis=1) == test.labels).mean() > test.targets.mean(axis=0).max() + 0.2
    importances = model.info()["importances"]
    assert sum(importances.values()) == pytest.approx(1)
    assert max(importances, key=importances.get).startswith(("rr_", "qrs_count", "ventricular_rate"))
    model.save(tmp_path)
    np.testing.assert_array_equal(module.XGBoostModel.load(tmp_path, ["II"]).predict(test.inputs), probabilities)
    np.testing.assert_array_equal(fitted(examples, multi_label=multi_label).predict(test.inputs), probabilities)
    assert model.predict(test.inputs.select(np.arange(0))).shape == (0, 3)


def test_a_class_that_training_lacks_keeps_its_column(examples):
    wider = [replace(part, targets=np.pad(part.targets, ((0, 0), (1, 0)))) for part in examples]
    probabilities = fitted(wider, "zabc").predict(examples[2].inputs)
    assert probabilities.shape == (30, 4) and 0 not in probabilities.argmax(axis=1)


def test_features_are_measured_once_without_padding_and_never_stale(examples, monkeypatch):
    inputs = examples[2].inputs.select(np.arange(3))
    first = module.feature_matrix(inputs)
    alone = ecg_features(inputs.store.signal(inputs.record[0]), inputs.fs, inputs.leads, inputs.metadata(0))
    np.testing.assert_array_equal(first[0], np.float32(list(alone.values())))
    monkeypatch.setattr(module, "signal_features", lambda *_: np.zeros(first.shape[1] - 2))
    older = replace(inputs, store=replace(inputs.store, metadata=[{"age": 99}] * 120))
    np.testing.assert_array_equal(module.feature_matrix(older)[:, 2:], first[:, 2:])
    assert (module.feature_matrix(older)[:, 0] == 99).all()
    assert not module.feature_matrix(replace(inputs, start=inputs.start + 1, length=inputs.length - 1))[:, 2:].any()


def test_bad_settings_are_refused():
    with pytest.raises(InputError, match="depth must be"):
        XGBoost(depth=0).check(2500, 1, False)
