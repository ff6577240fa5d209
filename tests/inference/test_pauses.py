"""Every wait for a beat is reported, by the Holter model and by a model that uses ecgdl's QRS detector."""

import json
import re
from functools import cache

import numpy as np
import pytest
import wfdb

from ecgdl import load_model
from ecgdl._support.paths import BEAT_MODEL
from ecgdl.processing.resample import resample

pytestmark = pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
FS = 250
BEATS_S = np.arange(0.5, 90, 0.8)


@pytest.fixture(scope="module", params=[None, BEAT_MODEL], ids=["holter", "one-lead"])
def model(request):
    return load_model(request.param)


@cache
def wave_of_each_beat(at_s, width_s):
    """Shaped (samples, beats), with a height of 1."""
    since_s = np.arange(90 * FS)[:, None] / FS - BEATS_S
    return np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2)


def lead_without(*spans_s, p_waves=False, hiss_mv=0.01):
    """90 s with a beat at each of `BEATS_S`, but for those in the spans."""
    conducted = ~np.any([(start < BEATS_S) & (end > BEATS_S) for start, end in spans_s], axis=0)

    def waves(height_mv, at_s, width_s, of=conducted):
        return height_mv * (wave_of_each_beat(at_s, width_s) @ of)

    atria = waves(0.17, -0.17, 0.02, conducted | p_waves)
    ventricles = waves(1.1, 0, 0.011) + waves(-0.25, 0.03, 0.01) + waves(0.25, 0.26, 0.05)
    return atria + ventricles + np.random.default_rng(0).normal(0, hiss_mv, 90 * FS)


def spans(prediction):
    return np.array([(pause["start_s"], pause["end_s"]) for pause in prediction.summary()["pauses"]])


def test_the_longest_wait_comes_first_in_every_output(model, tmp_path):
    prediction = model.predict(lead_without((10.5, 12), (40.6, 51)), fs=FS)
    *_, summary, page = prediction.write(tmp_path)
    pauses = json.loads(summary.read_bytes())["pauses"]
    np.testing.assert_allclose([(p["start_s"], p["end_s"]) for p in pauses], [(40.5, 51.7), (10.1, 12.5)], atol=0.05)
    for text in (prediction.text(), page.read_text(encoding="utf-8")):
        assert "2 pauses of 2 s or more, the longest 11.2 s" in text and "loose electrode" in text
        assert re.search(r"0:00:40.*\n.*2\.4.*", text)
    first, second = (strip for strip in prediction.strips if strip.topic == "pauses")
    assert first.start < 40.5 * FS and first.start + len(first.signal_mv) > 51.7 * FS and second.start < 10.1 * FS


@pytest.mark.parametrize(("fs", "hiss_mv"), [(FS, 0), (128, 0.002), (500, 0.03)])
def test_a_wait_is_a_pause_on_any_baseline(model, fs, hiss_mv):
    lead = resample(lead_without((20.6, 25), (40.6, 80), hiss_mv=hiss_mv)[:, None], FS, fs)
    np.testing.assert_allclose(spans(model.predict(lead, fs=fs)), [(40.5, 80.5), (20.5, 25.3)], atol=0.3)


def test_no_beats_to_the_end_is_said_first(model):
    prediction = model.predict(lead_without((0, 8), (50.2, 90)), fs=FS)
    np.testing.assert_allclose(spans(prediction), [(50.1, 90), (0, 8.5)], atol=0.05)
    assert "No beats from 0:00:50 to the end" in prediction.text().splitlines()[0]
    assert "noise" not in prediction.summary()["unreadable_s_by_reason"]


def test_the_padding_of_an_exam_is_no_pause(model):
    assert model.predict(np.pad(lead_without((80, 90))[: 8 * FS], 3 * FS), fs=FS).pauses == []


@pytest.mark.parametrize("end_s", [46, 51])
def test_p_waves_alone_are_no_beats(model, end_s):
    prediction = model.predict(lead_without((40.6, end_s), p_waves=True), fs=FS)
    np.testing.assert_allclose(spans(prediction), [(40.5, BEATS_S[end_s < BEATS_S][0])], atol=0.05)


def test_missing_samples_neither_hide_a_pause_nor_make_one(model):
    lead = lead_without((20.6, 31), (50.2, 66))
    for start_s, end_s in ((5, 9), (25, 25.5), (58, 70)):
        lead[round(start_s * FS) : round(end_s * FS)] = np.nan
    prediction = model.predict(lead, fs=FS)
    np.testing.assert_allclose(spans(prediction), [(20.5, 31.7), (50.1, 58)], atol=0.5)
    interrupted, cut_short = prediction.pauses
    assert interrupted.may_hide_beat and cut_short.ends_at == "unreadable"


def test_loud_noise_is_no_pause_and_hides_none_beside_it(model):
    lead = lead_without((60.6, 90))
    for start_s in (20, 72):
        lead[start_s * FS : (start_s + 10) * FS] = np.random.default_rng(1).normal(0, 1, 10 * FS)
    found = spans(model.predict(lead, fs=FS))
    assert found.min() > 60 and [60.5, 72] in [pytest.approx(span, abs=1) for span in found.tolist()]


@pytest.mark.parametrize(
    ("name", "lengths_s"),
    [
        ("asystole10_and_pause2", [10.8, 2.4]),
        ("asystole4_clean", [4.8]),
        ("asystole_to_end", [150.6]),
        ("contact_lost4s", [4.9]),
        ("standstill5", [5.8]),
        ("standstill10", [10.8]),
    ],
)
def test_waits_spliced_into_a_real_record(model, real_data, name, lengths_s):
    found = spans(model.predict(real_data / "hard-cases/rhythms" / name))
    np.testing.assert_allclose(np.diff(found).ravel(), lengths_s, atol=0.1)


def test_real_asystole_after_a_shock(model, real_data):
    leads = wfdb.rdrecord(real_data / "vfdb-11/430", sampfrom=700 * FS, sampto=820 * FS).p_signal
    start_s, end_s = 700 + spans(model.predict(leads, fs=FS))[0]
    # Its annotators marked it from 775.6 to 784.9 s. The shock itself is unreadable for two seconds.
    assert (start_s, end_s) == pytest.approx((775.6, 784.9), abs=2.5)
