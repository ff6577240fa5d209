"""Tuning, seeds and shares of the training patients, as the report shows them."""

import json
import statistics

import numpy as np
import pytest

from ecgdl.evaluation.statistics import holm
from ecgdl.report import Comparison, Results, Scores, compare
from ecgdl.report.published import published
from ecgdl.runs.old_manifests import upgraded
from ecgdl.runs.storage import RunFolder
from tests.report.fake_runs import TRAINING, add, manifest, predictions
from tests.report.test_published import as_in_the_paper

RATES = {"training.learning_rate": [0.001, 0.01]}


def with_tune(content, tune):
    return {**content, "settings": {**content["settings"], "tune": tune}}


def add_tuned(folder, tune=RATES, chosen=(0.01, 0.001, 0.01), failed=0, trials=2, **given):
    key = next(iter(tune))
    times = [{"tuning": {"chosen": {key: value}, "train_s": 5.0, "failed": failed}} for value in chosen]
    stored = add(folder, trials=trials, times=times, family=f"tuned {given}", **given)
    (stored.folder / "manifest.json").write_text(json.dumps(with_tune(stored.manifest, tune)))


def add_share(folder, share, rows=None, settings=None, **given):
    """An experiment whose folds trained on that share of their 4 training patients."""
    stored = add(folder, rows, settings={**(settings or {}), **({"train_share": share} if share < 1 else {})}, **given)
    for fold in stored.folds():
        split = fold.split()
        (fold.folder / "split.json").write_text(json.dumps({**split, "train": split["train"][: int(4 * share)]}))
    return stored


def as_one_study(folder):
    """The results of all that was ever added, as if one run had made it."""
    run = RunFolder(folder)
    with run.locked():
        run.register("trial", [stored.manifest for stored in run.experiments(everything=True)])
    return Results(folder)


def test_the_methods_say_what_tuning_chose_and_not_the_value_that_it_overrode(tmp_path):
    add_tuned(tmp_path)
    results = Results(tmp_path)
    text = results.methods.text
    assert "a tuned learning rate" in text and "0.0001" not in text
    assert "(0.001/0.01) by validation macro F1, from 2 trials of a grid search" in text
    assert "0.01 in 2 and 0.001 in 1" in text
    assert results.summary[["trials", "tuning_s", "variants_scored"]].to_numpy().tolist() == [[2, 15, 1]]
    assert "best of several" in results.tables["macro_f1"].markdown()
    assert results.warnings.keys() <= {"Few patients"}


def test_a_range_is_summed_up(tmp_path):
    tune = {"model.filters": {"low": 8, "high": 64, "log": True}, "trials": 12, "score": "macro_auc"}
    add_tuned(tmp_path, tune, (40, 9, 12), trials=12, settings={"model": {"filters": 777}})
    text = Results(tmp_path).methods.text
    assert "(8 to 64, log scale) by validation macro AUC, from 12 trials of Optuna's TPE" in text
    assert "between 9 and 40 (median 12)" in text and "777" not in text


def test_any_setting_can_be_tuned(tmp_path):
    keys = [*TRAINING, "optimizer", "loss", "schedule", "warmup_epochs", "weight_decay", "clipnorm", "monitor", "keep"]
    keys += ["class_weights", "sampling", "augment", "max_segments_per_epoch", "max_val_segments"]
    add_tuned(tmp_path, {f"training.{key}": [1, 2] for key in keys} | {"model.fs": [1, 2]}, chosen=(1, 2, 2))
    text = Results(tmp_path).methods.text
    assert not [word for word in ("Adam", "128", "100", "15", "360", "lowest", "tuned: ") if word in text]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (["optimizer.beta_1"], "by Adam (beta_1: tuned)"),
        (["optimizer.learning_rate"], "by Adam with a tuned learning rate"),
        (["optimizer", "optimizer.epsilon"], "by a tuned choice of optimiser"),
    ],
)
def test_a_setting_inside_the_optimiser_can_be_tuned(tmp_path, keys, said):
    add_tuned(tmp_path, {f"training.{key}": [0.001, 0.01] for key in keys})
    assert said in Results(tmp_path).methods.text


def test_unequal_and_failed_trials_are_warned_of(tmp_path):
    add_tuned(tmp_path, failed=1)
    add(tmp_path, model="majority", skill=None)
    assert "Unequal settings" not in Results(tmp_path).warnings
    add(tmp_path, model="resnet")
    add(tmp_path, model="theirs", about={"kind": "answers"}, engine=None)
    warnings = Results(tmp_path).warnings
    assert "(2 for cnn; 1 for resnet; an unknown number for theirs)" in warnings["Unequal settings"][0]
    assert "(3 failed in all)" in Results(tmp_path).methods.text


def test_an_overridden_value_is_no_difference_but_another_search_is_a_variant(tmp_path):
    add_tuned(tmp_path)
    add_tuned(tmp_path, model="resnet", settings={"training": {"learning_rate": 0.5}})
    assert "Unequal settings" not in Results(tmp_path).warnings
    add(tmp_path)
    results = as_one_study(tmp_path)
    assert set(results.summary["variant"]) == {"", "learning_rate=0.0001", "learning_rate=tuned: 0.001/0.01"}
    assert "2 variants" in results.warnings["Several variants tried"][0]


def test_the_spread_between_seeds_stands_beside_the_difference(tmp_path):
    pooled = {}
    for model, skills in {"cnn": (1.0, 3.0), "resnet": (1.9, 2.3)}.items():
        runs = [add(tmp_path, predictions(skill=skill), model=model, seed=seed) for seed, skill in enumerate(skills)]
        pooled[model] = [Scores.of(run).macro_f1_pooled for run in runs]
    results = Results(tmp_path)
    (test,) = results.contests[0].comparisons
    expected = [statistics.stdev(pooled[name]) for name in (test.first, test.second)]
    assert [test.first_seed_std, test.second_seed_std] == pytest.approx(expected)
    assert results.comparisons["seed_std"][0] == pytest.approx(max(expected))
    assert test.within_seed_spread and str(test.reversed()) == str(test)
    assert not Comparison("a", "b", 0.2, 0.1, 0.3, 0.01, 0.01, 20, first_seed_std=0.1).within_seed_spread


@pytest.mark.parametrize("other_folds", [False, True])
def test_the_report_says_whether_seeds_varied_the_folds(tmp_path, other_folds):
    for model in ("cnn", "resnet"):
        add(tmp_path, predictions(), model=model)
        add(tmp_path, predictions(seed=1)[:: -1 if other_folds else 1], model=model, seed=1)
    results = Results(tmp_path)
    assert results.comparisons["seeds_vary_folds"].tolist() == [other_folds]
    for text in (results.methods.text, results.tables["macro_f1"].markdown()):
        assert ("training alone" in text) != other_folds


@pytest.fixture(scope="module")
def curves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    for share, skills in {1: (4, 3, 0), 0.25: (0, 2, 1), 0.5: (3, 1, 2)}.items():
        for model, skill in zip(("cnn", "resnet", "rtacnn"), skills, strict=True):
            add_share(folder, share, predictions(skill=skill), model=model)
    return as_one_study(folder)


def test_shares_are_neither_variants_nor_unequal_settings(curves):
    assert curves.warnings.keys() <= {"Few patients"} and set(curves.summary["variant"]) == {""}
    assert "cnn, resnet and rtacnn on 25%, 50% and 100% of each fold's training patients" in curves.methods.text


def test_models_meet_at_equal_shares_only(curves):
    assert curves.comparisons["train_share"].tolist() == [0.25] * 3 + [0.5] * 3 + [1] * 3
    for _, pairs in curves.comparisons.groupby("train_share"):
        assert pairs["p_holm"].tolist() == pytest.approx(holm(pairs["p_value"], 3))
    bold = [(row[1].text, row[2]) for row in curves.tables["macro_f1"].rows if row[3].best]
    assert bold == [("25%", "resnet"), ("50%", "cnn"), ("100%", "cnn")]
    few, many = (curves.scores(model="cnn", train_share=share) for share in (0.25, 1))
    assert str(compare(few, many)).startswith("cnn is ahead of cnn, 25% of training patients")


def test_the_curve_has_the_scores_at_the_patients_really_used(curves):
    runs = [curves.scores(model="cnn", train_share=share) for share in (0.25, 0.5, 1)]
    expected = [[patients, run.macro_f1_pooled] for patients, run in zip((1, 2, 4), runs, strict=True)]
    lines = [line.get_xydata().tolist() for line in curves.figure("patients_needed").axes[0].lines]
    assert expected in lines and [[1, runs[0].ci_low], [1, runs[0].ci_high]] in lines
    frame = curves.tables["patients_needed_clinic_form_inter-patient"].frame.query("model == 'cnn'")
    np.testing.assert_allclose(frame[["training_patients", "macro_f1_pooled"]], expected)


def test_a_holdout_is_described_once_and_its_count_names_its_share(tmp_path):
    for share in (0.25, 0.5):
        add_share(tmp_path, share, evaluation="holdout")
    text = Results(tmp_path).methods.text
    assert text.count("fixed holdout") == 1 and "2 patients for training at a share of 50%" in text


def test_mean_ranks_keep_shares_apart(tmp_path):
    for dataset in ("a", "b"):
        for share, model, skill in [(0.5, "cnn", 0), (0.5, "resnet", 2), (1, "cnn", 9), (1, "resnet", 3)]:
            add_share(tmp_path, share, dataset=dataset, model=model, skill=skill, folds=2)
    ranks = as_one_study(tmp_path).ranks.set_index(["train_share", "model"])["mean_rank"]
    assert ranks.to_dict() == {(0.5, "resnet"): 1, (0.5, "cnn"): 2, (1, "cnn"): 1, (1, "resnet"): 2}


def test_another_share_replaces_no_variant_but_other_settings_at_it_are_one(tmp_path):
    add_share(tmp_path, 1)
    add_share(tmp_path, 0.5)
    assert "Several variants tried" not in Results(tmp_path).warnings
    add_share(tmp_path, 0.25, settings={"training": {"epochs": 3}})
    results = as_one_study(tmp_path)
    assert results.summary["variant"].tolist().count("epochs=100") == 2
    assert "2 variants" in results.warnings["Several variants tried"][0]


def test_no_published_figure_stands_beside_a_share_or_passes_a_tuned_model_as_the_papers():
    def paper(settings=()):
        return upgraded(manifest(**as_in_the_paper(settings)), [])

    assert published(paper()).same_training
    assert published(paper({"train_share": 0.5})) is None
    assert published(with_tune(paper(), {"model.fs": [100, 360]})) is None
    assert not published(with_tune(paper(), RATES)).same_training
