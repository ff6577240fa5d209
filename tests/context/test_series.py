"""The beat series and the dominant beat, on hand-built signals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.context import COLUMNS, Context
from ecgdl.context.series import MEASURED, describe_beats
from ecgdl.context.table import BeatTable, table_arrays
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.transforms import Beats, Windows

FS = 125


def ecg(peak_s, wide=(), no_p=(), fs=FS):
    """Gaussian waves: P, R, S and T; or for the `wide` beats, one broad downward complex."""
    time_s = np.arange(round((max(peak_s, default=0) + 2) * fs)) / fs
    lead = np.random.default_rng(0).normal(0, 0.003, len(time_s))
    for index, at in enumerate(peak_s):
        waves = [(-0.16, 0.025, 0.15 * (index not in no_p)), (0, 0.012, 1), (0.04, 0.012, -0.4), (0.25, 0.04, 0.3)]
        for offset, width, height in [(0, 0.045, -1.5)] if index in wide else waves:
            lead += height * np.exp(-0.5 * ((time_s - at - offset) / width) ** 2)
    return lead.astype(np.float32)


def columns(lead, peak_s, fs=FS):
    return dict(zip(MEASURED, describe_beats(lead, fs, np.asarray(peak_s, float)).series.T, strict=True))


def table(records, transform, neighbours=2):
    signals = [ecg(peak_s)[:, None] for peak_s in records]
    store = SignalStore(np.concatenate(signals), np.array([len(s) for s in signals]), FS, ["II"], [{}] * len(signals))
    layout = Context(neighbours).layout(transform, FS)
    return store, BeatTable(table_arrays(store, layout, [np.array(peak_s, float) for peak_s in records]), layout)


def test_a_premature_beat_has_the_hand_worked_ratios():
    peak_s = np.arange(1.0, 61)
    peak_s[30] -= 0.4
    found = columns(ecg(peak_s, no_p=[30]), peak_s)
    expected = {"rr_local": 0.6, "rr_change": 0.6, "rr_slowest": 0.6, "rr_long_run": 0.6, "rr_next": 1.4 / 0.6}
    for name, ratio in expected.items():
        assert found[name][30] == pytest.approx(3 * np.log(ratio), abs=0.03), name
        assert found[name][10] == pytest.approx(0, abs=0.03), name
    assert found["p_likeness"][10] > 0.95 and found["p_likeness"][30] < 0.5
    assert found["qrs_likeness"][30] > 1


def test_in_bigeminy_the_dominant_beat_is_the_one_that_comes_on_time():
    peak_s = 1 + np.cumsum([0.5, 1.3] * 20)
    early = range(0, 40, 2)
    lead = ecg(peak_s, wide=early)
    (typical,) = describe_beats(lead, FS, peak_s).typical
    assert len(typical) and (typical % 2 == 1).all()
    found = columns(lead, peak_s)
    assert (found["qrs_likeness"][::2] < -0.5).all() and (found["qrs_likeness"][1::2] > 1).all()
    assert (found["qrs_widening"][::2] > 1).all()


def test_fibrillation_is_irregular_and_has_no_repeating_p_wave():
    rr_s = np.concatenate([np.full(60, 0.9), 0.9 * np.random.default_rng(0).lognormal(0, 0.2, 60)])
    peak_s = 1 + np.cumsum(rr_s)
    found = columns(ecg(peak_s, no_p=range(60, 120)), peak_s)
    assert found["irregularity"][20] < -1 and found["irregularity"][100] > 0.5
    assert found["p_repeats"][20] > 0.9 and found["p_repeats"][100] < 0.3


def test_a_mark_that_hops_to_the_s_wave_changes_nothing_much():
    peak_s = np.arange(1.0, 41)
    marks_s = peak_s + 0.04 * (np.arange(40) % 5 == 2)
    described = describe_beats(ecg(peak_s), FS, marks_s)
    np.testing.assert_allclose(described.peak_s, peak_s, atol=0.005)
    assert np.abs(described.series[:, MEASURED.index("rr_local")]).max() < 0.03


def test_polarity_plays_no_part_and_gain_shows_in_the_amplitude_alone():
    peak_s = 1 + np.cumsum(np.random.default_rng(1).uniform(0.6, 1.1, 50))
    lead = ecg(peak_s, wide=[7, 20])
    plain, inverted, doubled = (columns(gain * lead, peak_s) for gain in (1, -1, 2))
    for name in MEASURED:
        np.testing.assert_allclose(inverted[name], plain[name], atol=1e-4, err_msg=name)
        np.testing.assert_allclose(doubled[name], plain[name] + np.log(2) * (name == "amplitude"), atol=0.05)


@given(st.lists(st.floats(0, 9.9), max_size=12, unique=True), st.sampled_from([0, 1]), st.sampled_from([30, 125, 500]))
def test_any_marks_on_any_signal_give_finite_rows(marks_s, gain, fs):
    lead = gain * np.random.default_rng(0).normal(size=10 * fs)
    series = describe_beats(lead, fs, np.sort(np.array(marks_s, float))).series
    assert series.shape == (len(marks_s), len(MEASURED)) and np.isfinite(series).all()


def test_a_long_record_has_a_dominant_beat_for_each_half_hour(monkeypatch):
    monkeypatch.setattr("ecgdl.context.series._STRETCH_S", 30.0)
    peak_s = np.arange(0.5, 60)
    found = columns(ecg(peak_s, wide=range(31, 60)), peak_s)
    assert found["qrs_likeness"][10] > 1 and found["qrs_likeness"][50] > 1


def test_a_beat_gets_its_neighbours_and_none_of_another_record():
    store, beats = table([[1, 2, 3, 4], [], [1, 1.6, 2.6]], Beats(0.8))
    record, centre_s = np.array([0, 0, 1, 2]), np.array([1, 4, 1, 1.6])
    start = store.offsets[record] + np.rint((centre_s - 0.4) * FS).astype(int)
    dominant, series = beats.rows(record, start, start + 100)
    assert series[..., COLUMNS.index("present")].tolist() == [
        [0, 0, 1, 1, 1],
        [1, 1, 1, 0, 0],
        [0] * 5,
        [0, 1, 1, 1, 0],
    ]
    assert series[..., COLUMNS.index("inside")].argmax(axis=1).tolist() == [2, 2, 0, 2]
    assert series[3, 2, COLUMNS.index("rr")] == pytest.approx(2 * (np.log(0.6) + 0.25), abs=0.03)
    assert not dominant[2].any() and not series[2].any()
    segment = store.cut(record[:1], start[:1], np.array([100]), 100)[0]
    np.testing.assert_allclose(dominant[0] - dominant[0].mean(), segment - segment.mean(), atol=0.02)


def test_a_window_gets_its_own_beats_and_their_neighbours():
    _, beats = table([np.arange(0.5, 12)], Windows(3))
    dominant, series = beats.rows(np.array([0, 0]), np.array([0, 4]) * FS, np.array([3, 7]) * FS)
    assert dominant.shape == (2, 100, 1) and dominant[0, :, 0].argmax() in (49, 50)
    assert [np.flatnonzero(rows[:, COLUMNS.index("inside")]).tolist() for rows in series] == [[2, 3, 4]] * 2
    assert series[..., COLUMNS.index("present")].sum(axis=1).tolist() == [5, 7]
