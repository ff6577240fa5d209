"""The tables of external sets, operating points and calibration, against scikit-learn and cases worked by hand."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss, recall_score, roc_auc_score

from ecgdl import Study
from ecgdl.datasets import Synthetic
from ecgdl.evaluation.calibration import Forecasts
from ecgdl.report import Results
from ecgdl.report.external import elsewhere
from ecgdl.report.subgroups import _parts
from tests.doc_blocks import blocks
from tests.hospitals import CLASSES, has_class, hospital, records, run
from tests.toys import small_experiment

BLOCK = "home_three_inter-patient"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """At `away`, lead I lies 2 mV lower, so AF keeps its ranks and loses its sensitivity. RBBB is not labelled."""
    signals, labels = records("a", 150, seed=1)
    signals = {name: signal - [2, 0, 0] for name, signal in signals.items()}
    labels = {name: [label for label in own if label != "RBBB"] or ["SINUS"] for name, own in labels.items()}
    folder = tmp_path_factory.mktemp("run")
    run(folder, external=hospital("away", signals, labels), thresholds={"sensitivity": 0.8}, metric="macro_auc")
    return Results(folder)


def rows_of(results, place):
    """Of each fold."""
    folds = results.scores().stored.folds()
    return [fold.table("external.parquet") if place == "away" else fold.predictions("test") for fold in folds]


def auc_of(folds, name):
    truths = [has_class(rows["label"], name) for rows in folds]
    areas = [roc_auc_score(truth, rows[f"p_{name}"]) for truth, rows in zip(truths, folds, strict=True)]
    return np.average(areas, weights=[truth.sum() * (~truth).sum() for truth in truths])


def test_the_drop_is_between_scores_of_the_same_classes(results):
    table = results.tables[f"external_{BLOCK}"]
    home, away = (row for _, row in table.frame.iterrows())
    assert (home["tested_on"], home["classes"], away["tested_on"], away["classes"]) == ("test folds", 3, "away", 2)
    there, here = (np.mean([auc_of(rows_of(results, place), name) for name in CLASSES[:2]]) for place in ("away", ""))
    assert (away["macro_auc"], away["test_score"], away["drop"]) == pytest.approx((there, here, here - there))
    below = np.hypot(here - away["test_score_low"], away["macro_auc_ci_high"] - there)
    assert away["drop_low"] == pytest.approx(away["drop"] - below)
    assert "It has no RBBB" in table.markdown()


def test_three_models_on_the_same_patients_are_no_more_evidence_than_one(results):
    away, (rows, *_) = results.scores().on_external("away"), rows_of(results, "away")
    random, areas = np.random.default_rng(0), []
    for _ in range(100):
        drawn = rows.iloc[random.integers(len(rows), size=len(rows))]
        areas.append(np.mean([auc_of([drawn], name) for name in away.classes]))
    assert away.macro_auc_ci_high - away.macro_auc_ci_low == pytest.approx(2 * 1.96 * np.std(areas), rel=0.25)


def test_operating_points_are_those_of_the_stored_answers(results):
    frame = results.tables[f"thresholds_{BLOCK}"].frame
    assert len(frame) == 5
    for _, point in frame.iterrows():
        rows = pd.concat(rows_of(results, point["tested_on"]))
        truth, answered = (has_class(rows[column], point["class"]) for column in ("label", "predicted"))
        assert point["sensitivity"] == pytest.approx(recall_score(truth, answered))
        assert point["specificity"] == pytest.approx(recall_score(~truth, ~answered))
        assert point["specificity_low"] <= point["specificity"] <= point["specificity_high"]


def test_a_good_auc_with_a_collapsed_sensitivity_is_said(results):
    (sentence,) = results.warnings["Thresholds fail elsewhere"]
    assert "on away: AF has an AUC of 0.8" in sentence
    assert "but a sensitivity of 0.0" in sentence
    assert "LBBB" not in sentence


def test_the_methods_say_how_all_was_chosen(results):
    for words in ("sensitivity of at least 0.8", "also scored", "150 records at 50 Hz", "were not recalibrated"):
        assert words in results.methods.text


def test_calibration_is_that_of_scikit_learn(results):
    frame = results.tables[f"calibration_{BLOCK}"].frame
    assert len(frame) == 5
    for _, row in frame.iterrows():
        rows = pd.concat(rows_of(results, row["tested_on"]))
        truth, p = has_class(rows["label"], row["class"]), rows[f"p_{row['class']}"].to_numpy(float)
        assert row["brier"] == pytest.approx(brier_score_loss(truth, p))
        assert row["observed_over_expected"] == pytest.approx(truth.sum() / p.sum())
        regression = LogisticRegression(C=1e12, tol=1e-9).fit(logit(p)[:, None], truth)
        assert row["slope"] == pytest.approx(regression.coef_.item(), abs=1e-4)
        assert expit(logit(p) + row["intercept"]).sum() == pytest.approx(truth.sum())


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "panels"), [("external", 1), ("calibration", 3)])
def test_the_figures_are_drawn(results, kind, panels):
    assert [bool(axes.lines) for axes in results.figure(kind).axes] == [True] * panels


def test_with_one_class_an_item_thresholds_set_each_against_the_rest_and_change_no_answer(tmp_path):
    before = small_experiment().run(tmp_path, jobs=0, report=False).macro_f1_pooled
    scores = small_experiment(thresholds={"specificity": 0.9}).run(tmp_path, jobs=0, report=False)
    assert scores.macro_f1_pooled == before
    point = Results(tmp_path).tables["thresholds_synthetic_form_inter-patient"].frame.set_index("class").loc["VEB"]
    found = []
    for fold in scores.stored.folds():
        found += list(fold.predictions("test").query("label == 'VEB'")["p_VEB"] >= fold.info()["thresholds"]["VEB"])
    assert point["sensitivity"] == pytest.approx(np.mean(found))


@pytest.mark.slow
def test_the_examples_of_the_page(tmp_path, monkeypatch, capsys):
    pytest.importorskip("xgboost")
    monkeypatch.chdir(tmp_path)
    config, more_sets = blocks("docs/external.md", "yaml")
    (tmp_path / "ward.yaml").write_text(config.replace("external:", "#") + more_sets)
    assert [each.label for each in Study.from_config("ward.yaml").experiments[0].external] == ["Ward B"]

    (tmp_path / "hospitals.yaml").write_text(config)
    people = "{name: synthetic, level: recording, fs: 100, patients: %d, seed: %d}"
    smaller = [f"dataset={people % (30, 0)}", f"external={people % (12, 1)}", "model={name: xgboost, trees: 2}"]
    assert not Study.from_config("hospitals.yaml", smaller).run(jobs=0, report=False).failures
    exec(blocks("docs/external.md", "python")[0], {})
    assert "AF " in capsys.readouterr().out


def test_a_case_by_hand_and_what_is_undefined():
    # A quarter of those given 0.2 have the class, and three quarters of those given 0.8.
    p, truth = np.repeat([0.2, 0.8], 12), np.array([1, 0, 0, 0] * 3 + [1, 1, 1, 0] * 3, bool)
    forecasts = Forecasts(p, truth, np.arange(24))
    values = {key: estimate.value for key, estimate in forecasts.measures().items()}
    expected = {"brier": 0.19, "slope": np.log(3) / np.log(4), "intercept": 0, "observed_over_expected": 1}
    assert values == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(forecasts.curve(), [[0.2, 0.8], [0.25, 0.75]])
    assert np.isnan(Forecasts(p, p > 0.5, np.arange(24)).measures()["slope"].value)
    assert np.isnan(Forecasts(p, p > 1, np.arange(24)).measures()["intercept"].value)
    assert np.isnan(Forecasts(p, truth, np.zeros(24, int)).brier().low)


def test_intervals_cover_the_truth_when_a_patients_items_are_alike():
    random, covered = np.random.default_rng(0), []
    for _ in range(200):
        p = random.uniform(0.05, 0.6, 80)
        patient = np.repeat(np.arange(80), random.integers(1, 20, 80))
        measures = Forecasts(p[patient], (random.random(80) < p)[patient], patient).measures()
        # The mean of p (1 - p), for p from 0.05 to 0.6.
        ideals = {"brier": 0.325 - 0.325**2 - 0.55**2 / 12, "slope": 1, "intercept": 0, "observed_over_expected": 1}
        covered.append([measures[key].low < ideal < measures[key].high for key, ideal in ideals.items()])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.045)


def test_an_external_beat_counts_once_towards_the_cap_however_many_folds_answer_it(tmp_path):
    away = Synthetic(patients=6, duration_s=45, fs=100, seed=1)
    stored = small_experiment(classifier="majority", external=[away]).run(tmp_path, jobs=0, report=False).stored
    rows = stored.folds()[0].table("external.parquet")
    assert len(stored.folds()) > 1 and 100 / len(stored.folds()) < rows.groupby("patient").size().max() <= 100
    # No patient reaches the cap, so it must change nothing.
    plain, capped = (elsewhere(Results(tmp_path, metric=name).entries[0])[0] for name in ("macro_f1", "capped_f1"))
    assert astuple(capped.score) == pytest.approx(astuple(plain.score))
    assert sum(part.items for key, part in _parts(capped.runs[0], "capped_f1").items() if key[0] == "sex") == len(rows)
