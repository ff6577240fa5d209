"""What the Holter model says of dangerous rhythms, and of healthy ones that look like them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgdl import load_model
from ecgdl.inference.findings import findings
from ecgdl.inference.holter.rhythms import episodes_of
from ecgdl.inference.holter.sudden import came_suddenly, in_smooth_rise
from ecgdl.inference.holter.tachycardias import in_supraventricular_tachycardia, in_ventricular_tachycardia
from ecgdl.inference.pauses import Pause
from ecgdl.inference.rhythm import Episode
from ecgdl.processing.events import match_events
from ecgdl.processing.resample import resample
from tests.files.known_ecg import ecg_mv

pytestmark = pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
FS = 250


@pytest.fixture(scope="module")
def model():
    return load_model()


def excerpt(real_data, name, start_s, end_s):
    """The signal and its rate."""
    fs = wfdb.rdheader(real_data / name).fs
    return wfdb.rdrecord(real_data / name, sampfrom=round(start_s * fs), sampto=round(end_s * fs)).p_signal, fs


def seconds_in(prediction, *labels):
    return sum(episode.duration_s for label in labels for episode in prediction.episodes_of(label))


def narrow_beats(rr_s):
    """A lead at `FS` Hz with these intervals."""
    lead = np.random.default_rng(0).normal(0, 0.01, round((sum(rr_s) + 1) * FS))
    since_s = np.arange(-FS // 4, FS // 2) / FS
    for time_s, interval_s in zip(np.cumsum(rr_s), rr_s, strict=True):
        waves = ((0.15, -0.14, 0.02), (1.1, 0, 0.011), (-0.25, 0.03, 0.01), (0.25, 0.28 * np.sqrt(interval_s), 0.04))
        beat = sum(height * np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2) for height, at_s, width_s in waves)
        lead[round(time_s * FS) - FS // 4 - 1 :][: len(beat)] += beat
    return lead


def sudden(rr_s, unknown=()):
    is_known = ~np.isin(np.arange(len(rr_s)), unknown)
    return np.flatnonzero(came_suddenly(np.array(rr_s), is_known, np.ones(len(rr_s), bool))).tolist()


def test_a_run_is_sudden_from_its_first_beat_to_its_last():
    assert sudden([0.8] * 10 + [0.4] * 500 + [0.9] + [0.8] * 10) == list(range(10, 510))
    assert sudden([0.4] * 50 + [0.8] * 10) == list(range(50))  # it began before the recording


@pytest.mark.parametrize("beats", [30, 100, 1000])
def test_no_smooth_rise_is_sudden_even_after_a_premature_beat_or_across_a_gap(beats):
    rise = np.geomspace(0.8, 60 / 190, beats).tolist()
    assert sudden([0.8] * 10 + rise + rise[::-1]) == []
    assert sudden([0.8] * 10 + [0.5, 1.1] + rise + rise[::-1]) == [10]
    assert sudden([0.8] * 10 + [20] + [0.4] * beats + rise[::-1][beats // 3 :], unknown=[10]) == []


@pytest.mark.parametrize("fault_s", [[0.8], [0.55, 0.25]], ids=["missed", "misplaced"])
def test_one_faulty_detection_starts_no_run(fault_s):
    assert len(sudden([0.4] * 50 + fault_s + [0.4] * 50)) <= 2


def test_a_tachycardia_that_starts_amid_premature_beats_is_sudden_to_its_end():
    slowing = np.linspace(0.41, 0.47, 200).tolist()
    before = [0.75, 1.04, 0.41, 1.11, 0.73, 0.41, 1.0, 0.4, 0.52]
    assert set(range(9, 209)) <= set(sudden(before + slowing))


def test_the_labeller_is_overruled_only_in_a_smooth_rise():
    def overruled(rr_s, is_suspect):
        return in_smooth_rise(np.array(rr_s), np.array(is_suspect), np.zeros(len(rr_s), bool))

    assert overruled(np.geomspace(0.8, 0.35, 60), [True] * 60).all()
    assert not overruled(np.geomspace(1.1, 0.9, 60), [True] * 60).any()
    for bigeminy_s in ([0.84, 0.73], [0.56, 0.5]):
        assert not overruled(bigeminy_s * 30, [False, True] * 30).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least_found", "most_false"),
    [("svdb-78/822", 610, 25), ("mitdb/124", 28, 2), ("svdb-78/809", 105, 5), ("mitdb/209", 350, 20)],
    ids=["late bigeminy", "junctional rhythm", "SVT after a rise", "SVT before faster sinus"],
)
def test_the_rules_neither_lose_nor_add_svebs(model, real_data, name, least_found, most_false):
    """These are training records, on which the labeller alone does so well."""
    marks, prediction = wfdb.rdann(str(real_data / name), "atr"), model.predict(real_data / name)
    true, called = marks.sample[np.isin(marks.symbol, list("AaJS"))], prediction.samples[prediction.labels == "SVEB"]
    found = len(match_events(true, called, marks.fs)[0])
    assert found >= least_found and len(called) - found <= most_false


def test_asystole_between_episodes_of_vf_is_a_pause(model, real_data):
    # Its annotators marked asystole from 775.6 s, and then VF again from 784.9 s.
    pauses = model.predict(real_data / "vfdb-11/430").pauses
    (pause,) = (each for each in pauses if each.start_s < 784.9 and each.end_s > 775.6)
    assert pause.ends_at == "VF" and pause.duration_s > 7


def test_vt_is_three_vebs_at_over_100_a_minute_with_no_break():
    rr_s = np.array([0.8, 0.5, 0.4, 1, 0.7, 0.4, 0.4, 1, 0.5, 0.7, 0.7, 1, 0.4, np.inf, 0.4])
    is_veb = np.array([letter == "V" for letter in "NVVNVVVNVVVNVVV"])
    assert np.flatnonzero(in_ventricular_tachycardia(rr_s, is_veb, np.zeros(15, bool))).tolist() == [4, 5, 6]


@pytest.mark.parametrize(
    ("rr_s", "expected"), [([0.4] * 30, True), ([0.4] * 20, False), ([0.7] * 30, False), ([0.35, 0.5] * 15, False)]
)
def test_svt_is_long_fast_and_even(rr_s, expected):
    every = np.ones(len(rr_s), bool)
    assert in_supraventricular_tachycardia(np.array(rr_s), every, every).any() == expected


def test_episodes_do_not_overlap():
    time_s, rhythms = np.array([1, 2, 2.4, 2.8, 9.1, 10]), np.array(["AFIB", "VT", "VT", "VT", "AFIB", "AFIB"])
    found = episodes_of(time_s, rhythms, np.diff(time_s) > 5, np.array([[3.0, 9.0]]), 11)
    assert found == [Episode(0, 1.5), Episode(1.5, 3, "VT"), Episode(3, 9, "VF"), Episode(9, 11)]


def test_the_most_serious_finding_comes_first(model):
    healthy = model.predict(ecg_mv(FS, 10), fs=FS)
    assert findings(healthy) == [] and healthy.summary()["looks_paced"] is False

    def topics(pause_s, vt_s):
        episodes = [Episode(0, 99), Episode(100, 100 + vt_s, "VT"), Episode(200, 204, "VF")]
        ill = replace(healthy, episodes=episodes, pauses=[Pause(300, 300 + pause_s)], looks_paced=True)
        return [finding.topic for finding in findings(ill)]

    assert topics(pause_s=2.1, vt_s=2) == ["VF", "VT", "AFIB", "pauses", "paced"]
    assert topics(pause_s=4, vt_s=2)[:3] == topics(pause_s=20, vt_s=40)[:3] == ["VF", "pauses", "VT"]
    assert topics(pause_s=4, vt_s=40)[:3] == ["VF", "VT", "pauses"]


def test_a_strip_of_a_few_beats_gives_no_episode(model):
    for beats in range(1, 8):
        prediction = model.predict(narrow_beats([1.5] + [0.8] * (beats - 1)), fs=FS)
        assert prediction.labels.tolist() == ["N"] * beats and prediction.episodes == []


def test_a_tachycardia_is_svt_only_if_it_starts_at_once(model):
    rest, fast, rise = [0.8] * 40, [60 / 180] * 150, np.geomspace(0.8, 60 / 180, 80).tolist()
    exercise = model.predict(narrow_beats(rest + rise + fast + rise[::-1]), fs=FS)
    assert set(exercise.labels) == {"N"} and len(exercise.labels) == 350 and exercise.episodes == []
    attack = model.predict(narrow_beats(rest + fast + rest), fs=FS)
    (episode,) = attack.episodes
    assert episode.label == "SVT" and (episode.start_s, episode.end_s) == pytest.approx((32, 82), abs=1)
    assert attack.summary()["counts"]["SVEB"] == 150


@pytest.mark.parametrize("name", ["ramp100", "ramp103"])
def test_exercise_is_no_ectopy(model, real_data, name):
    prediction = model.predict(real_data / "hard-cases/exercise-sinus" / name)
    assert prediction.labels.tolist() == ["N"] * 544 and prediction.episodes == []


@pytest.mark.parametrize(("name", "beats"), [("whole119_vt300s", 850), ("vt208_300s", 850), ("vt119_only", 340)])
@pytest.mark.parametrize(("fs", "leads"), [(360, [0, 1]), (128, [0])])
def test_sustained_vt_is_not_the_usual_beat(model, real_data, name, beats, fs, leads):
    signal_mv = wfdb.rdrecord(real_data / "hard-cases/rhythms" / name, channels=leads).p_signal
    prediction = model.predict(resample(signal_mv, 360, fs), fs=fs)
    longest = max(prediction.episodes, key=lambda episode: episode.duration_s)
    assert longest.label == "VT" and longest.duration_s == pytest.approx(beats * 60 / 170, abs=3)
    assert prediction.summary()["counts"]["SVEB"] < 3 and "Ventricular tachycardia" in prediction.text().splitlines()[0]


def test_ventricular_flutter_comes_first_in_every_output(model, real_data, tmp_path):
    signal_mv, fs = excerpt(real_data, "mitdb/207", 1400, 1700)
    prediction = model.predict(signal_mv, fs=fs)
    *_, summary, page = prediction.write(tmp_path)
    episodes = pd.read_csv(tmp_path / "signal.episodes.csv")
    (flutter,) = episodes[episodes.label == "VF"].itertuples()
    # Its annotators marked it from 1540.8 to 1638.7 s.
    assert flutter.start_s > 140 and flutter.end_s == pytest.approx(238.7, abs=2) and seconds_in(prediction, "VF") > 70
    assert seconds_in(prediction, "VF", "VT") == pytest.approx(98, abs=5)
    facts, text = json.loads(summary.read_bytes()), page.read_text(encoding="utf-8")
    assert facts["ventricular_fibrillation"]["longest_s"] == pytest.approx(flutter.end_s - flutter.start_s)
    assert "(VF)" in facts["findings"][0] and prediction.text().splitlines()[0].endswith(facts["findings"][0])
    assert text.index("<h2>") == text.index("<h2>Ventricular flutter") > text.index(facts["findings"][0])
    assert facts["unreadable_s"] == 0 and all(pause["end_s"] - pause["start_s"] < 6 for pause in facts["pauses"])
    marks = wfdb.rdann(str(tmp_path / "signal"), "ecgdl")
    inside = np.array(marks.symbol)[
        (marks.sample >= flutter.start_s * fs - 1) & (marks.sample <= flutter.end_s * fs + 1)
    ]
    assert [symbol for symbol in inside if symbol != "+"] == ["[", "]"]


def test_nothing_but_fibrillation_is_a_finding_and_no_error(model, real_data, tmp_path):
    signal_mv, fs = excerpt(real_data, "vfdb-11/426", 880, 910)
    prediction = model.predict(signal_mv, fs=fs, strict=True, out=tmp_path)
    assert prediction.episodes == [Episode(0, 30, "VF")] and not len(prediction.samples)
    assert not prediction.pauses and not prediction.unreadable and "(VF)" in prediction.text().splitlines()[0]


def test_vt_of_two_shapes_in_turn_is_no_fibrillation(model, real_data):
    signal_mv, fs = excerpt(real_data, "mitdb/223", 980, 1140)
    prediction = model.predict(signal_mv, fs=fs)
    assert seconds_in(prediction, "VF") == 0 and seconds_in(prediction, "VT") > 25


def test_atrial_flutter_is_no_run_of_sveb(model, real_data):
    signal_mv, fs = excerpt(real_data, "mitdb/202", 1400, 1700)
    prediction = model.predict(signal_mv, fs=fs)
    assert seconds_in(prediction, "AFL") == pytest.approx(48, abs=10) and "SVEB" not in prediction.labels


def test_a_short_episode_of_af_is_found(model, real_data):
    sinus_mv, fs = excerpt(real_data, "mitdb/202", 100, 190)
    af_mv, _ = excerpt(real_data, "mitdb/202", 1400, 1415)
    (episode,) = model.predict(np.vstack([sinus_mv, af_mv, sinus_mv]), fs=fs).episodes
    assert episode.label == "AFIB" and (episode.start_s, episode.end_s) == pytest.approx((90, 105), abs=4)


@pytest.mark.parametrize(("name", "is_paced"), [("102", True), ("207", False), ("100", False)])
def test_pacing_is_told_from_a_bundle_branch_block(model, real_data, name, is_paced):
    signal_mv, fs = excerpt(real_data, f"mitdb/{name}", 600, 660)
    prediction = model.predict(signal_mv, fs=fs)
    assert prediction.looks_paced == is_paced == ("looks paced" in prediction.text())
