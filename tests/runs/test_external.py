"""External sets: who is scored, by which model, and that adding one trains nothing."""

import importlib.util
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score, roc_auc_score

from ecgdl import Study
from ecgdl.datasets import Synthetic
from ecgdl.errors import EcgdlError, EcgdlWarning, InputError
from ecgdl.evaluation import CrossDatabase
from ecgdl.models import Classifier, Network
from ecgdl.runs.storage import RunFolder
from tests.hospitals import (
    CLASSES,
    LEADS,
    LevelModel,
    Levels,
    experiment,
    fold_table,
    has_class,
    hospital,
    records,
    run,
)
from tests.toys import small_experiment

STORED = Path(__file__).parent.parent / "stored" / "format-1"
P = [f"p_{name}" for name in CLASSES]


def away(patients=40, seed=1, name="away"):
    return hospital(name, *records(name, patients, seed))


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("experiments/*/fold-*/**/*") if path.is_file()}


def test_the_folds_model_scale_and_thresholds_score_another_rate_length_and_order_of_leads(tmp_path):
    signals, labels = records("a", 40, seed=1, fs=200, seconds=3, gain=0.5)
    backwards = {name: signal[:, ::-1] for name, signal in signals.items()}
    scores = run(tmp_path, external=hospital("away", backwards, labels, 200, LEADS[::-1], lead=None))

    for fold in scores.stored.folds():
        rows, facts = fold.table("external.parquet"), fold.info()
        assert list(rows.columns) == [*fold.predictions().columns, "dataset"]
        assert list(rows["record"]) == list(signals)
        levels = np.array([signal[:400].mean(axis=0) for signal in signals.values()])
        scaled = (levels - facts["scale"]["mean_mv"]) / facts["scale"]["deviation_mv"]
        by_hand = 1 / (1 + np.exp(-2 * (scaled - np.load(fold.folder / "model" / "means.npy"))))
        np.testing.assert_allclose(rows[P], by_hand, atol=0.01)
        for name in CLASSES:
            assert (has_class(rows["predicted"], name) == (rows[f"p_{name}"] >= facts["thresholds"][name])).all()


def test_whoever_a_fold_learned_from_is_left_out_by_name_or_as_a_copy(tmp_path):
    home, _ = records("h", 120, seed=0)
    signals, labels = records("a", 30, seed=1)
    patients = {name: name for name in signals}
    for number in range(10):
        patients[f"a{number}"] = f"H-{number:03d}"  # another record of h0, h1 and so on
        signals[f"a{number + 10}"] = home[f"h{number + 10}"]
    with pytest.warns(EcgdlWarning, match="20 of its 30 patients were trained or validated on"):
        scores = run(tmp_path, external=hospital("away", signals, labels, patients=patients))

    for fold in scores.stored.folds():
        unseen = [f"a{number}" for number in range(30) if number >= 20 or f"h{number}" in fold.split()["test"]]
        assert 10 < len(unseen) < 30
        assert list(fold.table("external.parquet")["record"]) == unseen
    assert scores.stored.manifest["external"][0]["patients_seen"] == 20


def test_a_set_of_known_people_is_refused_unless_only_their_names_are_equal():
    namesakes = hospital("away", *records("h", 20, seed=5))
    parts = {"evaluation": CrossDatabase(away(name="third"))}
    with pytest.raises(InputError, match=r"Every patient of the external set away .* different_people: true"):
        experiment(external=namesakes, **parts).plan()
    (external,) = experiment(external={"dataset": namesakes, "different_people": True}, **parts).plan().external
    assert len(external.indices_in(0)) == 20


def test_another_synthetic_population_is_other_people_and_the_same_one_is_not():
    def scored_patients(seed):
        plan = small_experiment(external=Synthetic(patients=8, duration_s=40, fs=125, seed=seed)).plan()
        (external,) = plan.external
        return external.segments.patients_of(external.indices_in(0)), plan

    assert len(scored_patients(seed=1)[0]) == 8
    patients, plan = scored_patients(seed=0)
    assert patients == plan.segments.patients_of(next(plan.folds()).test)


def test_a_class_that_a_set_does_not_label_is_not_scored(tmp_path):
    signals, labels = records("a", 60, seed=1)
    labels = {name: [label for label in own if label != "RBBB"] or ["SINUS"] for name, own in labels.items()}
    with pytest.warns(EcgdlWarning, match="It has no RBBB"):
        scores = run(tmp_path, external=hospital("away", signals, labels)).on_external("away")

    folds = [fold_table(tmp_path, "external", fold) for fold in range(3)]
    rows = pd.concat(folds)
    assert has_class(rows["predicted"], "RBBB").any()
    assert scores.classes == ["AF", "LBBB"]
    f1 = [f1_score(has_class(rows["label"], name), has_class(rows["predicted"], name)) for name in scores.classes]
    auc = [roc_auc_score(has_class(own["label"], name), own[f"p_{name}"]) for name in scores.classes for own in folds]
    assert (scores.macro_f1_pooled, scores.macro_auc) == pytest.approx((np.mean(f1), np.mean(auc)))


def test_a_class_of_which_a_set_labels_only_some_types_gets_a_note():
    task = {"classes": {"AF": ["AFIB"], "block": ["LBBB", "RBBB"]}, "multi_label": True}
    signals, labels = records("a", 30, seed=1)
    labels = {name: [label for label in own if label != "RBBB"] or ["SINUS"] for name, own in labels.items()}
    (external,) = experiment(task=task, external=hospital("away", signals, labels)).plan().external
    assert "count as negatives: RBBB in block" in external.notes[0]


def test_two_sets_of_one_database_are_said_to_be_one_hospital(real_data):
    challenge = {"name": "cinc2021", "path": real_data / "cinc2021", "source": ["georgia", "chapman_shaoxing"]}
    sets = experiment(external=[challenge, {"name": "arr10000", "path": real_data / "arr10000"}]).plan().external
    said = {each.name: [note for note in each.notes if "one hospital" in note] for each in sets}
    assert not said["cinc2021-georgia"] and "as arr10000" in said["cinc2021-chapman_shaoxing"][0]


@pytest.mark.parametrize(
    ("external", "message"),
    [
        (lambda: hospital("away", *records("a", 9, 1), lead="II"), "gives 1 lead .* takes 3"),
        (lambda: hospital("away", *records("a", 9, 1), leads=["I", "II", "V6"], lead=None), "which away lacks"),
        (lambda: [{"dataset": away(9), "label": "x"}, {"dataset": away(9, 2), "label": "x"}], "are called x"),
        (lambda: {"dataset": away(9), "lable": "x"}, "Did you mean 'label'"),
        (lambda: "ptb-xxl", "Unknown dataset"),
    ],
)
def test_what_cannot_be_scored_is_refused_before_training(external, message):
    with pytest.raises(InputError, match=message):
        experiment(external=external()).plan()


def test_sets_are_added_to_a_finished_study_without_training_and_follow_their_data(tmp_path):
    model, out = Levels(log=str(tmp_path / "fits")), tmp_path / "run"
    name = run(out, model=model).name
    before = contents(out)
    run(out, model=model, external=away())
    run(out, model=model, external=[away(), away(name="far", seed=2)])
    scores = run(out, model=model, external=[away(seed=3), away(name="far", seed=2)])

    assert scores.name == name
    assert (tmp_path / "fits").read_text().count("fit") == 3
    assert before.items() <= contents(out).items()
    run(tmp_path / "at-once", external=[away(name="far", seed=2), away(seed=3)])
    added, at_once = (fold_table(folder, "external").astype(str) for folder in (out, tmp_path / "at-once"))
    assert added.equals(at_once)
    assert run(out, model=model).external_sets == []


class Dense(Network):
    def features(self, x):
        import keras

        return keras.layers.BatchNormalization()(keras.layers.GlobalAveragePooling1D()(x))


@pytest.mark.parametrize(
    "parts",
    [
        {"model": "majority"},
        {"model": "chance"},
        {"model": LogisticRegression(), "tune": {"model.C": [1e-4, 1]}},
        pytest.param({"model": Dense(), "training": {"epochs": 2, "sampling": "sqrt"}}, marks=pytest.mark.slow),
    ],
    ids=["majority", "chance", "tuned", "network"],
)
def test_every_kind_of_model_gives_the_same_rows_later_as_at_once(tmp_path, parts):
    run(tmp_path / "at-once", external=away(), **parts)
    run(tmp_path / "later", **parts)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(tmp_path / "later", external=away(), **parts)
    assert any("fitted again" in str(each.message) for each in caught) == ("tune" in parts)
    pd.testing.assert_frame_equal(
        fold_table(tmp_path / "later", "external"), fold_table(tmp_path / "at-once", "external")
    )


TORCH = """
from torch import nn

class Features(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Conv1d(1, 4, 5), nn.BatchNorm1d(4), nn.AdaptiveMaxPool1d(1), nn.Flatten())
"""


@pytest.mark.skipif(importlib.util.find_spec("torch") is None, reason="needs PyTorch")
@pytest.mark.usefixtures("warm_workers")
def test_a_pytorch_fold_is_loaded_and_not_fitted_again(tmp_path, recwarn):
    (tmp_path / "features.py").write_text(TORCH)
    parts = {"classifier": f"{tmp_path}/features.py:Features", "evaluation": "holdout", "training": {"epochs": 1}}
    small_experiment(**parts).run(tmp_path / "run", jobs=1, report=False)
    others = Synthetic(patients=2, duration_s=20, seed=1)
    scores = small_experiment(**parts, external=others).run(tmp_path / "run", jobs=1, report=False)
    assert scores.on_external("synthetic").complete  # so it gave its stored validation answers
    assert not [each for each in recwarn if "fitted again" in str(each.message)]


class Fickle(Classifier):
    def fit(self, train, val, setup):
        return LevelModel(np.random.default_rng().normal(size=3) * 5)

    def load_fitted(self, folder, train, setup):
        return LevelModel(-np.load(folder / "means.npy"))


def test_a_model_that_cannot_be_had_again_scores_nothing(tmp_path):
    run(tmp_path, model=Fickle())
    with pytest.raises(EcgdlError, match="does not give its stored validation answers again"):
        run(tmp_path, model=Fickle(), external=away())
    assert not list(tmp_path.glob("experiments/*/fold-*/external.parquet"))


@pytest.mark.slow
def test_a_folder_of_an_earlier_release_gains_a_set_and_keeps_its_files(tmp_path):
    out = shutil.copytree(STORED / "run", tmp_path / "run")
    before = contents(out)
    overrides = ["model=majority", "external={name: synthetic, patients: 3, duration_s: 30, seed: 7}"]
    (scores,) = Study.from_config(STORED / "study.yaml", overrides).run(out, jobs=0, report=False).scores()
    assert before.items() < contents(out).items()
    assert scores.on_external("synthetic").complete
    assert len(RunFolder(out).experiments(everything=True)) == 2
