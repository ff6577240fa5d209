"""The twelve-lead model that comes with ecgdl, as ecgdl-leadnet."""

import json

import pytest
from sklearn.metrics import roc_auc_score

from ecgdl import InputError, Study, load_model
from ecgdl._support.paths import LEADNET_MODEL
from ecgdl.cli.main import main
from ecgdl.datasets import PTBXL

pytestmark = pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")


@pytest.fixture(scope="module")
def model():
    return load_model("ecgdl-leadnet")


def test_it_is_small_and_its_card_has_its_facts(model):
    assert sum(path.stat().st_size for path in LEADNET_MODEL.iterdir()) < 5_000_000
    card = (LEADNET_MODEL / "README.md").read_text(encoding="utf-8")
    assert all(f"{count:,}" in card for count in (model.about["patients"]["train"], model.about["fit"]["parameters"]))
    assert len(model.task.classes) == 71 and min(model.thresholds) >= 0.1


def test_only_the_bare_name_means_it(tmp_path):
    with pytest.raises(InputError, match="ecgdl-leadnet"):
        load_model(tmp_path / "ecgdl-leadnet")
    assert load_model("ecgdl-beats").about["model"] == "contextnet"


def test_it_ranks_normal_records_first_and_knows_its_own(model, real_data):
    ptbxl = PTBXL(real_data / "ptbxl", fs=100)
    tested = [record for record in ptbxl.records() if ptbxl.get_metadata(record)["fold"] == 10]
    predictions = [model.predict(ptbxl.get_signal(record)) for record in tested]
    is_normal = ["NORM" in ptbxl.get_annotation(record).labels for record in tested]
    assert roc_auc_score(is_normal, [each.recording_probabilities["NORM"] for each in predictions]) > 0.9
    assert not any(each.training_record for each in predictions)
    assert model.predict(ptbxl.get_signal("00001")).training_record


def test_predict_lists_only_what_it_answered(real_data, tmp_path, capsys):
    # Its cardiologists saw atrial fibrillation and a right bundle branch block.
    (header,) = (real_data / "arr10000_wfdb").rglob("JS00001.hea")
    with pytest.raises(SystemExit, match="0"):
        main(["predict", str(header), "--model", "ecgdl-leadnet", "--out", str(tmp_path)])
    summary = json.loads((tmp_path / "JS00001.summary.json").read_bytes())
    assert {"AFIB", "CRBBB"} <= set(summary["recording_classes"]) and len(summary["recording_probabilities"]) == 71
    for text in (capsys.readouterr().out, (tmp_path / "JS00001.html").read_text(encoding="utf-8")):
        assert f"{summary['recording_probabilities']['AFIB']:.3f}" in text
        assert "WPW" not in text and "of the 71 classes" in text


@pytest.mark.parametrize(
    "model_text", ["{name: pretrained, path: ecgdl-leadnet}", "{name: probe, encoder: ecgdl-leadnet}"]
)
def test_a_config_may_test_it_on_fold_10_alone(real_data, model_text):
    overrides = [f"dataset.path={real_data / 'ptbxl'}", f"model={model_text}", "seed=0", "reference=false"]
    Study.from_config("bench-ptbxl", overrides).plan()
    with pytest.raises(InputError, match=r"was trained on .* of the patients that these folds test"):
        Study.from_config("bench-ptbxl", [*overrides, "evaluation.test_fold=9"]).plan()
