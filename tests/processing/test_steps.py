"""Each step against a slow, literal reading of its definition."""

import numpy as np
import pytest
import wfdb
from scipy.signal import butter, sosfiltfilt

from ecgdl.errors import InputError
from ecgdl.processing import STEPS, BandPass, Butterworth, Chapman, Loess, NonLocalMeans, Notch
from ecgdl.processing import step as step_module


def spiky(seconds, fs, noise=0.03):
    time = np.arange(round(seconds * fs)) / fs
    spikes = np.exp(-(((time % 0.8 - 0.3) / 0.015) ** 2)) + 0.25 * np.exp(-(((time % 0.8 - 0.55) / 0.05) ** 2))
    return spikes + 0.4 * np.sin(1.3 * time) + 2 + np.random.default_rng(0).normal(0, noise, len(time))


def through_response(lead, fs, power_gain):
    """A zero-phase filter with the given gain for two passes, on the endlessly mirrored signal."""
    period = np.concatenate([lead, lead[-2:0:-1]])
    hz = np.clip(np.fft.rfftfreq(len(period), 1 / fs), 1e-9, fs / 2 - 1e-9)
    return np.fft.irfft(np.fft.rfft(period) * power_gain(hz), len(period))[: len(lead)]


def literal_butterworth(lead, fs):
    def warp(hz):
        return np.tan(np.pi * hz / fs)

    def gain(hz, order):
        return 1 / (1 + (10**0.1 - 1) * (warp(hz) / warp(50)) ** (2 * order))

    order = next(order for order in range(1, 20) if -10 * np.log10(gain(60, order)) >= 2.5)
    return through_response(lead, fs, lambda hz: gain(hz, order))


def literal_loess(lead, width, iterations=5):
    positions, robust, trend = np.arange(len(lead)), np.ones(len(lead)), np.zeros(len(lead))
    for _ in range(iterations + 1):
        for i in positions:
            near = np.argsort(np.abs(positions - i), kind="stable")[:width]
            tricube = (1 - (np.abs(near - i) / np.abs(near - i).max()) ** 3) ** 3
            if tricube @ robust[near] >= 0.1 * tricube.sum():
                trend[i] = np.polyfit(near - i, lead[near], 2, w=np.sqrt(tricube * robust[near]))[-1]
        scaled = (lead - trend) / (6 * np.median(np.abs(lead - trend)))
        robust = np.where(np.abs(scaled) < 1, (1 - scaled**2) ** 2, 0)
    return lead - trend


def literal_nlm(lead, half, search):
    second = lead[2:] - 2 * lead[1:-1] + lead[:-2]
    bandwidth = 1.5 * 1.4826 * np.median(np.abs(second - np.median(second))) / np.sqrt(6)
    padded, width = np.pad(lead, half, mode="reflect"), 2 * half + 1
    patches = np.array([padded[i : i + width] for i in range(len(lead))])
    result = np.empty(len(lead))
    for i in range(len(lead)):
        near = slice(max(0, i - search), i + search + 1)
        weights = np.exp(-((patches[near] - patches[i]) ** 2).sum(axis=1) / (2 * width * bandwidth**2))
        result[i] = weights @ lead[near] / weights.sum()
    return result


@pytest.mark.parametrize("fs", [128, 360, 500])
def test_butterworth_is_the_lowest_order_that_meets_the_specification(fs):
    lead = spiky(5, fs)
    np.testing.assert_allclose(Butterworth().apply(lead, fs), literal_butterworth(lead, fs), atol=1e-8)


@pytest.mark.parametrize("fs", [100, 500])
def test_band_pass_matches_its_formula(fs):
    def gain(hz):
        at, low, high = (np.tan(np.pi * value / fs) for value in (hz, 0.67, 50))
        return 1 / (1 + (low / at if fs == 100 else (at**2 - low * high) / (at * (high - low))) ** 4)

    lead = spiky(10, fs)
    np.testing.assert_allclose(BandPass().apply(lead, fs), through_response(lead, fs, gain), atol=1e-6)


@pytest.mark.parametrize("mains", [50, 60])
def test_notch_matches_its_formula(mains):
    def gain(hz):
        at, centre = 2 * np.pi * hz / 500, 2 * np.pi * mains / 500
        distance = (np.cos(at) - np.cos(centre)) ** 2
        return distance / (distance + (np.tan(centre / 30 / 2) * np.sin(at)) ** 2)

    lead = spiky(10, 500) + np.sin(2 * np.pi * mains * np.arange(5000) / 500)
    np.testing.assert_allclose(Notch(mains).apply(lead, 500), through_response(lead, 500, gain), atol=1e-5)


@pytest.mark.parametrize(("seconds", "width"), [(4, 101), (0.61, 61)])
def test_loess_matches_a_fit_at_every_sample(seconds, width):
    lead = spiky(seconds, 100)
    np.testing.assert_allclose(Loess().apply(lead, 100), literal_loess(lead, width), atol=1e-7)


def test_loess_keeps_its_last_fit_where_an_artefact_leaves_no_weight():
    lead = spiky(6, 100)
    lead[250:400] += np.random.default_rng(1).choice([-3, 3], 150)
    np.testing.assert_allclose(Loess().apply(lead, 100), literal_loess(lead, 101), atol=1e-6)


@pytest.mark.parametrize(("search_s", "noise"), [(10, 0.03), (0.9, 0.03), (10, 0.002)])
def test_non_local_means_matches_equations_1_to_3(search_s, noise):
    lead = spiky(4.5, 500, noise)
    expected = literal_nlm(lead, 10, round(search_s * 500))
    assert np.abs(expected - lead).max() > noise / 10
    np.testing.assert_allclose(NonLocalMeans(search_s=search_s).apply(lead, 500), expected, atol=1e-7)


def test_the_chain_is_the_three_definitions_in_turn():
    lead = spiky(3, 250)
    expected = literal_nlm(literal_loess(literal_butterworth(lead, 250), 251), 5, 2500)
    np.testing.assert_allclose(Chapman().apply(lead, 250), expected, atol=1e-6)


def test_the_chain_improves_real_records_with_added_noise(real_data):
    random, time = np.random.default_rng(0), np.arange(5000)[:, None] / 500
    for name in ("100", "103", "215"):
        clean = wfdb.rdrecord(str(real_data / "mitdb" / name), sampto=5000).p_signal
        # The record's own wander is not part of what should come back.
        clean = sosfiltfilt(butter(2, 0.5, "highpass", fs=360, output="sos"), clean, axis=0, padlen=4999)
        noise = 0.3 * np.sin(1.5 * time) + 0.05 * np.sin(2 * np.pi * 60 * time) + random.normal(0, 0.05, clean.shape)
        left = Chapman().apply(clean + noise, 360) - clean
        assert 10 * np.log10(noise.var(axis=0) / left.var(axis=0)).min() > 6


@pytest.mark.parametrize("name", STEPS)
def test_every_step_keeps_shape_gaps_and_leads_apart(name):
    step, lead = STEPS[name](), spiky(3, 250).astype(np.float32)
    signal = np.column_stack([lead, np.full_like(lead, 0.5), np.full_like(lead, np.nan), lead])
    signal[100:130, 3] = np.nan
    before = signal.copy()
    result = step.apply(signal, 250)
    assert result.dtype == np.float32
    np.testing.assert_array_equal(signal, before)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(signal))
    np.testing.assert_array_equal(result[:, 0], step.apply(lead, 250))
    assert np.ptp(result[:, 1]) < 1e-6
    for samples in (0, 1, 2, 5, 6, 30):
        short = step.apply(lead[:samples], 250)
        assert short.shape == (samples,) and np.isfinite(short).all()


@pytest.mark.parametrize("step", [BandPass(), Notch(), Butterworth(), Loess(iterations=0)])
def test_blocks_leave_no_seam(step, monkeypatch):
    lead = spiky(70, 200)
    whole = step.apply(lead, 200)
    monkeypatch.setattr(step_module, "BLOCK_S", 20)
    np.testing.assert_allclose(step.apply(lead, 200), whole, atol=1e-5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: BandPass(low_hz=60), "must be below high_hz"),
        (lambda: Notch(hz=float("nan")), "hz must be"),
        (lambda: Loess(span_s=0), "span_s must be"),
        (lambda: Loess(iterations=1.5), "whole number"),
        (lambda: Butterworth(stop_hz=50.01, attenuation_db=90).apply(np.ones(99), 500), "order"),
        (lambda: BandPass(80, 90).apply(np.ones(99), 100), "leaves nothing"),
        (lambda: Notch().apply(np.ones((3, 3, 3)), 100), "shape"),
    ],
)
def test_impossible_settings_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
