import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.report import Scores
from tests.report.fake_runs import CLASSES, add, predictions


def f1(rows):
    return metrics.f1_score(rows["label"].astype(str), rows["predicted"].astype(str), average="macro")


def test_scores_agree_with_scikit_learn_on_the_stored_rows(tmp_path):
    rows = predictions()
    first_fold = rows["patient"].cat.codes % 3 == 0
    rows = rows[~(first_fold & ((rows["label"] == "VEB") | (rows["predicted"] == "VEB")))]
    stored = add(tmp_path, rows, settings={"score_train": True})
    scores, by_fold = Scores.of(stored), [f1(fold.predictions("test")) for fold in stored.folds()]

    assert scores.per_fold["macro_f1"].tolist() == pytest.approx(by_fold)
    assert (scores.macro_f1, scores.macro_f1_std) == pytest.approx((np.mean(by_fold), np.std(by_fold, ddof=1)))
    assert scores.macro_f1_pooled == pytest.approx(f1(rows))
    assert scores.ci_low < scores.macro_f1_pooled < scores.ci_high
    with_veb = [fold.predictions("test") for fold in stored.folds()[1:]]
    pairs = [(part["label"] == "VEB").sum() * (part["label"] != "VEB").sum() for part in with_veb]
    for name, score in (("auc", metrics.roc_auc_score), ("average_precision", metrics.average_precision_score)):
        in_folds = [score(part["label"] == "VEB", part["p_VEB"]) for part in with_veb]
        assert scores.per_class.loc["VEB", name] == pytest.approx(np.average(in_folds, weights=pairs))
    assert scores.per_class.loc["VEB", "patients"] == 8
    assert np.isnan(scores.per_fold_and_class().loc[0, "VEB"])
    np.testing.assert_array_equal(scores.confusion, metrics.confusion_matrix(rows["label"], rows["predicted"]))
    own = rows[rows["patient"] == "r4"]
    assert scores.per_patient.loc["r4", "errors"] == (own["label"] != own["predicted"]).sum()
    long = scores.long().set_index(["fold", "split", "metric", "class"])["value"]
    for split in ("train", "val"):
        assert long[1, split, "macro_f1", ""] == pytest.approx(f1(stored.folds()[1].predictions(split)))
        assert long["pooled", split, "macro_f1", ""] == pytest.approx(f1(rows))


@pytest.mark.parametrize("done", [0, 2])
def test_a_partial_experiment_has_no_score_until_asked_for_one_so_far(tmp_path, done):
    stored = add(tmp_path, done=done)
    scores = Scores.of(stored)
    for name in ("macro_f1", "macro_f1_std", "macro_f1_pooled", "ci_low", "ci_high", "accuracy"):
        with pytest.warns(EcgdlWarning, match=f"partial \\({done} of 3 folds\\)"):
            assert np.isnan(getattr(scores, name))
    assert scores.per_class.empty and scores.per_patient.empty and scores.confusion.empty
    assert "pooled" not in set(scores.long()["fold"])
    assert len(scores.per_fold) == done
    assert "partial" in repr(scores) and "partial" in repr(scores.so_far())
    if done:
        expected = f1(pd.concat([fold.predictions("test") for fold in stored.folds()]))
        assert scores.so_far().macro_f1_pooled == pytest.approx(expected)


def test_false_and_missed_beats_get_a_row_and_a_column(tmp_path):
    rows = predictions(skill=50)
    rows.loc[:2, "label"] = ""
    rows.loc[10:14, ["predicted", *(f"p_{name}" for name in CLASSES)]] = ["", np.nan, np.nan, np.nan]
    scores = Scores.of(add(tmp_path, rows))
    assert (scores.confusion.loc["(no beat)"].sum(), scores.confusion["(missed)"].sum()) == (3, 5)
    expected = metrics.f1_score(rows["label"], rows["predicted"], labels=CLASSES, average="macro")
    assert scores.macro_f1_pooled == pytest.approx(expected) and expected < 1


def test_folds_that_predict_one_class_are_found(tmp_path):
    rows = predictions()
    rows.loc[rows["patient"].cat.codes % 3 == 1, "predicted"] = "N"
    assert Scores.of(add(tmp_path, rows)).one_class_folds == [1]


@pytest.mark.parametrize("damage", [lambda rows: rows.assign(label="X"), lambda rows: rows.drop(columns="p_VEB")])
def test_predictions_that_do_not_fit_are_refused_by_file(tmp_path, damage):
    with pytest.raises(InputError, match=r"fold-00.predictions.parquet does not fit.*Delete the folder"):
        Scores.of(add(tmp_path, damage(predictions())))
