"""What earlier releases of `predict`, `train` and `export` stored still opens whole. Never make these files again.

format-3 is a saved model with a scale, from `make.py tests/stored/format-3 scaled-cnn` of 0.3.0.
Each folder of format-1-summary is what `ecgdl predict format-1/unseen/s006.hea` of that release wrote: 0.2.0 with
format-1's majority, and 0.3.0 with the Holter model. In format-2-summary, 0.4.0 trained
format-1/study.yaml's majority into `model`, with marks of format 2, and labelled format-1/records/s002.hea with it.
test_stored_formats.py describes the other samples.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ecgdl import InputError, load_model
from ecgdl._support.onnx_session import OnnxFunction
from ecgdl.datasets import DATASETS
from ecgdl.errors import EcgdlWarning
from ecgdl.evaluation.ec57 import score_ec57
from ecgdl.inference import exporting
from ecgdl.inference.saved import network_shape, open_saved
from ecgdl.processing.resample import resample

STORED = Path(__file__).parent / "stored"
UNSEEN = STORED / "format-1/unseen"


@pytest.mark.slow
def test_a_model_with_a_scale_gives_the_same_probabilities():
    expected = json.loads((STORED / "format-3/answers.json").read_bytes())["scaled-cnn"]
    model = load_model(STORED / "format-3/models/scaled-cnn")
    prediction = model.predict(STORED / "format-3/unseen/s006.hea")
    assert model.scale and model.transform.peaks == "annotated" and prediction.samples.tolist() == expected["samples"]
    np.testing.assert_allclose(prediction.probabilities, expected["probabilities"], atol=1e-4)


@pytest.mark.slow
def test_the_first_marks_still_tell_predict_its_training_records():
    model = load_model(STORED / "format-1-trained-on/models/cnn")
    assert model.predict(STORED / "format-1/records/s002.hea").training_record is True
    assert model.predict(UNSEEN / "s006.hea").training_record is False


def test_the_metadata_of_an_old_export_means_what_it_does_today():
    session = OnnxFunction((STORED / "format-1-onnx/models/cnn/model.onnx").read_bytes()).session
    stored = dict(session.get_modelmeta().custom_metadata_map)
    saved = open_saved(STORED / "format-1/models/cnn", ())
    today = exporting._metadata(saved.card, network_shape(saved))
    assert stored.pop("ecgdl") == '"0.3.0"' and len(stored) > 10 and stored.items() <= today.items()


@pytest.mark.parametrize(("release", "model"), [("0.2.0", STORED / "format-1/models/majority"), ("0.3.0", None)])
def test_results_with_a_summary_of_format_1(tmp_path, release, model):
    folder = shutil.copytree(STORED / "format-1-summary" / release, tmp_path / "results")
    stored = json.loads((folder / "s006.summary.json").read_bytes())
    with pytest.warns(EcgdlWarning, match="An earlier release labelled s006"):
        qrs = score_ec57(UNSEEN, folder, start_s=0)["gross"]["qrs"]
    assert qrs["answered"] == stored["labelled"] and qrs["sensitivity"] > 0.95

    prediction = load_model(model).predict(UNSEEN / "s006.hea")
    today = prediction.summary()
    assert stored["format"] == 1 and stored.keys() <= today.keys()
    for key in ("record", "fs", "duration_s", "labelled", "counts", "unreadable"):
        assert stored[key] == today[key]
    with pytest.raises(InputError, match="--overwrite"):
        prediction.write(folder)


def test_marks_and_a_summary_of_format_2(tmp_path):
    stored = shutil.copytree(STORED / "format-2-summary", tmp_path / "stored")
    records, results = STORED / "format-1/records", stored / "results"
    with pytest.raises(InputError, match="trained on every record"):
        score_ec57(records, results, start_s=0)

    model, signal = load_model(stored / "model"), DATASETS["wfdb"](records).get_signal("s002")
    assert model.trained_on.knows(resample(signal.signal_mv, 100, 250), 250)
    before = json.loads((results / "s002.summary.json").read_bytes())
    today = model.predict(records / "s002.hea", out=results).summary()  # the same command, so it is not refused
    assert before["format"] == 2 and before["counts"] == today["counts"] and before["pauses"] == today["pauses"]
