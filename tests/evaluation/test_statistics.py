import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import Population, simulate
from ecgdl.evaluation import statistics
from ecgdl.evaluation.metrics import macro_f1


def two_models(patients, gain=0.3, **population):
    return np.split(Population(**population).draw(np.random.default_rng(1), patients, (gain, 0)), 2, axis=1)


def score(counts):
    return macro_f1(counts.sum(axis=0)).mean()


@pytest.mark.slow
def test_with_40_patients_intervals_cover_and_the_test_holds_its_level():
    shares = simulate(Population(), patients=40, studies=400)
    for interval in ("macro", "rare", "difference"):
        assert 0.90 <= shares[interval] <= 0.98
    assert shares["false_alarm"] <= 0.07  # 5%, and two standard errors of 400 studies
    assert shares["power"] > 0.9


@pytest.mark.parametrize("beats", [2000, 1])
def test_the_interval_agrees_with_scipys_bootstrap(beats):
    counts, _ = two_models(400, beats=beats)
    macro, _ = statistics.f1_intervals(counts)
    low, high = stats.bootstrap(
        (np.arange(400),),
        lambda drawn: score(counts[drawn]),
        method="percentile",
        n_resamples=3000,
        random_state=0,
    ).confidence_interval
    assert macro.value == pytest.approx(score(counts))
    assert (macro.low, macro.high) == pytest.approx((low, high), abs=0.06 * (high - low))


def test_more_beats_of_the_same_patients_do_not_narrow_the_interval():
    counts, _ = two_models(20)
    assert statistics.f1_intervals(counts * 1024)[0] == statistics.f1_intervals(counts)[0]


def test_a_resample_without_a_rare_class_is_still_scored_over_all_classes():
    counts = np.zeros((10, 1, 2, 3), int)
    counts[:, 0, 0] = [100, 0, 0]
    counts[0, 0] = [[100, 1, 0], [0, 0, 1]]
    assert statistics.f1_intervals(counts)[0].high <= 0.5


def test_one_patient_gives_no_interval():
    macro, _ = statistics.f1_intervals(two_models(1)[0])
    assert np.isnan([macro.low, macro.high]).all() and macro.value > 0


@pytest.mark.parametrize("repeats", [1, 3])
def test_the_p_value_agrees_with_trying_every_swap(repeats):
    first, second = (np.repeat(side, repeats, axis=0) for side in two_models(9 // repeats))
    swaps = [np.reshape(swap, (9, 1, 1, 1)) for swap in itertools.product([False, True], repeat=9)]
    gaps = np.abs([score(np.where(s, second, first)) - score(np.where(s, first, second)) for s in swaps])
    assert statistics.permutation_p(first, second) == pytest.approx(np.mean(gaps >= gaps[0] - 1e-12), abs=0.015)


def test_a_model_does_not_differ_from_itself():
    counts, _ = two_models(30)
    assert statistics.permutation_p(counts, counts) == 1
    assert statistics.difference_interval(counts, counts) == statistics.Estimate(0, 0, 0)


def test_holm_by_hand():
    assert statistics.holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert statistics.holm([0.01, 0.2], family=10) == pytest.approx([0.1, 1])


def test_effective_carriers_by_hand():
    support = np.array([[5, 9, 0], [5, 1, 0], [5, 0, 0]])
    np.testing.assert_allclose(statistics.effective_carriers(support), [3, 100 / 82, np.nan])
