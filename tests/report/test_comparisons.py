from itertools import combinations

import pytest

from ecgdl.errors import InputError
from ecgdl.evaluation.statistics import holm
from ecgdl.report import Comparison, Results, Scores, compare
from tests.report.fake_runs import add, predictions


def test_the_sentence_leads_with_the_model_that_is_ahead():
    assert str(Comparison("CNN", "ResNet", -0.04, -0.09, 0.02, 0.2, 0.4, 47, detectable=0.11)) == (
        "ResNet is ahead of CNN by 0.040, interval -0.020 to 0.090: not distinguishable (corrected p = 0.400). "
        "The study could have found a difference of 0.110 or more."
    )


@pytest.mark.parametrize(("ci_low", "p_holm", "passes"), [(0.1, 0.3, False), (-0.1, 0.03, True)])
def test_the_interval_does_not_overrule_the_test(ci_low, p_holm, passes):
    test = Comparison("CNN", "majority", 0.2, ci_low, 0.3, 0.03, p_holm, 22)
    assert test.distinguishable == passes and str(test).endswith("zero, but the test decides.")


def test_the_difference_is_that_of_the_pooled_scores_in_any_order_of_rows(tmp_path):
    good = Scores.of(add(tmp_path, predictions(skill=6), model="resnet", folds=6))
    poor = Scores.of(add(tmp_path, predictions(skill=0).sample(frac=1, random_state=0), folds=4))
    test = compare(good, poor)
    assert test.difference == pytest.approx(good.macro_f1_pooled - poor.macro_f1_pooled)
    assert test.distinguishable and test.patients == 12
    assert str(compare(poor, good)) == str(test)


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows[1:],
        lambda rows: rows.assign(start_s=rows["start_s"] + 0.01),
        lambda rows: rows.assign(label=rows["label"].to_numpy()[::-1]),
        lambda rows: predictions(record="other"),
    ],
)
def test_experiments_on_other_items_are_not_paired(tmp_path, change):
    first, second = add(tmp_path), add(tmp_path, change(predictions()), model="resnet")
    with pytest.raises(InputError, match="not scored on the same items"):
        compare(Scores.of(first), Scores.of(second))
    results = Results(tmp_path)
    assert results.comparisons.empty and "Not compared" in results.warnings


def test_a_partial_experiment_is_not_paired(tmp_path):
    first, second = add(tmp_path, done=2), add(tmp_path, done=2, model="resnet")
    with pytest.raises(InputError, match="partial"):
        compare(Scores.of(first).so_far(), Scores.of(second).so_far())
    assert Results(tmp_path).comparisons.empty


@pytest.mark.parametrize(("models", "shown"), [(4, 6), (9, 8)])
def test_the_correction_counts_every_pair_of_a_setting(tmp_path, models, shown):
    scores = [Scores.of(add(tmp_path, model=f"m{index}", skill=index / 2, folds=2)) for index in range(models)]
    scores.sort(key=lambda each: -each.macro_f1_pooled)
    every_p = [compare(*pair).p_value for pair in combinations(scores, 2)]
    pairs = Results(tmp_path).comparisons
    assert len(pairs) == shown
    assert pairs["p_holm"].tolist() == pytest.approx(holm(every_p)[:shown])


def test_among_very_many_models_the_pairs_that_are_not_tested_count_as_1(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgdl.report.comparisons._ALL_TESTED_UP_TO", 8)
    for index in range(9):
        add(tmp_path, model=f"m{index}", skill=index / 2, folds=2)
    pairs = Results(tmp_path).comparisons
    assert pairs["p_holm"].tolist() == pytest.approx(holm(pairs["p_value"], 36))


def test_seeds_are_averaged_and_the_difference_matches_the_table(tmp_path):
    seeds = [Scores.of(add(tmp_path, seed=seed)) for seed in (0, 1)]
    other = Scores.of(add(tmp_path, model="resnet", skill=5))
    results = Results(tmp_path)
    row = results.tables["macro_f1"].frame.set_index("model").loc["cnn"]
    assert row["seeds"] == 2 and len(results.summary) == 3
    assert row["macro_f1"] == pytest.approx((seeds[0].macro_f1 + seeds[1].macro_f1) / 2)
    assert row["macro_f1_seed_std"] == pytest.approx(abs(seeds[0].macro_f1 - seeds[1].macro_f1) / 2**0.5)
    assert results.comparisons["difference"][0] == pytest.approx(other.macro_f1_pooled - row["macro_f1_pooled"])


@pytest.mark.parametrize(
    "change",
    [{"settings": {"training": {"epochs": 3}}}, {"data": {"fingerprint": "g"}}, {"family": "edited"}],
)
def test_seeds_that_differ_in_anything_else_are_not_averaged(tmp_path, change):
    add(tmp_path, seed=0)
    add(tmp_path, seed=1, **change)
    frame = Results(tmp_path, everything=True).tables["macro_f1"].frame
    assert frame["seeds"].tolist() == [1, 1] and frame["variant"].nunique() == 2


def test_each_dataset_counts_once_in_the_mean_ranks(tmp_path):
    for dataset, transform, winner in [("a", "t1", "cnn"), ("a", "t2", "cnn"), ("b", "t1", "resnet")]:
        for model in ("cnn", "resnet", "majority"):
            skill = None if model == "majority" else 9 if model == winner else 1
            add(tmp_path, dataset=dataset, transform=transform, model=model, skill=skill, folds=2)
    add(tmp_path, dataset="a", transform="t1", model="rtacnn", skill=20, folds=2)
    ranks = Results(tmp_path).ranks.set_index("model")["mean_rank"]
    assert ranks.to_dict() == {"cnn": 1.5, "resnet": 1.5, "majority": 3}
