"""What `predict` reports of a gap in a file, and of a lead or a rate that is in doubt."""

import json

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgdl.context import series
from ecgdl.datasets import Signal
from ecgdl.errors import DamagedRecord, EcgdlWarning
from ecgdl.inference import load_beat_model, load_model
from tests.files.known_ecg import beat_times_s, ecg_mv

FS = 250
ECG = ecg_mv(FS, 40)
TIMES = np.arange(len(ECG)) / FS


@pytest.fixture(scope="module")
def model():
    return load_model()


@pytest.fixture
def lost_packets(tmp_path):
    kept = (TIMES < 20) | (TIMES >= 22)
    pd.DataFrame({"time (s)": TIMES, "II (mV)": ECG})[kept].to_csv(tmp_path / "strap.csv", index=False)
    return tmp_path / "strap.csv"


def test_every_result_reports_the_gap_and_keeps_true_times(model, lost_packets, tmp_path):
    with pytest.warns(EcgdlWarning, match="a gap of 2 s at 20.00 s"):
        prediction = model.predict(lost_packets)
    table_path, _, summary_path, page_path = prediction.write(tmp_path / "out")[:4]

    beats_s, times_s = beat_times_s(40), pd.read_csv(table_path)["time_s"].to_numpy()
    clear = (np.abs(beats_s - 21) > 2.2) & (beats_s > 1.2) & (beats_s < 38.8)
    distances = np.abs(times_s[:, None] - beats_s)
    assert distances.min(axis=1).max() < 0.01 and distances.min(axis=0)[clear].max() < 0.01
    assert not (np.abs(times_s - 21) < 1).any()

    marks = wfdb.rdann(str(tmp_path / "out/strap"), "ecgdl")
    is_beat = np.array(marks.symbol) != "~"
    np.testing.assert_allclose(marks.sample[is_beat] / FS, times_s)
    np.testing.assert_allclose(marks.sample[~is_beat] / FS, [20, 22], atol=0.5)

    summary = json.loads(summary_path.read_text())
    assert (summary["gaps"], summary["duration_s"]) == ([{"start_s": 20, "end_s": 22}], 40)
    assert list(summary["unreadable_s_by_reason"]) == ["missing"]
    assert summary["read_as"]["fs"] == "from the column 'time'"
    assert "a gap of 2 s at 20.00 s" in page_path.read_text(encoding="utf-8")
    assert "lead: II, named as an ECG" in prediction.text()


@pytest.mark.filterwarnings("ignore:.*a gap of")
def test_the_model_gets_no_interval_across_a_gap(lost_packets, monkeypatch):
    given, rhythm_columns = [], series.rhythm_columns
    monkeypatch.setattr(series, "rhythm_columns", lambda rr, alike: given.append(rr) or rhythm_columns(rr, alike))
    load_beat_model().predict(lost_packets)
    np.testing.assert_allclose(given[0], 0.8, atol=0.04)


def test_a_square_wave_among_standard_leads_is_labelled_only_on_request(model):
    signal = Signal(np.column_stack([ECG, TIMES % 1 < 0.5, -ECG]), FS, ["I", "II", "III"])
    with pytest.raises(DamagedRecord, match="channel II does not look like an ECG"):
        load_beat_model().predict(signal)
    with pytest.warns(EcgdlWarning, match="Channel II is not used"):
        assert model.predict(signal).leads == ("I", "III")
    with pytest.warns(EcgdlWarning) as warnings:
        model.predict(signal, lead="II")
    assert "its labels may mean nothing" in str(warnings[0].message)


def test_a_guessed_rate_is_a_warning(model, tmp_path):
    pd.DataFrame({"time": 4 * np.arange(len(ECG)), "II": ECG}).to_csv(tmp_path / "board.csv", index=False)
    with pytest.warns(EcgdlWarning, match="250 Hz is a guess, from the column 'time', taken to be in ms"):
        assert model.predict(tmp_path / "board.csv").fs == FS


def test_a_named_lead_with_a_high_st_segment_is_not_refused_as_a_square_wave():
    since_s = (TIMES[:, None] - beat_times_s(40)).clip(0)
    plateaus_mv = 2 * ((1 - np.exp(-since_s / 0.015)) / (1 + np.exp((since_s - 0.3).clip(max=1) / 0.04))).sum(axis=1)
    signal = Signal((ECG / 3 + plateaus_mv)[:, None], FS, ["II"])
    with pytest.warns(EcgdlWarning, match=r"II does not look like an ECG \(a square wave\)"):
        assert len(load_beat_model().predict(signal).samples) > 40
