"""`metric: macro_auc` in the report."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ecgdl import InputError, Study
from ecgdl.report import Results, compare, write_report
from ecgdl.runs.storage import RunFolder
from tests.report.fake_runs import CLASSES, add, predictions
from tests.toys import small_experiment

COLUMNS = [f"p_{name}" for name in CLASSES]


def test_summary_gives_the_auc_of_scikit_learn_whatever_the_metric(tmp_path):
    rows = predictions()
    add(tmp_path, rows, folds=1)
    (summary,) = Results(tmp_path).summary.itertuples()
    expected = roc_auc_score(rows["label"], rows[COLUMNS], multi_class="ovr", labels=list(CLASSES))
    assert summary.macro_auc == pytest.approx(expected, abs=1e-12)
    assert summary.macro_auc_ci_low < expected < summary.macro_auc_ci_high


def test_a_multi_label_task_says_which_classes_it_left_out(tmp_path):
    rows = predictions().assign(p_RARE=np.float32(0.1))
    rows["label"] = np.where(rows["label"] == "SVEB", "SVEB|N", rows["label"])
    add(tmp_path, rows, classes=(*CLASSES, "RARE"), multi_label=True, folds=1)
    results = Results(tmp_path, metric="macro_auc")
    targets = rows["label"].str.get_dummies("|")[list(CLASSES)]
    assert results.summary.macro_auc[0] == pytest.approx(roc_auc_score(targets, rows[COLUMNS]), abs=1e-12)
    assert results.scores().auc_left_out == ["RARE"]
    assert "no test patient has RARE" in results.warnings["Few patients"][0]
    assert "without it: RARE." in results.tables["macro_auc"].markdown() and "leaves out RARE" in results.methods.text


def test_the_metric_decides_the_leader_the_tests_and_the_bold_type(tmp_path):
    # This model ranks better, but never dares to answer a rare class.
    add(tmp_path, predictions(skill=5).assign(predicted="N"), model="timid", folds=6)
    add(tmp_path, predictions(skill=1), model="bold", folds=6)
    for metric, leader in (("macro_f1", "bold"), ("macro_auc", "timid")):
        results = Results(tmp_path, metric=metric)
        assert [row[1] for row in results.tables[metric].rows if row[2].best] == [leader]
        (test,) = results.contests[0].comparisons
        assert (test.first, test.metric, test.distinguishable) == (leader, metric, True)

    timid, bold = (results.scores(model=name) for name in ("timid", "bold"))
    assert test == compare(timid, bold, "macro_auc") == compare(bold, timid, "macro_auc").reversed()
    assert test.difference == pytest.approx(timid.macro_auc - bold.macro_auc)
    assert "in macro AUC" in str(results) and "**0." not in results.tables["macro_f1"].markdown()
    assert results.figure("models").axes[0].get_xlabel() == "Macro AUC"


def test_a_task_with_no_auc_at_all_gets_no_test(tmp_path):
    for model in ("cnn", "resnet"):
        add(tmp_path, predictions().assign(label="N"), model=model)
    results = Results(tmp_path, metric="macro_auc")
    assert results.comparisons.empty and "without it: N, SVEB and VEB." in str(results)
    with pytest.raises(InputError, match="undefined for every class"):
        compare(*results.experiments.values(), metric="macro_auc")


def test_the_run_folder_remembers_the_metric_and_the_hash_ignores_it(tmp_path):
    by_auc = small_experiment(classifier="chance", metric="macro_auc", reference=True)
    assert by_auc.plan().name == small_experiment(classifier="chance").plan().name
    by_auc.run(tmp_path, jobs=0, report=False)
    assert RunFolder(tmp_path).metric == "macro_auc"
    assert write_report(tmp_path, figures=False, rebuild=True).startswith("Macro AUC")
    table, summary = pd.read_csv(tmp_path / "tables/macro_auc.csv"), pd.read_csv(tmp_path / "summary.csv")
    columns = ["macro_auc", "macro_auc_ci_low", "macro_auc_ci_high"]
    pd.testing.assert_frame_equal(table[columns], summary[columns])
    assert write_report(tmp_path, figures=False, metric="macro_f1").startswith("Macro F1")
    assert not (tmp_path / "tables/macro_auc.csv").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["metric=auroc"], "Unknown metric 'auroc'"),
        (["metric=[macro_f1, macro_auc]"], "'metric' is"),
        (["reference={path: lab}"], "reference must be true, the path"),
    ],
)
def test_a_bad_value_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        Study.from_config("demo", overrides)


def test_a_study_has_one_metric(tmp_path):
    study = Study([small_experiment(metric="macro_auc"), small_experiment(metric="macro_f1")])
    with pytest.raises(InputError, match="one metric"):
        study.run(tmp_path)
