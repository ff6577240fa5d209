"""Intervals and paired tests, against SciPy, brute force and simulated studies."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import Design, simulate
from benchmarks.populations import Answers, Kinds
from ecgdl.evaluation.evidence import f1_evidence
from ecgdl.evaluation.luck import fold_error, seed_error
from ecgdl.evaluation.metrics import macro_f1
from ecgdl.evaluation.paired import PairedTest, permutation_p, shares_of_difference
from ecgdl.evaluation.statistics import difference, difference_interval, f1_intervals, holm, intervals


def counts_of(patients, sensitivity=0.7, seed=0):
    """(patients, 3 classes, 3) counts. Every call has the same items."""
    support = np.random.default_rng(0).integers(1, [200, 20, 40], (patients, 3))
    rng = np.random.default_rng(seed + 1)
    found = rng.binomial(support, rng.beta(4 * sensitivity, 4 * (1 - sensitivity), support.shape))
    return np.stack([found, np.roll(support - found, 1, axis=1), support - found], axis=-1)


def run_of(counts, folds=1):
    by_fold = np.array([counts[fold::folds].sum(axis=0) for fold in range(folds)])
    return f1_evidence(np.arange(len(counts)), counts, by_fold)


def score(counts):
    return macro_f1(counts.sum(axis=0))


@pytest.mark.slow
def test_on_patients_like_mit_bihs_intervals_cover_and_the_test_holds_its_level():
    beats = Kinds.stored(dataset="mitdb", task="form", transform="beats2.4s", evaluation="inter-patient")
    shares = simulate(Design("", Answers(beats), patients=47, folds=10, luck=(0.8, 0.8)), studies=200)
    assert min(shares["Macro"], shares["Rarest class"], shares["Difference"]) >= 0.92
    assert shares["False verdicts"] <= 0.08 < shares["Without luck"]  # 5%, and two standard errors of 200 studies
    assert 0.7 < shares["Power"] < 0.9


def test_with_many_patients_the_interval_agrees_with_scipys_bootstrap():
    counts = counts_of(1000)
    macro, _ = f1_intervals(counts[:, None])
    low, high = stats.bootstrap(
        (np.arange(1000),), lambda drawn: score(counts[drawn]), method="percentile", n_resamples=2000, random_state=0
    ).confidence_interval
    assert macro.value == pytest.approx(score(counts))
    assert (macro.low, macro.high) == pytest.approx((low, high), abs=0.06 * (high - low))


def test_one_record_a_patient_gives_jeffreys_interval_of_a_sensitivity():
    counts = np.zeros((2000, 1, 1, 3), int)
    counts[:6, 0, 0, 0], counts[6:8, 0, 0, 2] = 1, 1
    # Without false positives, F1 is 2 s / (1 + s) of the sensitivity s. Patients without the class change nothing.
    sensitivity = stats.beta(6.5, 2.5).ppf([0.025, 0.975])
    macro, _ = f1_intervals(counts)
    assert (macro.low, macro.high) == pytest.approx(2 * sensitivity / (1 + sensitivity), abs=0.015)


def test_two_carriers_who_are_both_easy_do_not_show_that_all_are():
    counts = np.zeros((47, 1, 2, 3), int)
    counts[:, 0, 0, 0], counts[:2, 0, 1, 0] = 2000, 500
    _, (_, rare) = f1_intervals(counts)
    assert rare.value == rare.high == 1 and rare.low < 0.6


def test_more_beats_of_the_same_patients_do_not_narrow_the_interval():
    counts = counts_of(20)[:, None]
    assert f1_intervals(counts * 1024)[0] == f1_intervals(counts)[0]


def test_one_patient_gives_no_interval():
    macro, _ = intervals([run_of(counts_of(1))])
    assert np.isnan([macro.low, macro.high]).all() and macro.value > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_p_value_agrees_with_trying_every_swap(seed):
    first, second = counts_of(9, 0.8, seed), counts_of(9, 0.6, seed + 10)
    swaps = [np.reshape(swap, (9, 1, 1)) for swap in itertools.product([False, True], repeat=9)]
    gaps = np.abs([score(np.where(s, second, first)) - score(np.where(s, first, second)) for s in swaps])
    runs = [run_of(first)], [run_of(second)]
    assert shares_of_difference(*runs).sum() == pytest.approx(score(first) - score(second))
    assert PairedTest.of(*runs).p_value == pytest.approx(np.mean(gaps >= gaps[0] - 1e-12), abs=0.01)


@pytest.mark.parametrize(
    ("ahead", "behind", "tolerance"), [(6, 0, 1e-9), (17, 7, 1e-9), (22, 10, 0.04), (240, 190, 0.01)]
)
def test_equal_shares_give_the_sign_test(ahead, behind, tolerance):
    shares = np.repeat([0.1, -0.1, 0], [ahead, behind, 50])
    assert permutation_p(shares) == pytest.approx(stats.binomtest(ahead, ahead + behind).pvalue, rel=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_uneven_shares_of_many_patients_give_the_exact_p_value_to_within_a_twentieth(seed):
    rng = np.random.default_rng(seed)
    shares = np.ceil(rng.lognormal(3, 1.2, 47)).astype(int) * rng.choice([1, -1], 47, p=[0.7, 0.3])
    chances = np.ones(1)
    for size in np.abs(shares):
        chances = (np.pad(chances, (0, size)) + np.pad(chances, (size, 0))) / 2
    sums = 2 * np.arange(len(chances)) - np.abs(shares).sum()
    assert permutation_p(shares / 1000) == pytest.approx(chances[np.abs(sums) >= abs(shares.sum())].sum(), rel=0.05)


def test_the_test_of_cross_validation_is_students_on_the_jackknife_over_folds():
    first, second = counts_of(60, 0.75), counts_of(60, 0.65, seed=1)
    kept = [np.arange(60) % 3 != fold for fold in range(3)]
    without = np.array([score(first[part]) - score(second[part]) for part in kept])
    error, lead = np.sqrt(2 / 3 * ((without - without.mean()) ** 2).sum()), score(first) - score(second)
    runs = [run_of(first, 3)], [run_of(second, 3)]
    assert PairedTest.of(*runs).p_value == pytest.approx(2 * stats.t.sf(lead / error, 2))
    assert difference_interval(*runs).low == pytest.approx(lead - stats.t.ppf(0.975, 2) * error)


def test_other_folds_of_the_same_patients_do_not_shrink_the_error():
    run = run_of(counts_of(60), 5)
    redealt = replace(run, by_fold=run.by_fold[::-1], dealing="other")
    assert fold_error([run, redealt]).size == pytest.approx(fold_error([run]).size)


def test_the_error_between_seeds_is_welchs():
    first = [run_of(counts_of(30, 0.8, seed)) for seed in range(4)]
    second = [run_of(counts_of(30, 0.6, seed)) for seed in range(4, 7)]
    welch = stats.ttest_ind(*([run.scores[0] for run in runs] for runs in (first, second)), equal_var=False)
    error = seed_error(first, second)
    assert (difference(first, second) / error.size[0], error.freedom[0]) == pytest.approx((welch.statistic, welch.df))


def test_a_lone_fit_varies_as_the_other_models_seeds_do_and_a_constant_model_not_at_all():
    seeds, lone = [run_of(counts_of(30, seed=seed)) for seed in range(3)], run_of(counts_of(30, seed=9))
    deviation = np.std([run.scores[0] for run in seeds], ddof=1)
    constant = replace(lone, constant=True)
    assert seed_error(seeds, [lone]).size[0] == pytest.approx(deviation * np.sqrt(1 / 3 + 1))
    assert seed_error(seeds, [constant]).size[0] == pytest.approx(deviation * np.sqrt(1 / 3))
    assert PairedTest.of(seeds, [lone]).as_fitted and not PairedTest.of(seeds, [constant]).as_fitted


@pytest.mark.parametrize("patients", [15, 47, 300])
def test_neither_the_order_of_models_nor_the_names_of_patients_matter(patients):
    first, second = counts_of(patients, 0.72), counts_of(patients, seed=1)
    order = np.random.default_rng(0).permutation(patients)
    runs, renamed = ([[run_of(counts[rows])] for counts in (first, second)] for rows in (slice(None), order))
    test, other = PairedTest.of(*runs), PairedTest.of(*renamed[::-1])
    assert (test.p_value, test.detectable(10_000)) == pytest.approx((other.p_value, other.detectable(10_000)), rel=1e-9)
    assert difference_interval(*runs) == difference_interval(*renamed)


def test_equal_answers_do_not_show_that_any_difference_could_have_been_found():
    test = PairedTest.of([run_of(counts_of(30))], [run_of(counts_of(30))])
    # Six patients, all on one side, are the fewest that give a p below 0.05.
    assert test.p_value == 1 and stats.poisson(30 * test.detectable(items=30)).sf(5) == pytest.approx(0.8)
    assert PairedTest.of([run_of(counts_of(5, 0.9))], [run_of(counts_of(5, 0.1))]).detectable(10_000) == np.inf


def test_what_could_be_found_exceeds_a_lead_that_was_not():
    first = np.full((7, 1, 3), 500)
    second = first.copy()
    second[:, 0, 0] += [50, 50, 50, 50, 50, 50, -5]
    test = PairedTest.of([run_of(second)], [run_of(first)])
    assert test.p_value > 0.02 and test.detectable(10_000, alpha=0.02) > test.lead


def test_holm_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert holm([0.01, 0.2], family=10) == pytest.approx([0.1, 1])
