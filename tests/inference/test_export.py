"""Networks as ONNX files. benchmarks/export.py checks every built-in one; these are a few small ones."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ecgdl import Experiment
from ecgdl._support.paths import BEAT_MODEL
from ecgdl.datasets import Synthetic
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.inference import export, exporting, load_model, train
from ecgdl.inference.onnx_network import OnnxNetwork
from ecgdl.models.saved import SavedNetwork
from tests.doc_blocks import ROOT, blocks, run_command

STORED = Path(__file__).parents[1] / "stored"
UNSEEN = STORED / "format-1/unseen/s006.hea"
OWN_CODE = """
from ecgdl.models import Network

class Squares(Network):
    def features(self, x):
        from keras import layers
        squared = layers.Lambda(lambda x: x**2, output_shape=x.shape[1:])(x)
        return layers.GlobalMaxPooling1D()(layers.Conv1D(4, 9, strides=4)(squared))
"""


@pytest.fixture
def converter(warm_workers, monkeypatch):
    """Exports start at once, because their engine is that of the warm workers."""
    pytest.importorskip("tf2onnx")
    monkeypatch.setattr(exporting, "_ENGINE", replace(exporting._ENGINE, onednn=True))


@pytest.fixture
def exported_cnn(tmp_path):
    """A model of release 0.2.0, with the two files that exporting it into its own folder wrote."""
    folder = shutil.copytree(STORED / "format-1/models/cnn", tmp_path / "cnn")
    return shutil.copytree(STORED / "format-1-onnx/models/cnn", folder, dirs_exist_ok=True)


def released_answers():
    return json.loads((STORED / "format-1/answers.json").read_bytes())["cnn"]["probabilities"]


def test_the_example_of_the_docs(converter, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_command(blocks("docs/saved-models.md#exporting-to-onnx", "sh")[0].splitlines()[0])
    assert "Wrote beats.onnx" in capsys.readouterr().out
    names = {}
    exec(blocks("docs/saved-models.md#exporting-to-onnx", "python")[0], names)
    assert (names["about"]["classes"], names["about"]["fs"]) == (["N", "SVEB", "VEB"], 125)
    described = [(each["name"], each["shape"]) for each in names["about"]["inputs"]]
    assert described == [(each.name, each.shape) for each in names["session"].get_inputs()]
    assert described[0] == ("signal", ["batch", 300, 1])
    assert names["probabilities"].shape == (5, 3)
    assert str(ROOT).encode() not in Path("beats.onnx").read_bytes()


def test_a_network_with_a_layer_of_its_own_runs_from_its_export(converter, tmp_path):
    (tmp_path / "own.py").write_text(OWN_CODE)
    name, people = f"{tmp_path}/own.py:Squares", Synthetic(patients=3, duration_s=30)
    folder = train(Experiment(people, "form", "beats0.72s", name, training={"epochs": 1}), tmp_path / "model", jobs=0)
    on_keras = load_model(folder, [name]).predict(UNSEEN).probabilities
    with pytest.raises(InputError, match=r"Add --code FILE\.py:Squares"):
        export(folder, folder / "model.onnx")

    assert export(folder, folder / "model.onnx", code=[name]).used_by_predict
    model = load_model(folder, [name])
    assert isinstance(model.fitted, OnnxNetwork)
    np.testing.assert_allclose(model.predict(UNSEEN).probabilities, on_keras, atol=1e-4)


def test_slow_operations_are_rewritten_and_what_would_not_agree_is_refused(keras_processes):
    pytest.importorskip("tf2onnx")
    code = """
import keras, onnx, pytest, tensorflow as tf
from ecgdl.errors import EcgdlError
from ecgdl.inference.conversion import checked_difference, convert

def network(change):
    signal = keras.Input((16, 2))
    changed = keras.layers.Lambda(change, output_shape=(16, 2))(signal)
    return keras.Model(signal, keras.layers.Dense(3, activation="softmax")(keras.layers.Flatten()(changed)))

# Each of these has a faster form. `convert` would raise if one were wrong.
columns = lambda x: tf.gather(x, [*range(8, 16), *range(8)], axis=1)
convolutions = [keras.layers.Conv1D(2, 3, padding="same", activation="relu", bias_initializer="normal") for _ in "ab"]
rewritten = network(lambda x: x**2 + columns(x) ** 3 / 9)
rewritten = keras.Sequential([keras.Input((16, 2)), *convolutions, rewritten])
operations = [node.op_type for node in onnx.load_from_string(convert(rewritten, {}).content).graph.node]
assert not {"Pow", "Gather"} & set(operations) and operations.count("Squeeze") == 1, operations

plain = network(tf.abs)
content = convert(plain, {}).content
plain.weights[-1].assign([0.002, 0, 0])
with pytest.raises(EcgdlError, match="differ from its own"):
    checked_difference(plain, content)
with pytest.raises(EcgdlError, match="random outside training"):
    convert(network(lambda x: x + tf.random.normal(tf.shape(x))), {})
with pytest.raises(EcgdlError, match="cannot be converted to ONNX: Digamma"):
    convert(network(lambda x: tf.math.digamma(1 + x * x)), {})
with pytest.raises(EcgdlError, match="NaN or infinity"):
    convert(network(tf.math.log), {})
"""
    keras_processes.run(code, "tensorflow")


@pytest.mark.parametrize(
    ("model", "out", "words"),
    [
        ("xgboost", "a.onnx", "is xgboost, and only a network can be exported"),
        ("majority", "a.onnx", "is majority, and only a network can be exported"),
        ("none", "a.onnx", "does not exist"),
        ("cnn", "model.keras", "ends in .onnx"),
    ],
)
def test_what_is_refused_at_once(model, out, words, tmp_path):
    with pytest.raises(InputError, match=words):
        export(STORED / "format-1/models" / model, tmp_path / out)
    assert not list(tmp_path.iterdir())


def test_without_the_extra_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tf2onnx", None)
    with pytest.raises(InputError, match=r"needs tf2onnx.*install"):
        export(None, tmp_path / "beats.onnx")


def test_a_stored_export_gives_the_answers_of_the_release(exported_cnn):
    model = load_model(exported_cnn)
    assert isinstance(model.fitted, OnnxNetwork)
    copy = pickle.loads(pickle.dumps(model))  # noqa: S301
    np.testing.assert_allclose(copy.predict(UNSEEN).probabilities, released_answers(), atol=1e-4)


@pytest.mark.slow
def test_keras_takes_over_from_a_damaged_or_deleted_export(exported_cnn):
    shutil.copy(BEAT_MODEL / "model.onnx", exported_cnn)
    with pytest.warns(EcgdlWarning, match="damaged or from another model"):
        assert isinstance(load_model(exported_cnn).fitted, SavedNetwork)
    (exported_cnn / "model.onnx").unlink()
    np.testing.assert_allclose(load_model(exported_cnn).predict(UNSEEN).probabilities, released_answers(), atol=1e-4)


def test_training_again_leaves_no_export_of_the_old_network(exported_cnn):
    other = Experiment(Synthetic(patients=3, duration_s=30), "form", "beats0.72s", "majority")
    train(other, exported_cnn, jobs=0, overwrite=True)
    assert not (exported_cnn / "model.onnx").exists()
    assert "onnx" not in json.loads((exported_cnn / "model.json").read_bytes())


@pytest.mark.slow
def test_the_bundled_export_is_the_bundled_network(tmp_path):
    without = shutil.copytree(BEAT_MODEL, tmp_path / "model", ignore=shutil.ignore_patterns("*.onnx"))
    on_onnx, on_keras = load_model(BEAT_MODEL), load_model(without)
    assert isinstance(on_onnx.fitted, OnnxNetwork) and isinstance(on_keras.fitted, SavedNetwork)
    signal = Synthetic(duration_s=300).get_signal("s003")
    first, second = on_onnx.predict(signal), on_keras.predict(signal)
    assert list(first.labels) == list(second.labels) and len(set(first.labels)) > 1
    np.testing.assert_allclose(first.probabilities, second.probabilities, atol=1e-4)


@pytest.mark.slow
def test_predict_with_the_bundled_model_loads_no_back_end_and_no_telemetry(tmp_path):
    code = """
import os, sys
from ecgdl.cli.main import main

class Watch:
    def find_spec(self, name, *rest):
        assert name not in ("keras", "tensorflow", "jax", "torch", "tf2onnx", "onnx"), name
        assert name != "onnxruntime" or os.environ["ORT_DISABLE_TELEMETRY"] == "1"

sys.meta_path.insert(0, Watch())
main(["predict", "docs/assets/synthetic.csv", "--out", sys.argv[1]])
"""
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    command = [sys.executable, "-c", code, str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "beats labelled" in done.stdout and (tmp_path / "synthetic.html").is_file()
