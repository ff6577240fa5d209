"""The evidence for AUC, against scikit-learn and a count of every pair."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from ecgdl.evaluation.auc import Ranks, auc_evidence
from ecgdl.evaluation.paired import PairedTest
from ecgdl.evaluation.statistics import intervals


def study(patients, items, folds=1, seed=0):
    """Patients, folds, targets, and scores that have ties. The first class is the commoner side."""
    rng = np.random.default_rng(seed)
    patient = rng.integers(patients, size=items)
    targets = rng.random((items, 3)) < [0.7, 0.3, 0.15]
    return patient, patient % folds, targets, np.round(targets + rng.normal(size=targets.shape), 1)


def evidence(*arrays):
    return auc_evidence(Ranks.of(*arrays))


def test_the_score_of_one_fold_is_that_of_scikit_learn():
    patient, fold, targets, scores = study(20, 300)
    macro, by_class = intervals([evidence(patient, fold, targets, scores)])
    assert macro.value == pytest.approx(roc_auc_score(targets, scores, average="macro"), abs=1e-12)
    assert [each.value for each in by_class] == pytest.approx(roc_auc_score(targets, scores, average=None), abs=1e-12)
    assert macro.low < macro.value < macro.high


@pytest.mark.parametrize("seed", range(5))
def test_the_score_of_several_folds_counts_the_pairs_within_each(seed):
    patient, fold, targets, scores = study(12, 60, folds=5, seed=seed)
    expected = []
    for has_class, column in zip(targets.T, scores.T, strict=True):
        is_pair = has_class[:, None] & ~has_class & (fold[:, None] == fold)
        expected.append((np.sign(column[:, None] - column)[is_pair].mean() + 1) / 2)
    assert evidence(patient, fold, targets, scores).scores[1:] == pytest.approx(expected, abs=1e-12)


def test_leaving_out_a_patient_or_a_fold_gives_the_score_of_the_others():
    patient, fold, targets, scores = study(40, 800, folds=4)
    whole = evidence(patient, fold, targets, scores)

    def score_of(kept):
        return evidence(patient[kept], fold[kept], targets[kept], scores[kept]).scores[0]

    assert whole.without_each_fold[:, 0] == pytest.approx([score_of(fold != index) for index in range(4)])
    # The part that a patient plays in other patients' pairs is exact only to first order.
    exact = np.array([score_of(patient != index) for index in range(40)])
    assert whole.without_each_patient[:, 0] == pytest.approx(exact, abs=0.4 * exact.std())


def test_a_class_with_one_side_only_is_left_out():
    patient, fold, targets, scores = study(20, 300)
    targets[:, 0], targets[:, 2] = True, False
    macro, by_class = intervals([evidence(patient, fold, targets, scores)])
    assert macro.value == pytest.approx(roc_auc_score(targets[:, 1], scores[:, 1]))
    assert (macro.low, macro.high) == (by_class[1].low, by_class[1].high)
    assert np.isnan([by_class[0].value, by_class[2].value]).all()


def test_a_missed_beat_ranks_last():
    targets, probabilities = np.array([[True], [True], [False]]), np.array([[np.nan], [0.9], [0.0]])
    assert evidence(np.array(["a", "b", "c"]), np.zeros(3, int), targets, probabilities).scores[0] == 0.5


def test_the_scale_of_a_folds_probabilities_does_not_matter():
    patient, fold, targets, scores = study(20, 300, folds=4)
    rescaled = np.exp(scores) / 10.0 ** fold[:, None]
    first, second = (evidence(patient, fold, targets, each) for each in (scores, rescaled))
    assert intervals([first]) == intervals([second]) and PairedTest.of([first], [second]).p_value == 1


def test_a_seed_that_has_no_auc_is_left_out_of_the_mean():
    patient, fold, targets, scores = study(20, 300)
    scored, unscored = (evidence(patient, fold, each, scores) for each in (targets, np.ones_like(targets)))
    test = PairedTest.of([scored, unscored], [evidence(patient, fold, targets, -scores), unscored])
    assert test.lead == pytest.approx(2 * scored.scores[0] - 1) and test.p_value < 0.05


def test_seeds_that_tested_other_patients_are_averaged():
    patient, fold, targets, scores = study(20, 300)
    parts = [patient < 12, patient > 5]
    macro, _ = intervals([evidence(patient[part], fold[part], targets[part], scores[part]) for part in parts])
    expected = np.mean([roc_auc_score(targets[part], scores[part]) for part in parts])
    assert macro.low < macro.value == pytest.approx(expected) and macro.value < macro.high
