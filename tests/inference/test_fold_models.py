"""A fold's model gives the answers that were scored, and can be exported, fine-tuned and probed."""

import importlib.util

import numpy as np
import pytest

from ecgdl import InputError, Study, train
from ecgdl.datasets import Dataset, Synthetic
from ecgdl.errors import EcgdlWarning
from ecgdl.evaluation import Holdout
from ecgdl.inference import export, load_model
from ecgdl.inference.onnx_network import OnnxNetwork
from ecgdl.runs.storage import StoredExperiment
from tests.isolation.conftest import own_file
from tests.toys import small_experiment

__all__ = ["own_file"]

pytestmark = pytest.mark.slow
needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")
PEOPLE = Synthetic(patients=16, level="recording", fs=100, lead="all")
TESTED = ["s000", "s001", "s002"]
STUDY = {
    "dataset": PEOPLE,
    "task": {"classes": {"sinus": "SINUS", "other": ["AFIB", "AFL", "SVTA", "STACH", "SBRAD"]}},
    "transform": {"name": "windows2.5s", "aggregate": "mean"},
    "evaluation": Holdout(test=TESTED, val=["s003", "s004", "s005"]),
    "training": {"epochs": 1, "batch_size": 16, "learning_rate": 1e-2},
}
MODULE = """
from torch import nn

class Mine(nn.Sequential):
    def __init__(self, leads, width=2):
        layers = [nn.Conv1d(leads, 3, 9, stride=8), nn.BatchNorm1d(3), nn.ReLU(), nn.Flatten(), nn.LazyLinear(width)]
        super().__init__(*layers)
"""


def assert_answers_as_scored(fold, code=()):
    model, rows = load_model(fold.folder, code), fold.raw_predictions("test").set_index("record")
    for record in TESTED:
        outputs = []
        with pytest.MonkeyPatch.context() as patch:
            predict = type(model.fitted).predict
            patch.setattr(type(model.fitted), "predict", lambda *both: outputs.append(predict(*both)) or outputs[-1])  # noqa: B023
            prediction = model.predict(PEOPLE.get_signal(record))
        scored = rows.loc[record]
        np.testing.assert_allclose(outputs[0].mean(axis=0), scored.filter(regex="^p_").astype(float), atol=1e-5)
        assert "|".join(prediction.recording_classes) == scored.predicted


@pytest.fixture(scope="module")
def fold(tmp_path_factory):
    network = {"name": "resnet", "widths": [4], "fs": 50}
    experiment = small_experiment(**STUDY, classifier=network, preprocess="bandpass")
    return experiment.run(tmp_path_factory.mktemp("run"), jobs=0, report=False).stored.folds()[0]


def test_a_keras_fold_with_its_steps_rate_and_scale(fold):
    assert "scale" in fold.info()
    assert_answers_as_scored(fold)


def test_a_recalibrated_fold_gives_its_stored_probabilities_and_thresholds(tmp_path):
    pytest.importorskip("xgboost")
    study = {**STUDY, "transform": "sequence10s", "training": {"class_weights": {"other": 5}}}
    study["task"] = {**STUDY["task"], "multi_label": True}
    experiment = small_experiment(**study, classifier={"name": "xgboost", "trees": 3})
    (fold,) = experiment.run(tmp_path, jobs=0, report=False).stored.folds()
    model = load_model(fold.folder / "model")
    assert "calibration" in fold.info()
    for row in fold.predictions("test").itertuples():
        known = PEOPLE.get_metadata(row.record)
        prediction = model.predict(PEOPLE.get_signal(row.record), **{key: known[key] for key in ("age", "sex")})
        np.testing.assert_allclose(prediction.probabilities[0], [row.p_sinus, row.p_other], atol=1e-6)
        assert "|".join(prediction.recording_classes) == row.predicted


@pytest.mark.parametrize("name", ["pretrained", "probe"])
def test_a_folds_model_is_tested_only_on_patients_whom_it_has_not_seen(fold, name):
    model = {"name": name, "path" if name == "pretrained" else "encoder": fold.folder}
    small_experiment(**STUDY, classifier=model).plan()
    on_its_validation = {**STUDY, "evaluation": Holdout(test=["s000", "s004"], val=["s001"])}
    with pytest.raises(InputError, match="trained on 1 of the patients that these folds test: s004"):
        small_experiment(**on_its_validation, classifier=model).plan()
    namesakes = Synthetic(patients=10, level="recording", fs=100, lead="all", seed=1)
    with pytest.raises(InputError, match="named like the test patients s004"):
        small_experiment(**{**on_its_validation, "dataset": namesakes}, classifier=model).plan()


@pytest.mark.parametrize("name", ["pretrained", "probe"])
def test_a_suspect_fold_is_refused_as_the_start_of_a_scored_model(fold, name, monkeypatch):
    monkeypatch.setattr(StoredExperiment, "suspect", "Folds shared a checkpoint.")
    model = {"name": name, "path" if name == "pretrained" else "encoder": fold.folder}
    with pytest.raises(InputError, match=r"whom it has seen is not known\. Folds shared a checkpoint"):
        small_experiment(**STUDY, classifier=model).plan()


def test_a_folds_model_knows_a_renamed_copy_of_its_training_data(fold):
    names = {f"ward-{number}": record for number, record in enumerate(PEOPLE.records())}
    signals = {name: 0.5 * PEOPLE.get_signal(record).signal_mv for name, record in names.items()}
    labels = dict(zip(names, [["SINUS"], ["AFIB"]] * 8, strict=True))
    leads = PEOPLE.get_signal("s000").leads
    copy = Dataset.from_arrays(signals, labels, 100, leads=leads, lead="all", name="ward", units="mV")
    model = {"name": "pretrained", "path": fold.folder}

    on_the_copy = {**STUDY, "dataset": copy, "evaluation": Holdout(test=["ward-0", "ward-9"], val=["ward-1"])}
    with pytest.raises(InputError, match="trained on 1 of the patients that these folds test: ward-9"):
        small_experiment(**on_the_copy, classifier=model).plan()
    loaded = load_model(fold.folder)
    assert [loaded.predict(PEOPLE.get_signal(name)).training_record for name in ("s000", "s009")] == [False, True]


def test_a_probe_of_a_fold_takes_its_features_as_they_were_trained(fold, tmp_path):
    import keras

    experiment = small_experiment(**STUDY, classifier={"name": "probe", "encoder": fold.folder}, train_share=0.8)
    (probed,) = experiment.run(tmp_path, jobs=0, report=False).stored.folds()
    network = keras.saving.load_model(fold.folder / "model" / "model.keras")
    plan = small_experiment(**STUDY, classifier={"name": "resnet", "fs": 50}, preprocess="bandpass").plan()
    (split,) = plan.folds()
    inputs = plan.part(split.test, plan.scale(split)).examples.inputs
    features = keras.Model(network.input, network.get_layer("logits").input)(inputs.batch(slice(None)))
    linear = np.load(probed.folder / "model" / "linear.npz")
    odds = np.exp(np.clip(features, *linear["limits"]) @ linear["weights"] + linear["bias"])
    expected = (odds / odds.sum(axis=1, keepdims=True)).reshape(len(TESTED), -1, 2).mean(axis=1)
    np.testing.assert_allclose(probed.raw_predictions("test").filter(regex="^p_"), expected, atol=1e-4)
    with pytest.raises(InputError, match="holds no model that ecgdl can load"):
        load_model(probed.folder)


@needs_torch
@pytest.mark.usefixtures("warm_workers")
@pytest.mark.parametrize("width", [2, 5], ids=["logits", "features"])
def test_a_pytorch_fold_is_predicted_exported_and_fine_tuned(own_file, tmp_path, width):
    own_file(MODULE)
    experiment = small_experiment(**STUDY, classifier={"name": "nets.py:Mine", "width": width})
    (fold,) = experiment.run(tmp_path / "run", jobs=1, report=False).stored.folds()
    with pytest.raises(InputError, match=r"add: --code FILE\.py:Mine"):
        load_model(fold.folder)
    assert_answers_as_scored(fold, ["nets.py:Mine"])

    if importlib.util.find_spec("tf2onnx"):
        exported = export(fold.folder, tmp_path / "mine.onnx", code=["nets.py:Mine"])
        assert exported.difference < 1e-5 and OnnxNetwork(exported.path.read_bytes()).output_shape == (2,)

    head = {"name": "pretrained", "path": fold.folder, "code": "nets.py:Mine", "train": "head"}
    (scores,) = Study([small_experiment(**STUDY, classifier=head)]).run(tmp_path / "tuned", report=False).scores()
    before, after = (np.load(each.folder / "model" / "weights.npz") for each in (fold, scores.stored.folds()[0]))
    assert all(np.array_equal(before[name], after[name]) for name in ("0.weight", "1.running_mean"))
    assert after["ecgdl_output.kernel"].shape == (5 if width == 5 else 93, 2)

    own_file(MODULE.replace("ReLU", "Tanh"))
    with pytest.warns(EcgdlWarning, match="Mine differs in code"):
        load_model(fold.folder, ["nets.py:Mine"])


@needs_torch
@pytest.mark.usefixtures("warm_workers")
def test_train_saves_a_pytorch_module_without_a_pickle(own_file, tmp_path, recwarn):
    folder = train(small_experiment(**STUDY, classifier=own_file(MODULE)), tmp_path / "model")
    assert {path.suffix for path in folder.iterdir()} == {".json", ".csv", ".npz"}
    prediction = load_model(folder, ["nets.py:Mine"]).predict(PEOPLE.get_signal("s000"))
    assert prediction.probabilities.shape == (7, 2) and prediction.training_record
    assert not any("differs" in str(warning.message) for warning in recwarn)
