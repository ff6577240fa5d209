"""Macro AUC, its bootstrap and its permutation test, against scikit-learn and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import rankdata
from sklearn.metrics import roc_auc_score

from ecgdl.evaluation.auc import Ranks, auc_difference_interval, auc_intervals, auc_permutation_p, shares_of_difference
from ecgdl.evaluation.statistics import RESAMPLES, drawn_counts


def study(patients, items, seed=0, skills=(1.0, 0.4)):
    """Patients, targets, and each model's scores, which have ties. The first class is the commoner side."""
    rng = np.random.default_rng(seed)
    patient = np.array([f"p{index % patients:03d}" for index in range(items)])
    targets = rng.random((items, 3)) < [0.7, 0.3, 0.15]
    return patient, targets, [np.round(skill * targets + rng.normal(size=targets.shape), 1) for skill in skills]


def test_the_score_is_that_of_scikit_learn():
    patient, targets, (scores, _) = study(20, 300)
    macro, by_class = auc_intervals([Ranks.of(patient, targets, scores)])
    assert macro.value == pytest.approx(roc_auc_score(targets, scores, average="macro"), abs=1e-12)
    assert [each.value for each in by_class] == pytest.approx(roc_auc_score(targets, scores, average=None), abs=1e-12)
    assert macro.low < macro.value < macro.high


def test_a_class_with_one_side_only_is_left_out():
    patient, targets, (scores, _) = study(20, 300)
    targets[:, 0], targets[:, 2] = True, False
    macro, by_class = auc_intervals([Ranks.of(patient, targets, scores)])
    assert macro.value == pytest.approx(roc_auc_score(targets[:, 1], scores[:, 1]))
    assert (macro.low, macro.high) == (by_class[1].low, by_class[1].high)
    assert np.isnan([by_class[0].value, by_class[2].value]).all()


def test_a_missed_beat_ranks_last():
    ranks = Ranks.of(np.array(["a", "b", "c"]), np.array([[True], [True], [False]]), np.array([[np.nan], [0.9], [0.0]]))
    assert ranks.auc.tolist() == [0.5]


@pytest.mark.parametrize(("patients", "items"), [(8, 400), (60, 90)], ids=["many items each", "few items each"])
def test_a_resample_is_the_auc_of_the_patients_that_were_drawn(patients, items):
    patient, targets, (scores, _) = study(patients, items)
    ranks = Ranks.of(patient, targets, scores)
    times_drawn = drawn_counts(np.random.default_rng(0), np.ones(patients, int), RESAMPLES)
    for draw in (0, 1, RESAMPLES - 1):
        repeated = np.repeat(np.arange(items), times_drawn[draw][ranks.patient])
        expected = roc_auc_score(targets[repeated], scores[repeated], average=None)
        assert ranks.resampled_auc[draw] == pytest.approx(expected, abs=1e-12)


def test_the_p_value_is_that_of_swapping_ranks_in_every_way():
    patient, targets, scores = study(6, 90)
    first, second = (Ranks.of(patient, targets, each) for each in scores)
    places = [rankdata(each, axis=0) for each in scores]
    positive = [targets[:, index] for index in range(3)]

    def macro_auc(values):
        gaps = [column[has][:, None] - column[~has] for column, has in zip(values.T, positive, strict=True)]
        return np.mean([(np.sign(gap).mean() + 1) / 2 for gap in gaps])

    shares, gaps = shares_of_difference(first, second), []
    for swapped in map(np.array, product([False, True], repeat=6)):
        mask = swapped[first.patient][:, None]
        gaps.append(macro_auc(np.where(mask, *places[::-1])) - macro_auc(np.where(mask, *places)))
        assert gaps[-1] == pytest.approx(np.where(swapped, -shares, shares).sum(), abs=1e-12)
    exact = np.mean(np.abs(gaps) >= abs(gaps[0]) - 1e-12)
    assert auc_permutation_p([first], [second]) == pytest.approx(exact, abs=0.01)


def test_the_scale_of_a_models_probabilities_does_not_matter():
    patient, targets, (scores, _) = study(20, 300)
    first, second = Ranks.of(patient, targets, scores), Ranks.of(patient, targets, np.exp(scores) / 1000)
    gap = auc_difference_interval([first], [second])
    assert (gap.value, gap.low, gap.high, auc_permutation_p([first], [second])) == (0, 0, 0, 1)


def test_seeds_that_tested_other_patients_are_averaged():
    patient, targets, scores = study(20, 300)
    parts = [patient < "p012", patient > "p005"]
    runs = [Ranks.of(patient[part], targets[part], each[part]) for part, each in zip(parts, scores, strict=True)]
    expected = np.mean([roc_auc_score(targets[part], each[part]) for part, each in zip(parts, scores, strict=True)])
    macro, _ = auc_intervals(runs)
    assert macro.low < macro.value == pytest.approx(expected) and macro.value < macro.high
