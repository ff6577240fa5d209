import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from ecgdl.evaluation.metrics import Ranking, Tally, macro_f1

CLASSES = ["N", "S", "V", "F", "Q"]


def rows_of(label, predicted, probabilities=None, patient="p"):
    columns = {} if probabilities is None else {f"p_{c}": probabilities[:, i] for i, c in enumerate(CLASSES)}
    return pd.DataFrame({"patient": patient, "label": label, "predicted": predicted, **columns})


@pytest.mark.parametrize("seed", range(25))
def test_single_label_scores_agree_with_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 80)
    # Each side draws from its own few classes, so some are absent from one side and some from both.
    label, predicted = (rng.choice(rng.choice(CLASSES, rng.integers(1, 5)), size) for _ in range(2))
    probabilities = rng.random((size, 5)).round(1)
    rows = rows_of(label, predicted, probabilities, rng.choice(list("abc"), size))
    tally = Tally.of(rows, CLASSES)
    scores = tally.by_class()

    ppv, sensitivity, f1, support = metrics.precision_recall_fscore_support(
        label, predicted, labels=CLASSES, zero_division=np.nan
    )
    np.testing.assert_allclose(scores["ppv"], ppv)
    np.testing.assert_allclose(scores["sensitivity"], sensitivity)
    np.testing.assert_allclose(scores["f1"], f1)
    np.testing.assert_array_equal(scores["support"], support)
    assert macro_f1(tally.counts.sum(0)) == pytest.approx(metrics.f1_score(label, predicted, average="macro"))
    assert tally.accuracy == pytest.approx(metrics.accuracy_score(label, predicted))
    np.testing.assert_array_equal(tally.confusion[:5, :5], metrics.confusion_matrix(label, predicted, labels=CLASSES))
    for index, ranking in enumerate(Ranking.of_classes(rows, CLASSES, False)):
        true, said = label == CLASSES[index], predicted == CLASSES[index]
        specificity = metrics.recall_score(~true, ~said, zero_division=np.nan)
        np.testing.assert_allclose(scores["specificity"][index], specificity)
        if 0 < true.sum() < size:
            assert ranking.auc() == pytest.approx(metrics.roc_auc_score(true, probabilities[:, index]))
            expected = metrics.average_precision_score(true, probabilities[:, index])
            assert ranking.average_precision() == pytest.approx(expected)
        else:
            assert np.isnan(ranking.auc())


@pytest.mark.parametrize("seed", range(10))
def test_multi_label_scores_agree_with_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    true, said = rng.random((60, 5)) < [0.6, 0.3, 0.1, 0, 0], rng.random((60, 5)) < [0.6, 0.3, 0, 0.1, 0]
    probabilities = rng.random((60, 5))
    texts = [["|".join(rng.permutation(np.array(CLASSES)[mask])) for mask in side] for side in (true, said)]
    rows = rows_of(*texts, probabilities)
    tally = Tally.of(rows, CLASSES, multi_label=True)

    np.testing.assert_allclose(tally.by_class()["f1"], metrics.f1_score(true, said, average=None, zero_division=np.nan))
    expected = metrics.f1_score(true, said, average="macro", zero_division=np.nan)
    assert macro_f1(tally.counts.sum(0)) == pytest.approx(expected)
    assert tally.accuracy == pytest.approx(metrics.accuracy_score(true, said))
    auc = Ranking.of_classes(rows, CLASSES, True)[1].auc()
    assert auc == pytest.approx(metrics.roc_auc_score(true[:, 1], probabilities[:, 1]))


@pytest.mark.parametrize("nothing", ["", None])
def test_false_and_missed_beats_count_against_the_model(nothing):
    probabilities = np.array([[0.9], [0.1], [np.nan], [0.2]]) * np.ones(5)
    rows = rows_of(["N", "V", "N", nothing], ["N", "V", nothing, "V"], probabilities)
    tally = Tally.of(rows, CLASSES)
    assert tally.counts[0, [0, 2]].tolist() == [[1, 0, 1], [1, 1, 0]]
    assert tally.accuracy == 0.5
    assert (tally.confusion[0, -1], tally.confusion[-1, 2]) == (1, 1)
    assert Ranking.of_classes(rows, CLASSES, False)[0].auc() == 0.5


def test_a_patient_in_two_folds_is_one_patient():
    first, second = rows_of(["N", "V"], ["N", "N"], patient=["b", "a"]), rows_of(["V"], ["V"], patient="a")
    tally = Tally.merged([Tally.of(first, CLASSES), Tally.of(second, CLASSES)])
    assert tally.patients.tolist() == ["a", "b"]
    assert (tally.items.tolist(), tally.correct.tolist()) == ([2, 1], [1, 1])
