"""The one-lead beat model that comes with ecgdl."""

import json

import numpy as np
import pandas as pd
import pytest

from ecgdl._support.paths import BEAT_MODEL
from ecgdl.cli.main import main
from ecgdl.datasets import DATASETS, Synthetic
from ecgdl.inference import load_beat_model
from ecgdl.processing.events import match_events
from ecgdl.processing.resample import resample


@pytest.fixture(scope="module")
def model():
    return load_beat_model()


def test_it_is_small_and_credits_its_data():
    assert sum(path.stat().st_size for path in BEAT_MODEL.iterdir()) < 2_000_000
    about = json.loads((BEAT_MODEL / "model.json").read_bytes())["about"]
    assert [source["title"] for source in about["credit"]] == ["MIT-BIH Arrhythmia Database"]
    card = " ".join((BEAT_MODEL / "README.md").read_text(encoding="utf-8").split())
    assert all(f"{count:,}" in card for count in (*about["class_counts"]["train"].values(), about["fit"]["parameters"]))


def test_predict_needs_no_model(tmp_path, capsys):
    np.savetxt(tmp_path / "watch.csv", Synthetic(duration_s=30).get_signal("s000").signal_mv[:, 0])
    with pytest.raises(SystemExit, match="0"):
        main(["predict", str(tmp_path / "watch.csv"), "--fs", "250", "--out", str(tmp_path / "labels")])
    assert "beats labelled" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "labels/watch.csv"))[3:] == ["p_N", "p_SVEB", "p_VEB"]


@pytest.mark.parametrize(("seconds", "gain", "is_labelled"), [(1, 1, False), (3, 1, True), (20, 0, False)])
def test_recordings_with_few_beats_or_none(model, seconds, gain, is_labelled):
    people = Synthetic(duration_s=20)
    prediction = model.predict(gain * people.get_signal("s000").signal_mv[: seconds * 250, 0], fs=250)
    beats = np.count_nonzero(people.get_annotation("s000").beat_samples < seconds * 250)
    assert len(prediction.labels) == (beats if is_labelled else 0)
    assert np.isfinite(prediction.probabilities).all()


def test_rate_gain_and_polarity_change_few_labels(model, real_data):
    dataset = DATASETS["mitdb"](real_data / "mitdb")
    lead = dataset.get_signal("223").signal_mv[: 600 * 360, :1]
    plain = model.predict(lead, fs=360)
    assert set(plain.labels) == {"N", "SVEB", "VEB"}
    for fs, gain in ((128, 0.5), (1000, -2)):
        other = model.predict(gain * resample(lead, 360, fs), fs=fs)
        first, second = match_events(plain.samples, np.rint(other.samples * 360 / fs), 360)
        assert (plain.labels[first] == other.labels[second]).sum() > 0.99 * len(plain.labels)
