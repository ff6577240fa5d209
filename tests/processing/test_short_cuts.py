"""The faster forms give what the library functions that they stand for give."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal
from threadpoolctl import threadpool_info, threadpool_limits

from ecgdl._support import threads
from ecgdl.context.series import describe_beats
from ecgdl.datasets import Synthetic
from ecgdl.processing import BandPass, qrs, running
from ecgdl.processing.qrs import beats_of_either_sign
from ecgdl.processing.quality import find_beats

LENGTHS = st.integers(1, 300)


def noise(samples):
    """Rounded, so that values tie."""
    return np.random.default_rng(samples).normal(size=samples).round(1)


@given(LENGTHS, st.integers(1, 80))
def test_highest_lowest_and_middle_values(samples, width):
    values, odd, places = noise(samples), width | 1, np.arange(samples)[::-3][::-1]
    assert running.median(values) == np.median(values)
    swing = ndimage.maximum_filter1d(values, odd) - ndimage.minimum_filter1d(values, odd)
    np.testing.assert_array_equal(running.running_swing(values, odd), swing)
    highest = ndimage.maximum_filter1d(values, width)[places]
    np.testing.assert_array_equal(running.highest_around(values, places, width), highest)


@given(LENGTHS, st.floats(2, 20))
def test_the_blur(samples, deviation):
    expected = ndimage.gaussian_filter1d(noise(samples), deviation)
    np.testing.assert_allclose(qrs._blurred(noise(samples), deviation), expected, atol=1e-14)


@given(LENGTHS)
def test_filtering_both_ways(samples):
    step, lead = BandPass(5, 30, order=4), noise(samples)
    sections = signal.butter(4, (5, 30), "bandpass", fs=100, output="sos")
    expected = signal.sosfiltfilt(sections, lead, padtype="even", padlen=min(samples - 1, 240))
    np.testing.assert_array_equal(step.apply_lead(lead, 100.0), expected)
    np.testing.assert_array_equal(step.apply_lead(np.stack([lead, -lead]), 100.0), [expected, -expected])


@pytest.mark.parametrize(
    ("fs", "flat_start", "private"), [(128.0, 0, True), (360.0, 0, True), (250.0, 99, True), (250.0, 0, False)]
)
def test_both_signs_at_once_are_sleepecgs_two_answers(fs, flat_start, private, monkeypatch):
    from sleepecg import detect_heartbeats

    lead = Synthetic(duration_s=60, fs=fs).get_signal("s003").signal_mv[:, 0] + 0.3 * noise(round(60 * fs))
    lead[:flat_start] = 0
    expected = np.concatenate([detect_heartbeats(lead, fs), detect_heartbeats(-lead, fs)])
    if not private:
        monkeypatch.setitem(sys.modules, "sleepecg._heartbeat_detection", None)
    np.testing.assert_array_equal(beats_of_either_sign(lead, fs), expected)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    hours = np.tile(Synthetic(duration_s=120, fs=100).get_signal("s003").signal_mv[:, 0], 46)
    results = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "usable_threads", lambda count=count: count)
        peaks, filtered = find_beats(hours, 100).samples, BandPass().apply(hours, 100)
        results.append((peaks, filtered, describe_beats(filtered, 100, peaks / 100).series))
    for alone, shared in zip(*results, strict=True):
        np.testing.assert_array_equal(alone, shared)


@pytest.mark.parametrize("pieces", [1, 5])
def test_pieces_multiply_matrices_on_one_thread_and_the_users_setting_comes_back(pieces):
    def blas_threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    if not blas_threads():
        pytest.skip("This NumPy has no BLAS of its own whose threads can be set.")
    with threadpool_limits(2):
        assert threads.in_threads(blas_threads, range(pieces)) == [{1}] * pieces
        assert blas_threads() == {2}
