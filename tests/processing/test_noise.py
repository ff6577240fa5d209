"""The definitions of the noise stress test, against values worked by hand."""

import numpy as np
import pytest

from ecgdl.processing.noise import at_level, half_the_time, noise_gain, noise_power, played, signal_power


def test_signal_power_is_the_squared_median_height_over_eight():
    lead, peaks = np.full(1000, 5.0), np.array([100, 300, 500])
    lead[peaks] += [1.5, 1.0, 9.0]
    lead[peaks + 4] -= 0.5  # an S wave, 40 ms later
    lead[peaks + 25] += 20  # a T wave, which is out of reach
    assert signal_power(lead, 100, peaks) == pytest.approx(2**2 / 8)


def test_noise_power_is_the_mean_variance_within_whole_seconds():
    # The variances are 1 and 9. The step between the seconds, and the last half second, do not count.
    assert noise_power(np.array([1, -1, 1, -1, 103, 97, 103, 97, 1000, -1000.0]), 4) == 5
    assert noise_power(np.array([2, -2.0]), 4) == 4


@pytest.mark.parametrize(("snr_db", "gain"), [(0, 2), (20, 0.2), (-20, 20), (6, 1.00237)])
def test_gain(snr_db, gain):
    assert noise_gain(0.5, 0.125, snr_db) == pytest.approx(gain, rel=1e-5)


def test_two_minutes_in_four_go_on_where_they_stopped_and_hold_in_between():
    one_a_minute = half_the_time(np.array([10, 11, 13, 17.0]), 1 / 60, 12)
    assert one_a_minute.tolist() == [0, 0, 1, 3, 3, 3, 7, 7, 7, 7, 3, 1]


def test_noise_turns_round_at_its_ends():
    assert played(np.array([1, 2, 3]), np.array([0, 2]), 7).tolist() == [[1, 2, 3, 3, 2, 1, 1], [3, 3, 2, 1, 1, 2, 3]]


def test_the_level_is_that_of_the_part_that_is_played():
    quiet_then_loud = np.tile([1.0, -1], 2000) * np.repeat([1, 50], 2000)
    for start in (0, 2500):
        assert np.abs(at_level(quiet_then_loud, start, 10, 100, 4, 20, False)) == pytest.approx(0.2)

    added = at_level(quiet_then_loud, 0, 10, 3000, 4, 20, True)
    assert not added[:1200].any() and not np.ptp(added[2400:])
    assert added[1200:2400].std() == pytest.approx(0.2)
    assert not at_level(quiet_then_loud, 0, 10, 1200, 4, 20, True).any()
