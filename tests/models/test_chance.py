import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from ecgdl.config import registry
from ecgdl.evaluation.decisions import choose_thresholds, pool_windows
from ecgdl.models import Examples, FitSetup, Inputs

SHARES = np.array([0.7, 0.25, 0.05, 0.0])
RECORDS, SEGMENTS = 2000, 10
# With no store, any look at the signal would fail.
INPUTS = Inputs(
    store=None,
    record=np.repeat(np.arange(RECORDS), SEGMENTS),
    start=np.tile(np.arange(SEGMENTS) * 250, RECORDS),
    length=np.full(RECORDS * SEGMENTS, 250),
    samples=250,
)


def one_class_each(items):
    return np.random.default_rng(0).choice(4, items, p=SHARES)[:, None] == np.arange(4)


def fitted(targets, seed=0, multi_label=False):
    examples = Examples(INPUTS, targets)
    setup = FitSetup(classes=list("abcd"), seed=seed, multi_label=multi_label)
    return registry.build("model", "chance").fit(examples, examples, setup)


def test_the_answers_follow_the_training_shares():
    probabilities = fitted(one_class_each(len(INPUTS))).predict(INPUTS)
    assert probabilities.min() >= 0
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)
    answers = probabilities.argmax(axis=1)
    np.testing.assert_allclose(np.bincount(answers, minlength=4) / len(answers), SHARES, atol=0.015)
    # Independent guesses agree with the probability of the sum of the squared shares.
    for step in (1, SEGMENTS):
        assert (answers[step:] == answers[:-step]).mean() == pytest.approx(SHARES @ SHARES, abs=0.015)


def test_a_vote_among_a_recordings_windows_follows_the_shares_too():
    probabilities = fitted(one_class_each(RECORDS).repeat(SEGMENTS, axis=0)).predict(INPUTS)
    answers = pool_windows(INPUTS.record, probabilities, "vote")[2]
    np.testing.assert_allclose(np.bincount(answers, minlength=4) / RECORDS, SHARES, atol=0.04)


@pytest.mark.parametrize("multi_label", [False, True])
def test_an_answer_depends_on_the_seed_but_not_on_the_order_or_the_batch(multi_label):
    targets = one_class_each(len(INPUTS))
    model = fitted(targets, 1, multi_label)
    whole, some = model.predict(INPUTS), np.array([977, 3, 19_999, 3])
    np.testing.assert_array_equal(model.predict(INPUTS.select(some)), whole[some])
    np.testing.assert_array_equal(fitted(targets, 1, multi_label).predict(INPUTS), whole)
    assert (fitted(targets, 2, multi_label).predict(INPUTS)[:, 0] != whole[:, 0]).mean() > 0.99
    assert model.predict(INPUTS.select(some[:0])).shape == (0, 4)


def test_tuned_thresholds_give_it_the_best_f1_that_guessing_can_reach():
    targets = np.random.default_rng(0).random((len(INPUTS), 4)) < SHARES
    probabilities = fitted(targets, multi_label=True).predict(INPUTS)
    assert probabilities.min() >= 0 and probabilities.max() <= 1
    answers = probabilities >= choose_thresholds(probabilities, targets)
    for index, share in enumerate(SHARES[:3]):
        truth, said = targets[:, index], answers[:, index]
        f1 = 2 * (truth & said).sum() / (truth.sum() + said.sum())
        assert f1 == pytest.approx(2 * share / (1 + share), abs=0.015)
        assert roc_auc_score(truth, probabilities[:, index]) == pytest.approx(0.5, abs=0.03)
