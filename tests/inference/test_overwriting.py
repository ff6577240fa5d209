"""`predict`, `train` and `export` lose no earlier result, refuse before their work, and can be repeated."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from ecgdl._support.paths import BEAT_MODEL
from ecgdl.cli.main import main
from ecgdl.inference import exporting, training
from ecgdl.inference.conversion import Converted
from ecgdl.inference.holter.model import HolterModel
from ecgdl.inference.saved import open_saved
from tests.files.known_ecg import ecg_mv

pytestmark = pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
PREDICT = "predict a/ecg.npy --fs 250"
TRAIN = "train study.yaml --out model"
CONFIG = "{dataset: {name: synthetic, patients: 3, duration_s: 20}, task: form, transform: beats0.72s, model: majority}"


@pytest.fixture
def ecgdl(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for folder, seconds in (("a", 10), ("b", 12)):
        Path(folder).mkdir()
        np.save(f"{folder}/ecg.npy", ecg_mv(250, seconds))
    Path("study.yaml").write_text(CONFIG)
    choose_executor = training.choose_executor
    monkeypatch.setattr(training, "choose_executor", lambda jobs: choose_executor(0))

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return stop.value.code, " ".join(capsys.readouterr().err.split())

    return run


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_needs_overwrite(ecgdl, line, work, words):
    """The command is refused before it calls `work`, an object and the name of its function."""
    before = files()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*work, lambda *arguments: pytest.fail("the work began, and would overwrite a result"))
        status, message = ecgdl(line)
    assert status == 2 and words in message and "--overwrite" in message and files() == before
    assert ecgdl(f"{line} --overwrite")[0] == 0 and files() != before
    assert ecgdl(line)[0] == 0


@pytest.mark.parametrize(
    "second", ["predict b/ecg.npy --fs 250", "predict a/ecg.npy --fs 200", f"{PREDICT} --model '{BEAT_MODEL}'"]
)
def test_predict_keeps_the_results_of_other_inputs(ecgdl, second):
    assert ecgdl(PREDICT)[0] == 0
    assert_needs_overwrite(ecgdl, second, (HolterModel, "_output"), "another recording, model or settings")


@pytest.mark.parametrize("name", ["ecg.csv", "ecg.episodes.csv", "ecg.ecgdl", "ecg.html", "ecg.summary.json"])
def test_predict_keeps_an_edited_result(ecgdl, name):
    assert ecgdl(PREDICT)[0] == 0
    path = Path("predictions", name)
    content = path.read_bytes()
    path.write_bytes(content.replace(b'"notes": [', b'"mine": 1, "notes": [') if "json" in name else content + b"  ")
    assert_needs_overwrite(ecgdl, PREDICT, (HolterModel, "_output"), f"{name}, which changed")


def test_the_same_prediction_can_be_repeated_and_mends_a_deleted_file(ecgdl):
    assert ecgdl(PREDICT)[0] == 0
    before = files()
    Path("predictions/ecg.html").unlink()
    assert ecgdl(f"{PREDICT} --chunk-s 3")[0] == 0 and files() == before


def test_train_keeps_a_model_of_other_settings_and_an_edited_one(ecgdl):
    assert ecgdl(TRAIN)[0] == 0
    other = f"{TRAIN} --set dataset.patients=4"
    assert_needs_overwrite(ecgdl, other, (training, "choose_executor"), "other data or settings")
    card = Path("model/model.json")
    card.write_text(json.dumps({**json.loads(card.read_bytes()), "task": "mine"}))
    assert_needs_overwrite(ecgdl, other, (training, "choose_executor"), "model.json, which changed")


def test_a_network_that_is_trained_again_is_the_same_model(ecgdl):
    assert ecgdl(TRAIN)[0] == 0
    card = open_saved("model", ()).card
    saved_later = card.model_copy(update={"files": {"model.keras": "another time stamp"}})
    assert saved_later.fingerprint == card.fingerprint != card.model_copy(update={"thresholds": [1]}).fingerprint


def test_export_keeps_all_but_its_own_file(ecgdl, monkeypatch):
    pytest.importorskip("onnx")

    def quickly(saved):
        return Converted(json.dumps(exporting._metadata(saved.card, exporting.network_shape(saved))).encode(), 0)

    monkeypatch.setattr(exporting, "_converted", quickly)
    path = Path("beats.onnx")
    path.write_bytes(b"another network")
    assert_needs_overwrite(ecgdl, "export --out beats.onnx", (exporting, "_converted"), "not an unchanged export")
    path.write_bytes(path.read_bytes() + b" edited")
    assert_needs_overwrite(ecgdl, "export --out beats.onnx", (exporting, "_converted"), "not an unchanged export")
