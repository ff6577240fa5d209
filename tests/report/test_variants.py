import shutil

import pandas as pd
import pytest

from ecgdl.report import Results, write_report
from tests.report.fake_runs import add, predictions

HEADING = "Several variants tried"
RATE = {"training": {"learning_rate": 0.01}}


def counts(folder):
    return Results(folder).summary["variants_scored"].tolist()


def test_a_replaced_row_is_counted_and_said(tmp_path):
    for rate in (0.1, 0.01, 0.001, 0.01):
        add(tmp_path, settings={"training": {"learning_rate": rate}})
    results = Results(tmp_path)
    assert counts(tmp_path) == [3]
    (sentence,) = results.warnings[HEADING]
    assert "cnn was scored in 3 variants on the same test patients" in sentence
    assert "differ in learning_rate; a later run replaced 2 of them" in sentence and "val_macro_f1" in sentence
    assert "3 variants of cnn" in results.methods.text
    assert Results(tmp_path, everything=True).warnings[HEADING] == [sentence]


@pytest.mark.parametrize(
    ("earlier", "difference"),
    [
        ({"settings": {"model": {"filters": 8}}}, "filters"),
        ({"settings": {"preprocess": [{"name": "bandpass"}]}}, "preprocessing"),
        ({"model_code": "edited"}, "code"),
        ({"family": "the code of a filter was edited"}, "code"),
        ({"transform": "beats2.4s"}, "segmentation"),
        ({"settings": {"transform": {"overlap": 0.9}}}, "segmentation"),
        ({"settings": {"evaluation": {"folds": 4}}, "folds": 4}, "folds"),
        ({"settings": RATE, "evaluation": "holdout"}, "learning_rate"),
        ({"settings": RATE, "seed": 5}, "learning_rate"),
        ({"settings": RATE, "done": 1}, "learning_rate"),
    ],
)
def test_what_is_a_variant(tmp_path, earlier, difference):
    add(tmp_path, **earlier)
    add(tmp_path)
    assert counts(tmp_path)[-1] == 2
    assert f"differ in {difference}" in Results(tmp_path).warnings[HEADING][0]


@pytest.mark.filterwarnings("ignore:The data or the task has changed")
def test_leaving_out_a_record_is_a_variant(tmp_path):
    add(tmp_path)
    add(tmp_path, predictions(patients=11), data={"fingerprint": "fewer"})
    assert "differ in records" in Results(tmp_path).warnings[HEADING][0]


@pytest.mark.parametrize(
    "earlier",
    [
        {"seed": 1},
        {"settings": RATE, "done": 0},
        {"settings": RATE, "model": "resnet"},
        {"settings": RATE, "task": "rhythm"},
        {"settings": RATE, "dataset": "another"},
        {"settings": RATE, "rows": predictions(record="other")},
        {"settings": {"score_train": True}},
        {"settings": {"training": {"keep": None}}},
        {"evaluation": "intra-patient", "settings": {"transform": {"overlap": 0}}},
    ],
)
def test_what_is_no_variant(tmp_path, earlier):
    add(tmp_path, **earlier)
    add(tmp_path)
    assert set(counts(tmp_path)) == {1} and HEADING not in Results(tmp_path).warnings


@pytest.mark.parametrize("model", ["majority", "chance", "xgboost"])
def test_a_training_setting_that_a_model_ignores_makes_no_variant(tmp_path, model):
    add(tmp_path, model=model, settings=RATE)
    add(tmp_path, model=model)
    assert counts(tmp_path) == [1]


def test_a_row_that_keeps_only_some_of_its_seeds_says_so(tmp_path):
    for settings in (None, RATE):
        for seed in (0, 1):
            add(tmp_path, seed=seed, settings=settings)
    add(tmp_path, seed=1)
    assert counts(tmp_path) == [2, 2]
    assert "leaves out 1 earlier run of the same settings (seed 0)" in " ".join(Results(tmp_path).warnings[HEADING])


def test_the_written_report_follows_the_replaced_experiments(tmp_path):
    add(tmp_path)
    assert "variants" not in write_report(tmp_path, figures=False)
    tried = add(tmp_path, settings=RATE)
    add(tmp_path)
    assert "2 variants" in write_report(tmp_path, figures=False)
    assert pd.read_csv(tmp_path / "summary.csv")["variants_scored"].tolist() == [2]
    shutil.rmtree(tried.folder)
    assert "variants" not in write_report(tmp_path, figures=False)


def test_a_damaged_replaced_experiment_does_not_stop_the_report(tmp_path):
    tried = add(tmp_path, settings=RATE)
    add(tmp_path)
    (tried.fold_folder(0) / "split.json").write_text("{")
    assert counts(tmp_path) == [2]
    (tried.folder / "manifest.json").write_text("{")
    with pytest.warns(match="count of variants leaves out"):
        assert "cnn" in write_report(tmp_path, figures=False)
