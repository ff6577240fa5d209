"""What earlier releases stored still opens, resumes and gives the same numbers.

`python tests/stored/make.py tests/stored/format-1` made the files, with the code of commit ccceee4. It left out the
derived files and the folds' models, and made the data's path in the manifests relative. Nothing else is edited.
summary.csv, scores.csv and answers.json hold what that code answered. If a test here fails, mend the code: never
make the files again. format-2 is a saved model with context, from `make.py tests/stored/format-2 contextnet` of 0.2.0.
suspects-0.2.0/run is what `ecgdl run study.yaml --jobs 1` of 0.2.0 wrote there, cut down in the same way.
format-1-trained-on is the cnn of `ecgdl train format-1/study.yaml` in 0.3.0, the first to record its patients.
format-1-onnx is what `ecgdl export cnn --out cnn/model.onnx` of 0.3.0 wrote in a copy of format-1's cnn.
format-1-stress is the run of its study.yaml in 0.3.0, cut down likewise, with the noise of tests/noise_records.py.
format-1-external is the run of its study.yaml in 0.5.0, without the derived files, and with its folds' models.
format-1-pytorch is from `make.py tests/stored/format-1-pytorch pytorch` in 0.5.0.

The records are synthetic. They are kept as whole numbers in WFDB files, because generating them again could give
other last bits on another processor or NumPy, and with them another fingerprint.
"""

import importlib.util
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgdl import Study, load_model
from ecgdl.report import Results, write_report
from ecgdl.runs.storage import RunFolder
from ecgdl.runs.train import Scheduler

STORED = Path(__file__).parent / "stored" / "format-1"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(STORED / "run", tmp_path / "run")


def fold_files(run):
    return {path.relative_to(run): path.read_bytes() for path in run.glob("experiments/*/fold-*/*.*")}


def test_the_run_folder_opens_whole(run):
    results = Results(run)
    assert results.name == "stored" and list(results.summary.model) == ["majority", "cnn"]
    for experiment in RunFolder(run).experiments():
        folds = experiment.folds()
        assert sorted(patient for fold in folds for patient in fold.split()["test"]) == [f"s00{n}" for n in range(6)]
        for fold in folds:
            assert len(fold.predictions("test")) == fold.info()["segments"]["test"]
            assert len(fold.history()) == fold.info()["model"].get("epochs", 0)
    assert "CNN" in results.methods.text and results.warnings["Few patients"]
    for kind in ("learning", "mistakes"):  # the figures that read more than the predictions
        assert results.figure(kind, model="cnn").axes[0].lines


def test_the_run_folder_gives_the_same_scores(run):
    write_report(run, figures=False)
    summary = pd.read_csv(STORED / "summary.csv").drop(columns=["ci_low", "ci_high"])  # that release had another method
    pd.testing.assert_frame_equal(pd.read_csv(run / "summary.csv")[summary.columns], summary, rtol=1e-9)
    keys = ["experiment", "fold", "split", "metric", "class"]
    scores = pd.read_csv(STORED / "scores.csv")
    # It also ranked the probabilities of all folds together.
    scores = scores[(scores["fold"] != "pooled") | (scores["metric"] != "auc")].reset_index(drop=True)
    pd.testing.assert_frame_equal(scores[keys].merge(pd.read_csv(run / "scores.csv"), on=keys), scores, rtol=1e-9)


def test_a_stress_test_gives_the_same_table():
    stored = STORED.with_name("format-1-stress")
    table = Results(stored / "run").tables["stress_wfdb_form_inter-patient"].frame
    expected = pd.read_csv(stored / "stress.csv")[["noise", "snr_db", "macro_f1_pooled"]]
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-9)


def test_an_ensemble_with_an_external_set_and_a_goal_opens_and_resumes(tmp_path, monkeypatch):
    pytest.importorskip("xgboost")
    stored = STORED.with_name("format-1-external")
    table = Results(stored / "run").tables["external_wfdb_form_holdout"].frame
    expected = pd.read_csv(stored / "external.csv")
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-9)

    (fold,) = stored.glob("run/experiments/*_xgboost_*/fold-00")
    model = load_model(fold)
    known = [model.predict(STORED / "records" / f"{name}.hea").training_record for name in ("s000", "s002")]
    assert model.calibration and known == [False, True]

    run = shutil.copytree(stored / "run", tmp_path / "run")
    monkeypatch.setattr(Scheduler, "run", lambda self: pytest.fail("a stored fold or set was not recognised"))
    Study.from_config(stored / "study.yaml").run(run, jobs=0, report=False)
    assert fold_files(run) == fold_files(stored / "run")


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")
def test_a_saved_pytorch_model_gives_the_same_probabilities():
    stored = STORED.with_name("format-1-pytorch")
    expected = json.loads((stored / "answers.json").read_bytes())["pytorch"]
    prediction = load_model(stored / "models/pytorch", [f"{stored}/nets.py:Small"]).predict(stored / "unseen/s006.hea")
    assert prediction.samples.tolist() == expected["samples"]
    np.testing.assert_allclose(prediction.probabilities, expected["probabilities"], atol=1e-4)


def test_running_the_config_again_trains_nothing(run, monkeypatch):
    monkeypatch.setattr(Scheduler, "run", lambda self: pytest.fail("a stored fold was not recognised"))
    result = Study.from_config(STORED / "study.yaml").run(run, jobs=0, report=False)
    assert list(result.experiments) == json.loads((STORED / "run/run.json").read_bytes())["experiments"]
    assert fold_files(run) == fold_files(STORED / "run")


def test_a_missing_fold_is_made_as_it_was(run):
    (folder,) = run.glob("experiments/*_majority_*/fold-01")
    before = pd.read_parquet(folder / "predictions.parquet")
    shutil.rmtree(folder)
    Study.from_config(STORED / "study.yaml").run(run, jobs=0, report=False)
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "predictions.parquet")[before.columns], before)


@pytest.mark.parametrize(("version", "name"), [(1, "majority"), (1, "xgboost"), (1, "cnn"), (2, "contextnet")])
def test_a_saved_model_gives_the_same_probabilities(version, name):
    stored = STORED.with_name(f"format-{version}")
    if name == "xgboost":
        pytest.importorskip("xgboost")
    expected = json.loads((stored / "answers.json").read_bytes())[name]
    prediction = load_model(stored / "models" / name).predict(stored / "unseen/s006.hea")
    was_labelled = np.isin(prediction.samples, expected["samples"])
    assert prediction.samples[was_labelled].tolist() == expected["samples"]
    # Processors and back ends round float32 differently.
    np.testing.assert_allclose(prediction.probabilities[was_labelled], expected["probabilities"], atol=1e-4)
    # That release gave no label to a beat whose segment crosses an end.
    added = prediction.samples[~was_labelled]
    assert (np.minimum(added, prediction.n_samples - added) < prediction.segment_s / 2 * prediction.fs).all()


@pytest.mark.usefixtures("warm_workers")
def test_folds_that_a_fault_may_have_touched_are_marked_and_trained_again(tmp_path):
    pytest.importorskip("jax")  # a resumed experiment keeps its engine
    stored = STORED.with_name("suspects-0.2.0")
    run = shutil.copytree(stored / "run", tmp_path / "run")
    before = Results(run).summary.set_index("model")
    assert before.suspect.to_dict() == {"majority": False, "Half": True, "cnn": True}
    assert before.macro_f1.notna().all()

    Study.from_config(stored / "study.yaml", ["training.learning_rate=1e-4"]).run(run, jobs=1, report=False)
    after = Results(run).summary.set_index("model")
    assert not after.suspect.any() and (after.status == "complete").all() and (after.variants_scored <= 1).all()
    assert (after.experiment == before.experiment).to_dict() == {"majority": True, "Half": False, "cnn": True}
    # Nothing that was stored is lost.
    assert set(fold_files(stored / "run").values()) <= {path.read_bytes() for path in run.glob("experiments/*/*/*.*")}
    assert [path.name for path in run.glob("experiments/*/suspect-*")] == ["suspect-fold-00"]
