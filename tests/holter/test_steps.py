"""The Holter model's steps that are not networks, against hand-worked cases and slow, plain versions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from ecgdl.inference.holter import deciding
from ecgdl.inference.holter.deciding import episodes_of
from ecgdl.inference.holter.detection import Frames, candidates_of
from ecgdl.inference.holter.leads import windows
from ecgdl.inference.holter.timing import jump_columns, known_intervals
from ecgdl.inference.holter.unreadable import unreadable_stretches
from ecgdl.inference.rhythm import Episode, Rhythm, episode_facts
from ecgdl.processing.gaps import common_spans, true_spans
from ecgdl.processing.quality import Stretch


@given(st.lists(st.floats(-4, 4), min_size=1, max_size=11), st.sampled_from([0.5, 3.0, 8.0]))
def test_episodes_are_the_best_of_all_markings(evidence, cost):
    def worth(marking):
        return np.dot(marking, evidence) - cost * np.abs(np.diff(np.array(marking, int))).sum()

    best = max(map(worth, itertools.product([0, 1], repeat=len(evidence))))
    assert worth(deciding.best_marking(evidence, cost)) == pytest.approx(best)
    assert worth(deciding.marked(np.array(evidence), cost, least=-np.inf)) == pytest.approx(best)


def test_an_episode_reaches_half_way_to_the_next_beat_or_to_the_end_and_is_cut_by_a_long_break():
    time_s = np.array([0.4, 1, 2, 2.6, 3, 50, 50.5, 51])
    is_inside, is_cut = np.array([1, 1, 0, 1, 1, 1, 1, 1], bool), np.diff(time_s) > 30
    np.testing.assert_allclose(episodes_of(time_s, is_inside, is_cut, 52), [[0, 1.5], [2.3, 3.5], [49.5, 52]])


def test_a_strip_needs_evidence_too():
    assert not deciding.in_fibrillation(np.full(30, 0.1)).any()
    assert deciding.in_fibrillation(np.full(30, 2.0)).all()
    assert deciding.in_fibrillation(np.full(30, 9.0), np.arange(29) == 2).tolist() == [False] * 3 + [True] * 27


def test_gaps_are_exact_and_hide_no_noise_and_each_lead_may_be_dead_in_its_own_way():
    leads = np.random.default_rng(0).normal(size=(2000, 2))
    leads[1200:1600, 1] = 0
    lead_gaps = [np.array([[310, 330], [1100, 1700]]), np.array([[300, 325]])]
    is_noise = np.arange(313) < 5 * 125 / 8  # the first 5 s
    peaks, beat_logits = np.arange(50, 2000, 100), np.full(20, 3.0)
    stretches = unreadable_stretches(leads, 100, lead_gaps, peaks, beat_logits, is_noise, np.empty((0, 2)))
    expected = [(0, 310, "noise"), (310, 325, "missing"), (325, 500, "noise"), (1175, 1625, "flat")]
    assert stretches == tuple(Stretch(*each) for each in expected)


def test_no_beat_in_fibrillation_is_an_sveb():
    logits = np.log(np.tile([0.1, 0.8, 0.1, 1e-6], (4, 1)))
    probabilities = deciding.class_probabilities(logits, np.array([True, True, False, False]))
    assert probabilities.argmax(axis=1).tolist() == [0, 0, 1, 1] and not probabilities[:2, 1].any()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, rtol=1e-6)


def test_a_doubtful_beat_is_ectopic_only_beside_clear_ones():
    normal, doubtful, clear = [9.0, 0, 0, 0], [0, 0.5, -9, -9], [0.0, 9, 0, 0]
    assert softmax(doubtful).argmax() == 1
    for others, expected in (([normal] * 999, 0), ([normal] * 899 + [clear] * 100, 1)):
        probabilities = deciding.class_probabilities(np.array([doubtful, *others]), np.zeros(1000, bool))
        assert probabilities[0].argmax() == expected


def test_of_two_candidates_within_a_refractory_time_the_surer_stays():
    joint = np.zeros((20, 4), np.float32)
    joint[:, 0] = -9
    joint[[2, 4, 12, 19], 0], joint[4, 1] = [1, 5, 3, -2], 0.25
    found = candidates_of(Frames(joint, np.zeros((1, 20, 2)), np.ones(20)), samples=160)
    assert found.peaks.tolist() == [4 * 8 + 3.5 + 2, 12 * 8 + 3.5]


def test_interpolation_is_exact_for_a_parabola():
    starts = np.array([2, 3.25, 7.9])
    np.testing.assert_allclose(windows(np.arange(20.0) ** 2, starts, 5), (starts + np.arange(5)[:, None]) ** 2, 1e-5)


def test_a_sudden_tachycardia_differs_from_a_gradual_one_however_long_it_lasts():
    def in_the_middle(rr_s):
        rr, _ = known_intervals(np.cumsum(rr_s), np.zeros(len(rr_s) - 1, bool))
        return jump_columns(rr)["within_jumps"][len(rr_s) // 2]

    slow, fast, ramp = np.full(50, 0.8), np.full(2000, 0.4), np.linspace(0.8, 0.4, 30)
    assert in_the_middle(np.concatenate([slow, fast, slow])) == pytest.approx(3 * np.log(0.5), abs=1e-4)
    assert in_the_middle(np.concatenate([slow, ramp, fast, ramp[::-1], slow])) == 0


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=40))
def test_common_spans(pairs):
    first, second = np.array(pairs).T
    assert common_spans(true_spans(first), true_spans(second)).tolist() == true_spans(first & second).tolist()


def test_rates_couplets_and_runs():
    rr_s = np.array([1, 1, 1, 1, 1, 1, 2.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 3, 0.5])
    time_s, labels = np.append(0, np.cumsum(rr_s)), np.array(list("NSSNNNNNVVVVNVVV"))
    labels = np.array([{"N": "N", "S": "SVEB", "V": "VEB"}[letter] for letter in labels])
    in_doubt = np.arange(15) == 13  # so it counts for no rate, and it splits the last three beats
    facts = Rhythm.of(time_s, labels, np.zeros(15, bool), in_doubt).facts(["N", "SVEB", "VEB"])
    assert facts["heart_rate"] == pytest.approx(
        {"mean_bpm": 70, "lowest_bpm": 48, "lowest_at_s": 1, "highest_bpm": 120, "highest_at_s": 8.5}
    )
    assert facts["couplets"] == {"SVEB": 1, "VEB": 1}
    assert facts["runs"] == {"SVEB": [], "VEB": [{"start_s": 9, "end_s": 10.5, "beats": 4, "rate_bpm": 120}]}


def test_the_burden_is_a_share_of_the_readable_time():
    unreadable = [Stretch(150, 200, "noise"), Stretch(800, 950, "flat")]
    facts = episode_facts([Episode(10, 30), Episode(50, 55)], unreadable, fs=10, samples=1000)
    assert (facts["duration_s"], facts["longest_s"], facts["burden"]) == (25, 20, 200 / 800)
