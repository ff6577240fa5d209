"""The bundled Holter model, through `predict`. Its scores are in its card: here it gets cases with a plain answer."""

import json

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgdl import InputError, TrainedModel, load_model
from ecgdl._support.paths import HOLTER_MODEL
from ecgdl.datasets import DATASETS, Signal, Synthetic
from ecgdl.inference import load_beat_model, saved
from ecgdl.inference.holter import detection, labelling
from ecgdl.labels import load_task
from ecgdl.processing.events import count_events, match_events
from ecgdl.processing.resample import resample
from tests.doc_blocks import blocks
from tests.files.known_ecg import beat_times_s, ecg_mv

FS = 250
pytestmark = pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")


@pytest.fixture(scope="module")
def model():
    return load_model()


@pytest.fixture(scope="module")
def mitdb(real_data):
    return DATASETS["mitdb"](real_data / "mitdb")


def test_it_is_small_and_its_card_credits_each_database():
    assert sum(path.stat().st_size for path in HOLTER_MODEL.iterdir()) < 2_000_000
    card = " ".join((HOLTER_MODEL / "README.md").read_text(encoding="utf-8").split())
    credit = json.loads((HOLTER_MODEL / "about.json").read_bytes())["credit"]
    assert len(credit) == 8 and [source["title"] for source in credit if source["title"] not in card] == []


def test_it_loads_without_the_one_lead_model_and_has_none_of_its_parts(monkeypatch, tmp_path):
    monkeypatch.setattr(saved, "BEAT_MODEL", tmp_path)
    model, form = load_model(), load_task("form")
    assert isinstance(model, TrainedModel) and (model.task.classes, model.task.types) == (form.classes, form.types)
    assert model.leads is None and not hasattr(model, "fitted") and not hasattr(model, "transform")


def test_the_example_of_its_page(capsys):
    exec(*blocks("docs/predict.md#in-python", "python"), {})
    assert "Atrial fibrillation (AFIB)" in capsys.readouterr().out


def test_every_beat_is_labelled_up_to_both_ends(model):
    beats_s = beat_times_s(30)
    first, stop = round((beats_s[1] - 0.15) * FS), round((beats_s[-2] + 0.15) * FS)
    prediction = model.predict(ecg_mv(FS, 30)[first:stop], fs=FS)
    np.testing.assert_allclose((prediction.samples + first) / FS, beats_s[1:-1], atol=0.012)
    assert set(prediction.labels) == {"N"} and not prediction.skipped and not prediction.unreadable


def test_it_carries_on_while_any_lead_has_a_signal(model):
    lead = ecg_mv(FS, 60)
    leads = np.column_stack([lead, -0.5 * lead])
    leads[10 * FS : 25 * FS, 0] = np.nan
    leads[30 * FS : 40 * FS, 1] = 0
    leads[45 * FS : 55 * FS, 0] = np.random.default_rng(0).normal(0, 1, 10 * FS)
    both = model.predict(Signal(leads, FS, ["II", "V1"]))
    np.testing.assert_allclose(both.samples / FS, beat_times_s(60), atol=0.02)
    assert set(both.labels) == {"N"} and not both.unreadable
    for start_s, end_s, lead_in_use in ((12, 23, 1), (32, 38, 0), (47, 53, 1)):
        assert set(both.best_lead[(both.samples > start_s * FS) & (both.samples < end_s * FS)]) == {lead_in_use}

    first = model.predict(Signal(leads, FS, ["II", "V1"]), lead="II")
    assert first.leads == ("II",) and first.summary()["unreadable_s_by_reason"]["missing"] == 15


@pytest.mark.parametrize("kind", ["hiss", "drift", "hum", "sway"])
def test_noise_alone_gets_no_label(model, kind):
    time_s, hiss = np.arange(60 * FS) / FS, np.random.default_rng(1).normal(0, 0.3, 60 * FS)
    noises = {"hiss": hiss, "drift": np.cumsum(hiss) / 20, "hum": np.sin(314 * time_s), "sway": np.sin(7 * time_s)}
    with pytest.raises(InputError, match="Nothing was labelled"):
        model.predict(noises[kind], fs=FS, lead="1", strict=True)


def test_a_pause_is_reported_and_a_lost_signal_is_not_one(model):
    lead, beats_s = ecg_mv(FS, 60).copy(), beat_times_s(60)
    lead[round((beats_s[10] - 0.3) * FS) : round((beats_s[13] - 0.3) * FS)] = 0
    lead += np.random.default_rng(0).normal(0, 0.015, len(lead))
    lead[40 * FS : 43 * FS] = np.nan
    (pause,) = model.predict(lead, fs=FS).summary()["pauses"]
    assert (pause["start_s"], pause["end_s"]) == pytest.approx(beats_s[[9, 13]], abs=0.02)


def test_breathing_is_not_ectopy_and_a_premature_beat_is(model):
    one_beat = ecg_mv(FS, 3)[round((beat_times_s(3)[1] - 0.3) * FS) :][: round(0.75 * FS)]
    rr_s = 1.0 + 0.16 * np.sin(2 * np.pi * np.arange(120) / 5.3)
    rr_s[60] = 0.52
    lead = np.random.default_rng(0).normal(0, 0.01, round((rr_s.sum() + 1) * FS))
    for start in np.rint(np.cumsum(rr_s) * FS).astype(int):
        lead[start : start + len(one_beat)] += one_beat
    prediction = model.predict(lead, fs=FS)
    assert len(prediction.labels) == 120 and prediction.episodes == []
    assert np.flatnonzero(prediction.labels != "N").tolist() == [60] and prediction.labels[60] == "SVEB"


def test_the_size_of_a_block_changes_no_label(model, monkeypatch):
    signal = Synthetic(duration_s=300).get_signal("s002")
    whole = model.predict(signal)
    monkeypatch.setattr(detection, "_BLOCK", 2048)
    monkeypatch.setattr(labelling, "_BLOCK", 64)
    in_pieces = model.predict(signal)
    assert np.abs(in_pieces.samples - whole.samples).max() <= 1
    np.testing.assert_allclose(in_pieces.probabilities, whole.probabilities, atol=0.02)


def test_without_an_episode_the_file_has_its_header_and_another_model_leaves_none(model, tmp_path):
    assert len(model.predict(ecg_mv(FS, 20), fs=FS).write(tmp_path)) == 4
    assert (tmp_path / "signal.episodes.csv").read_text() == "start_s,end_s,label\n"
    other = load_beat_model().predict(ecg_mv(FS, 20), fs=FS)
    other.write(tmp_path, overwrite=True)
    assert not (tmp_path / "signal.episodes.csv").exists() and other.summary()["atrial_fibrillation"] is None

    (tmp_path / "signal.episodes.csv").write_text("my,notes\n")
    with pytest.raises(InputError, match="would overwrite"):
        other.write(tmp_path, overwrite=True)
    assert (tmp_path / "signal.episodes.csv").read_text() == "my,notes\n"


def test_every_output_has_the_same_episodes(model, mitdb, tmp_path):
    prediction = model.predict(mitdb.folder / "201")
    *_, summary, page = prediction.write(tmp_path)
    episodes, beats = (pd.read_csv(tmp_path / name) for name in ("201.episodes.csv", "201.csv"))
    episodes = episodes[episodes.label == "AFIB"]
    # Its annotations have 605 s, in the first 6 and the last 7 minutes.
    assert (episodes.end_s - episodes.start_s).sum() == pytest.approx(605, rel=0.05)
    assert json.loads(summary.read_bytes())["atrial_fibrillation"]["episodes"] == episodes.to_dict("records")
    assert "The longest lasts" in page.read_text(encoding="utf-8")

    marks = wfdb.rdann(str(tmp_path / "201"), "ecgdl")
    np.testing.assert_allclose(marks.sample[np.array(marks.aux_note) == "(AFIB"] / 360, episodes.start_s, atol=0.01)
    inside = np.any([beats.time_s.between(each.start_s, each.end_s) for each in episodes.itertuples()], axis=0)
    assert "SVEB" in set(beats.label[~inside]) and "SVEB" not in set(beats.label[inside])


def test_rate_gain_polarity_and_order_of_leads_change_few_labels(model, mitdb):
    leads = mitdb.get_signal("223").signal_mv[: 600 * 360]
    plain = model.predict(leads, fs=360)
    assert set(plain.labels) == {"N", "SVEB", "VEB"}
    assert model.predict(-leads[:, ::-1], fs=360).labels.tolist() == plain.labels.tolist()
    for fs, gain in ((100, 0.3), (1000, 3)):
        other = model.predict(gain * resample(leads, 360, fs), fs=fs)
        first, second = match_events(plain.samples, np.rint(other.samples * 360 / fs), 360)
        assert (plain.labels[first] == other.labels[second]).sum() > 0.99 * len(plain.labels)


def test_fast_ventricular_tachycardia_is_not_dropped_as_noise(model, mitdb):
    annotation, prediction = mitdb.get_annotation("205"), model.predict(mitdb.get_signal("205"))
    ventricular = np.asarray(annotation.beat_samples)[np.asarray(annotation.beat_labels) == "V"]
    assert count_events(ventricular, prediction.samples[prediction.labels == "VEB"], 360).sensitivity > 0.9
    assert max(run["rate_bpm"] for run in prediction.summary()["runs"]["VEB"]) > 160
