"""What a report may claim: AUC within folds, the luck of training, and the pairs that are corrected for."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ecgdl.reference import store, stored_results
from ecgdl.reference.attached import attach
from ecgdl.reference.matching import Match
from ecgdl.reference.row import open_row
from ecgdl.report import Results, Scores, compare
from ecgdl.runs.content import PARTS
from tests.report.fake_runs import CLASSES, add, predictions

COLUMNS = [f"p_{name}" for name in CLASSES]
METRICS = ["macro_f1", "macro_auc"]


def test_majority_has_an_auc_of_one_half_in_every_split(tmp_path):
    rows = predictions(skill=None)
    fold = rows["patient"].cat.codes % 3
    # Each fold answers with the shares of the classes in the other folds.
    shares = [rows["label"][fold != index].value_counts(normalize=True)[list(CLASSES)] for index in range(3)]
    rows[COLUMNS] = np.array(shares)[fold]
    scores = Scores.of(add(tmp_path, rows, model="majority"))
    assert (scores.macro_auc, scores.macro_auc_ci_low, scores.macro_auc_ci_high) == pytest.approx((0.5, 0.5, 0.5))
    assert scores.long().query("metric in ('auc', 'macro_auc')")["value"].tolist() == pytest.approx([0.5] * 32)


def test_the_scale_of_one_folds_model_changes_no_score_and_no_curve(tmp_path):
    rows = predictions()
    timid = rows.copy()
    timid.loc[timid["patient"].cat.codes % 3 == 0, COLUMNS] /= 64
    add(tmp_path, rows), add(tmp_path, timid, model="timid")
    results = Results(tmp_path, metric="macro_auc")
    scores = results.scores(model="timid")
    pd.testing.assert_frame_equal(scores.per_class, results.scores(model="cnn").per_class)
    assert results.comparisons["p_value"].tolist() == [1]

    roc, precision = results.figure("curves", model="timid").axes
    for axes, name in ((roc, "auc"), (precision, "average_precision")):
        x, y = np.array([line.get_data() for line in axes.lines[:3]]).swapaxes(0, 1)
        areas = (np.diff(x) * y[:, 1:]).sum(axis=1)
        assert areas == pytest.approx(scores.per_class[name].to_numpy(), abs=0.002)


def test_folds_of_one_item_have_no_auc(tmp_path):
    for model in ("cnn", "majority"):
        add(tmp_path, predictions(patients=6, items=1), model=model, folds=6, evaluation="leave-one-patient-out")
    results = Results(tmp_path, metric="macro_auc")
    assert results.summary["macro_auc"].isna().all() and results.comparisons.empty
    assert results.scores(model="cnn").auc_left_out == list(CLASSES)


def test_a_row_of_an_earlier_release_gives_the_auc_within_its_folds():
    stored = Path(__file__).parents[1] / "stored"
    rows = stored_results(stored / "rows-1")
    assert rows.scores(model="majority").macro_auc == pytest.approx(0.5)
    folds = [fold.predictions("test") for fold in Results(stored / "format-1/run").scores(model="cnn").stored.folds()]
    is_veb = [fold["label"] == "VEB" for fold in folds]
    by_fold = [roc_auc_score(truth, fold["p_VEB"]) for truth, fold in zip(is_veb, folds, strict=True)]
    expected = np.average(by_fold, weights=[truth.sum() * (~truth).sum() for truth in is_veb])
    assert rows.scores(model="cnn").per_class.loc["VEB", "auc"] == pytest.approx(expected)


@pytest.mark.parametrize(("good_folds", "passes"), [(1, False), (5, True)])
def test_a_lead_from_one_lucky_fold_of_five_is_not_distinguishable(tmp_path, good_folds, passes):
    usual, good = (predictions(patients=100, items=10, skill=skill) for skill in (1, 5))
    is_good = usual["patient"].cat.codes % 5 < good_folds
    mixed = pd.concat([good[is_good], usual[~is_good]]).sort_index()
    runs = [Scores.of(add(tmp_path, rows, model=model, folds=5)) for model, rows in (("a", mixed), ("b", usual))]
    for metric in METRICS:
        test = compare(*runs, metric)
        assert (test.distinguishable, test.ci_low > 0) == (passes, passes)
        assert ("could have found a difference of 0." in str(test)) != passes


@pytest.mark.parametrize(
    ("skills", "verdict"),
    [([3], "distinguishable as fitted"), ([3, 1, 1], "not distinguishable"), ([3, 3, 3], "distinguishable")],
)
def test_on_one_split_only_a_lead_of_all_seeds_speaks_for_the_method(tmp_path, skills, verdict):
    for seed, skill in enumerate(skills):
        for model, own_skill in (("a", skill), ("b", 1)):
            add(
                tmp_path,
                predictions(patients=60, items=10, skill=own_skill, seed=seed),
                model=model,
                folds=1,
                seed=seed,
            )
    for metric in METRICS:
        table = Results(tmp_path, metric=metric).tables["comparisons_clinic_form_inter-patient"]
        assert f": {verdict} (" in table.frame["sentence"][0] and verdict in table.rows[0]
        assert ("As fitted: " in table.markdown()) == (len(skills) == 1)


def test_only_the_users_pairs_are_corrected_for_and_a_tie_says_what_could_be_found(tmp_path):
    def trained(folder, model, skill):
        settings = {"task": {"classes": {}, "multi_label": False}}
        rows = predictions(skill=skill, seed=round(10 * skill))
        return add(folder, rows, model=model, folds=4, settings=settings, hashes=dict.fromkeys(PARTS, "h"))

    for index in range(3):
        trained(tmp_path / "lab", f"net{index}", 1.5 + index / 10)
    rows = store(tmp_path / "lab", tmp_path / "rows")
    attach(tmp_path / "run", [trained(tmp_path / "run", "Small", 2.5)], [Match([open_row(row) for row in rows])])
    results = Results(tmp_path / "run")
    table = results.tables["against_stored_clinic_form_inter-patient"]
    closest = table.frame.loc[table.frame["p_value"].idxmin()]
    assert len(results.comparisons) == 3 and closest["p_holm"] == pytest.approx(3 * closest["p_value"])

    assert list(table.frame.columns[-2:]) == ["detectable", "as_fitted"]
    assert f"{closest['detectable']:.3f}" in table.text() and "Could find" in str(results)
    uncorrected = compare(results.scores(model="Small"), results.scores(model=closest["second"].split()[0]))
    assert uncorrected.detectable < closest["detectable"]
