"""QRS detection, signal quality, lead checks and features, on a drawn ECG whose every wave is known."""

import numpy as np
import pytest
import wfdb
from scipy.signal import butter, sosfiltfilt

from ecgdl.errors import InputError
from ecgdl.files.wfdb_annotations import BEAT_SYMBOLS
from ecgdl.processing.events import EventCounts, count_events
from ecgdl.processing.features import ecg_features
from ecgdl.processing.leads import check_leads, rhythm_lead
from ecgdl.processing.qrs import detect_qrs
from ecgdl.processing.quality import find_beats

LIMBS = ["I", "II", "III", "aVR", "aVL", "aVF"]


def drawn(beats_s, seconds, fs, wide=(), noise=0.005, t_wave=(0.26, 0.04, 0.3)):
    """R waves of 1 mV and P of 0.12. `t_wave` is a delay, a width and a height. Beats in `wide` point down."""
    time = np.arange(round(seconds * fs)) / fs
    lead = np.random.default_rng(0).normal(0, noise, len(time))
    for index, at in enumerate(beats_s):
        near = slice(max(0, int((at - 0.5) * fs)), int((at + 0.6) * fs))
        normal = [(-0.17, 0.02, 0.12), (0, 0.012, 1), t_wave]
        for delay, width, height in [(0, 0.035, -1.4), (0.3, 0.06, 0.4)] if index in wide else normal:
            lead[near] += height * np.exp(-0.5 * ((time[near] - at - delay) / width) ** 2)
    return lead


@pytest.mark.parametrize("fs", [100, 128, 257, 500, 1000])
def test_every_beat_is_found_on_its_peak_at_any_rate_and_polarity(fs):
    beats_s = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.1, 320))
    lead = drawn(beats_s, beats_s[-1] + 0.7, fs, wide=range(3, 320, 5))
    peaks = detect_qrs(lead, fs)
    np.testing.assert_allclose(peaks / fs, beats_s, atol=0.012)
    np.testing.assert_array_equal(detect_qrs(-lead, fs), peaks)
    assert find_beats(lead, fs).unreadable == ()


TALL_T_WAVES = [(0.26, 0.03, 2.0), (0.2, 0.025, 1.5), (0.3, 0.05, -3.0), (0.34, 0.04, 3.0), (0.4, 0.035, 1.5)]


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 1000])
@pytest.mark.parametrize("t_wave", TALL_T_WAVES)
def test_a_t_wave_taller_than_the_r_wave_is_no_beat(fs, t_wave):
    beats_s = np.cumsum(np.random.default_rng(1).uniform(0.65, 1.1, 30))
    lead = drawn(beats_s, beats_s[-1] + 0.7, fs, t_wave=t_wave, noise=0.02)
    peaks = detect_qrs(lead, fs)
    np.testing.assert_allclose(peaks / fs, beats_s, atol=0.012)
    np.testing.assert_array_equal(detect_qrs(-lead, fs), peaks)


@pytest.mark.parametrize("wide", [True, False])
@pytest.mark.parametrize("coupling_s", [0.3, 0.36, 0.45])
def test_an_early_beat_on_a_tall_t_wave_is_kept(coupling_s, wide):
    intervals_s = np.full(40, 0.8)
    intervals_s[5::7] = coupling_s
    beats_s = np.cumsum(intervals_s)
    lead = drawn(beats_s, beats_s[-1] + 0.7, 250, wide=range(5, 40, 7) if wide else (), t_wave=(0.26, 0.03, 2.0))
    np.testing.assert_allclose(detect_qrs(lead, 250) / 250, beats_s, atol=0.03)


@pytest.mark.parametrize(("coupling_s", "t_mv"), [(0.32, 0.3), (0.36, 0.3), (0.42, 0.3), (0.4, 2.0), (0.5, 2.0)])
def test_the_wide_beats_of_bigeminy_are_not_taken_for_t_waves(coupling_s, t_mv):
    beats_s = np.cumsum(np.tile([1.1, coupling_s], 20))
    lead = drawn(beats_s, beats_s[-1] + 0.7, 250, wide=range(1, 40, 2), t_wave=(0.24, 0.03, t_mv))
    np.testing.assert_allclose(detect_qrs(lead, 250) / 250, beats_s, atol=0.03)


def test_tall_t_waves_in_a_part_of_a_record_are_no_beats():
    beats_s = np.arange(0.5, 100, 0.8)
    low, tall = (drawn(beats_s, 101, 250, t_wave=(0.26, 0.03, height)) for height in (0.3, 2.0))
    share = np.interp(np.arange(len(low)) / 250, [30, 45, 60, 75], [0, 1, 1, 0])
    np.testing.assert_allclose(detect_qrs(low + share * (tall - low), 250) / 250, beats_s, atol=0.012)


def test_a_beat_on_the_seam_of_two_blocks_is_found_once():
    beats_s = np.arange(1, 245.0)
    np.testing.assert_array_equal(detect_qrs(drawn(beats_s, 245, 200), 200), beats_s * 200)


def test_no_beat_is_invented_in_a_pause():
    beats_s = np.r_[1:15, 19:30]
    found = find_beats(drawn(beats_s, 30, 250), 250)
    np.testing.assert_allclose(found.samples / 250, beats_s, atol=0.01)


@pytest.mark.parametrize("lead", [[], [1.0], np.zeros(900), np.full(900, np.nan), np.arange(900) / 900])
def test_a_lead_without_beats_gives_none(lead):
    assert len(find_beats(np.array(lead), 250).samples) == 0


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match=r"at least 62\.5 Hz"):
        detect_qrs(np.zeros(100), 20)
    with pytest.raises(InputError, match="one lead"):
        detect_qrs(np.zeros((100, 2)), 250)


def sway(random, samples):
    return 6 * sosfiltfilt(butter(2, (0.5, 3), "bandpass", fs=250, output="sos"), random.normal(size=samples))


@pytest.mark.parametrize(
    ("reason", "make"),
    [
        ("flat", lambda random, samples: np.full(samples, 5.0)),
        ("missing", lambda random, samples: np.full(samples, np.nan)),
        ("noise", lambda random, samples: random.normal(0, 0.5, samples)),
        ("noise", sway),
        (
            "noise",
            lambda random, samples: np.sin(np.arange(samples) * 0.4 * np.pi) + random.normal(0, 0.02, samples),
        ),
        ("no beats", lambda random, samples: 0.2 * np.sin(np.arange(samples) / 100)),
    ],
)
def test_a_bad_stretch_is_marked_and_the_rest_is_kept(reason, make):
    beats_s = np.arange(0.5, 90, 0.8)
    lead = drawn(beats_s, 90, 250)
    lead[7500:15000] = make(np.random.default_rng(2), 7500)
    found = find_beats(lead, 250)
    assert max(found.unreadable, key=lambda part: part.stop - part.start).reason == reason
    assert not ((found.samples > 31 * 250) & (found.samples < 59 * 250)).any()
    assert found.unreadable_samples([0, 31 * 250, 62 * 250], [28 * 250, 59 * 250, 90 * 250]).tolist() == [
        0,
        7000,
        0,
    ]
    assert count_events(np.round(beats_s[np.abs(beats_s - 45) > 17] * 250), found.samples, 250).missed == 0


@pytest.mark.parametrize("database", ["mitdb", "svdb"])
def test_real_beats_are_found(real_data, database):
    total = EventCounts()
    for header in sorted((real_data / database).glob("*.hea")):
        record, marks = wfdb.rdrecord(str(header)[:-4]), wfdb.rdann(str(header)[:-4], "atr")
        peaks = detect_qrs(record.p_signal[:, rhythm_lead(record.sig_name)], record.fs)
        in_flutter = np.searchsorted(marks.sample[np.isin(marks.symbol, ["[", "]"])], peaks) % 2 == 1
        total += count_events(marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)], peaks[~in_flutter], record.fs)
    assert min(total.sensitivity, total.positive_predictivity) >= 0.995


def limbs(axis_deg):
    heart = drawn(np.arange(0.5, 10, 0.75), 10, 500, noise=0)
    one, two = (heart * np.cos(np.radians(axis_deg - lead)) for lead in (0, 60))
    return np.column_stack([one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2])


def test_lead_checks():
    signal = limbs(45)
    assert check_leads(signal + np.arange(6), [name.upper() for name in LIMBS]) == []
    assert [fault[:10] for fault in check_leads(signal[:, [1, 0, 2, 3, 4, 5]], LIMBS)] == ["II differs"]
    signal[:, 5] = 0
    signal[7, 0] = np.nan
    assert [fault[:16] for fault in check_leads(signal, LIMBS)] == ["lead aVF is flat", "aVR + aVL + aVF "]
    assert check_leads(signal[:, :2], ["V1", "V2"]) == []


def test_the_real_record_with_a_flat_lead_fails_the_checks(real_data):
    for name, faults in (("JS01040", ["lead V6 is flat"]), ("JS00001", [])):
        record = wfdb.rdrecord(str(next((real_data / "arr10000_wfdb").rglob(f"{name}.hea")))[:-4])
        assert check_leads(record.p_signal, record.sig_name) == faults


def test_features_measure_what_was_drawn():
    features = ecg_features(limbs(20), 500, LIMBS, {"age": 61, "sex": "F"})
    assert len(features) == 27 + 18 * 6
    gain = np.cos(np.radians(20))
    for name, value, tolerance in [
        ("age_years", 61, 0),
        ("sex_male", 0, 0),
        ("qrs_count", 13, 0),
        ("ventricular_rate_bpm", 80, 0.1),
        ("rr_variance_s2", 0, 1e-6),
        ("r_axis_deg", 20, 1),
        ("t_axis_deg", 20, 1),
        ("qrs_duration_s", 0.07, 0.015),
        ("qt_interval_s", 0.035 + 0.26 + 2 * 0.04, 0.02),
        ("p_consistency", 1, 0.01),
        ("I_qrs_height_mean_mv", gain, 0.02),
        ("I_qrs_prominence_mean_mv", gain, 0.02),
        ("I_qrs_width_mean_s", 2.355 * 0.012, 0.001),
        ("I_other_peak_height_mean_mv", gain * 0.21, 0.02),
        ("I_other_peak_height_variance_mv2", (gain * 0.09) ** 2, 0.001),
    ]:
        assert features[name] == pytest.approx(value, abs=tolerance), name


def test_rr_features_of_an_uneven_rhythm():
    features = ecg_features(drawn([1, 2, 2.6, 4, 5], 6, 250)[:, None], 250, ["ECG"])
    expected = {"rr_mean_s": 1, "rr_variance_s2": 0.08, "rr_shortest_ratio": 0.6, "rr_rmssd_s": 0.32**0.5}
    assert {name: features[name] for name in expected} == pytest.approx(expected, abs=0.005)
    assert np.isnan([features["age_years"], features["r_axis_deg"]]).all()


@pytest.mark.parametrize("samples", [1, 10, 40, 180, 700])
def test_features_of_scraps_are_missing_not_errors(samples):
    for lead in (np.zeros(samples), np.random.default_rng(samples).normal(size=samples)):
        features = ecg_features(np.column_stack([lead, lead]), 250, ["ECG", "ECG"])
        assert len(features) == 27 + 18 * 2 and not np.isinf(list(features.values())).any()
