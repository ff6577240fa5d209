"""Saved models and exports give recalibrated probabilities, and the answers that they would give without.

tests/stored/format-4 is a saved model with a calibration, from `make.py tests/stored/format-4 recalibrated`.
"""

import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from ecgdl import load_model, train
from ecgdl.datasets import Synthetic
from ecgdl.evaluation.recalibration import Calibration
from ecgdl.inference.conversion import Converted, recalibrated
from ecgdl.inference.onnx_network import OnnxNetwork
from ecgdl.models import Inputs
from ecgdl.runs.readout import Recalibration
from tests.toys import small_experiment

STORED = Path(__file__).parent.parent / "stored" / "format-4"


@pytest.mark.slow
@pytest.mark.parametrize("multi_label", [False, True])
def test_train_saves_the_recalibration_and_it_changes_no_label(tmp_path, monkeypatch, multi_label):
    pytest.importorskip("xgboost")
    experiment = small_experiment(
        task={"name": "form", "multi_label": multi_label},
        classifier={"name": "xgboost", "trees": 3},
        training={"class_weights": "balanced"},
        thresholds={"sensitivity": 0.9},
    )
    signal = Synthetic(patients=1, duration_s=60, fs=100, seed=3).get_signal("s000")
    prediction = load_model(train(experiment, tmp_path / "with", jobs=0)).predict(signal)
    monkeypatch.setattr(Recalibration, "of", lambda *_: None)
    plain = load_model(train(experiment, tmp_path / "without", jobs=0)).predict(signal)

    assert (prediction.chosen == plain.chosen).all()
    assert prediction.probabilities[:, 1:].sum() < 0.7 * plain.probabilities[:, 1:].sum()


@pytest.mark.parametrize("multi_label", [False, True])
def test_an_export_gives_the_probabilities_and_predict_gets_the_outputs_back(multi_label):
    onnx = pytest.importorskip("onnx")
    calibration = Calibration([1.5, 0.7, 1] if multi_label else [0.8] * 3, [0.5, -2, -4])
    model = onnx.parser.parse_model(
        f"""<ir_version: 8, opset_import: ["" : 17]>
        sums (float[batch, 20, 3] signal) => (float[batch, 3] probabilities) {{
            means = ReduceMean<axes=[1], keepdims=0>(signal)
            probabilities = {"Sigmoid" if multi_label else "Softmax"}(means)
        }}"""
    )
    onnx.helper.set_model_props(
        model, {"calibration": json.dumps(asdict(calibration)), "multi_label": json.dumps(multi_label)}
    )
    plain = Converted(model.SerializeToString(), 0)
    exported = OnnxNetwork(recalibrated(plain, calibration, multi_label).content)

    plan = small_experiment().plan()
    signal_mv = np.repeat(np.random.default_rng(0).normal(0, 3, (50, 3)), 20, axis=0).astype(np.float32)
    store = replace(plan.store, source=signal_mv, lengths=np.array([1000]), leads=["I", "II", "III"])
    inputs = Inputs(store, np.zeros(50, int), np.arange(50) * 20, np.full(50, 20), 20, standardise=False)
    batch = [inputs.batch(slice(None))]
    outputs = OnnxNetwork(plain.content).run(batch)
    np.testing.assert_allclose(exported.run(batch), calibration.apply(outputs, multi_label), atol=1e-6)
    np.testing.assert_allclose(exported.predict(inputs), outputs, atol=1e-4)


def test_a_stored_model_with_a_calibration_gives_the_same_probabilities():
    pytest.importorskip("xgboost")
    expected = json.loads((STORED / "answers.json").read_bytes())["recalibrated"]
    model = load_model(STORED / "models" / "recalibrated")
    assert model.calibration
    np.testing.assert_allclose(
        model.predict(STORED / "unseen/s006.hea").probabilities, expected["probabilities"], atol=1e-4
    )
