"""Nothing leaks, and results repeat: shown on the predictions of a real network."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from ecgdl import EcgdlError, InputError, Study, Training
from ecgdl.datasets import Synthetic
from ecgdl.evaluation import Holdout
from ecgdl.runs.storage import RunFolder
from tests.toys import Raises, assert_same_predictions, predictions, small_experiment

TRAINING = Training(epochs=3, learning_rate=2e-3, class_weights="sqrt")
INLINE = {"jobs": 0, "report": False}


class Shuffled(Synthetic):
    def get_annotation(self, record):
        annotation = super().get_annotation(record)
        if record not in ("s000", "s001"):
            return annotation
        return replace(annotation, beat_labels=np.random.default_rng(0).permutation(annotation.beat_labels))


@pytest.mark.parametrize("model", ["cnn", {"name": "contextnet", "simulated_records": 4}], ids=["cnn", "contextnet"])
@pytest.mark.slow
def test_shuffling_the_test_labels_changes_no_prediction(model, tmp_path, monkeypatch):
    scheme = Holdout(test=["s000", "s001"], val=["s002"])
    for cls in (Synthetic, Shuffled):
        # A cache each, or the second run would be handed the first one's context.
        monkeypatch.setenv("ECGDL_CACHE", str(tmp_path / f"cache-{cls.__name__}"))
        dataset = cls(patients=8, duration_s=300, fs=100)
        training = replace(TRAINING, augment=True, max_segments_per_epoch=512)
        experiment = small_experiment(dataset=dataset, classifier=model, evaluation=scheme, training=training)
        experiment.run(tmp_path / cls.__name__, **INLINE)
    (true,), (shuffled,) = (predictions(tmp_path / name).values() for name in ("Synthetic", "Shuffled"))
    assert (true.label != shuffled.label).any()
    (stored,) = RunFolder(tmp_path / "Shuffled").experiments()
    assert bool(stored.folds()[0].info()["model"].get("simulated_beats")) == (model != "cnn")
    pd.testing.assert_frame_equal(true.drop(columns="label"), shuffled.drop(columns="label"), check_exact=True)


@pytest.mark.usefixtures("warm_workers")
def test_a_seed_decides_the_result_however_the_folds_are_shared_out(tmp_path):
    import shutil

    experiment = small_experiment(classifier="cnn", training=TRAINING)
    experiment.run(tmp_path / "in-turn", jobs=1, report=False)
    shutil.copytree(tmp_path / "in-turn", tmp_path / "alone")
    (stored,) = RunFolder(tmp_path / "alone").experiments()
    for fold in (2, 3):
        shutil.rmtree(stored.fold_folder(fold))
    kept = (stored.fold_folder(1) / "fold.json").stat().st_mtime_ns
    # Two new processes, for each of which its fold is the first.
    experiment.run(tmp_path / "alone", jobs=2, report=False)
    assert_same_predictions(tmp_path / "in-turn", tmp_path / "alone")
    assert (stored.fold_folder(1) / "fold.json").stat().st_mtime_ns == kept


def test_what_is_stored_and_scored(tmp_path):
    experiment = small_experiment(out=tmp_path)
    experiment.run(**INLINE)
    (stored,) = RunFolder(tmp_path).experiments()
    tests = [fold.predictions("test") for fold in stored.folds()]
    assert list(tests[0]) == [
        "split",
        "record",
        "patient",
        "start_s",
        "label",
        "predicted",
        "p_N",
        "p_SVEB",
        "p_VEB",
    ]
    every = pd.concat(tests)
    assert len(every.drop_duplicates(["record", "start_s"])) == len(every) == len(experiment.plan().segments)
    assert all(set(test.patient) == set(fold.split()["test"]) for test, fold in zip(tests, stored.folds(), strict=True))

    scores = experiment.evaluate()
    assert scores.macro_f1 == pytest.approx(np.mean([f1_score(t.label, t.predicted, average="macro") for t in tests]))
    assert scores.macro_f1_pooled == pytest.approx(f1_score(every.label, every.predicted, average="macro"))
    mistakes = stored.folds()[0].mistakes()
    assert len(mistakes) and (mistakes.label.astype(str) != mistakes.predicted.astype(str)).all()
    assert len(mistakes.signal_mv[0]) == 72


def test_recordings_are_scored_once_with_thresholds_from_validation(tmp_path):
    dataset = Synthetic(patients=24, level="recording", fs=100, lead="all")
    task = {"name": "form", "multi_label": True}
    small_experiment(dataset=dataset, task=task, transform="windows2.5s", score_train=True).run(tmp_path, **INLINE)
    folds = RunFolder(tmp_path).experiments()[0].folds()
    assert sorted(record for fold in folds for record in fold.predictions("test").record) == dataset.records()
    rows = folds[0].predictions()
    assert len(rows) == 24 and rows.label.str.contains("|", regex=False).any()
    for name, threshold in folds[0].info()["thresholds"].items():
        assert [name in answer.split("|") for answer in rows.predicted] == (rows[f"p_{name}"] >= threshold).tolist()


def test_a_datasets_own_labels_can_be_the_classes(tmp_path):
    signals = np.random.default_rng(0).normal(size=(12, 200))
    dataset = Synthetic.from_arrays(signals, ["at rest", "running"] * 6, fs=100)
    small_experiment(dataset=dataset, task="labels", transform="sequence2s").run(tmp_path, **INLINE)
    assert RunFolder(tmp_path).experiments()[0].manifest["classes"] == ["at rest", "running"]


def test_the_whole_grid_is_checked_before_any_training(tmp_path):
    study = Study([small_experiment(), small_experiment(evaluation="inter-patient")])
    with pytest.raises(InputError, match="only 8 patients"):
        study.run(tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"training": {"class_weights": {"VEBB": 2}}}, "Unknown class 'VEBB'. Choose from: N, SVEB, VEB"),
        ({"classifier": {"name": "cnn", "fs": 20}}, "at least 28 samples"),
        ({"training": {"batch_size": 1_000_000}, "transform": "windows10s"}, "over the limit"),
        ({"task": {"classes": {"usual": "N", "fusion": "F"}}}, "only the class usual"),
    ],
)
def test_impossible_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        small_experiment(**changes).plan()


def test_a_failure_raises_in_python(tmp_path):
    with pytest.raises(EcgdlError, match="this one is broken"):
        small_experiment(classifier=Raises()).run(tmp_path, **INLINE)


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    small_experiment().run(tmp_path, **INLINE)
    (path,) = tmp_path.glob("experiments/*/manifest.json")
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": 99}))
    with pytest.raises(InputError, match="Upgrade ecgdl"):
        small_experiment().run(tmp_path, **INLINE)
    assert len(list(path.parent.glob("fold-*"))) == 4


def test_a_users_own_summary_is_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        small_experiment().run(tmp_path, **INLINE)
    assert (tmp_path / "summary.csv").read_text() == "mine"
