"""Which channel is taken for the ECG, and in which units."""

import numpy as np
import pandas as pd
import pytest

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals.opening import open_ecg
from tests.files.known_ecg import ecg_mv
from tests.files.other_signals import OTHER_SIGNALS

FS = 250
ECG = ecg_mv(FS, 20)
OTHERS = {name: make(np.arange(len(ECG)) / FS, np.random.default_rng(0)) for name, make in OTHER_SIGNALS.items()}


def opened(tmp_path, columns, **settings):
    pd.DataFrame(columns).round(4).to_csv(tmp_path / "s.csv", index=False)
    return open_ecg(tmp_path / "s.csv", FS, **settings)


@pytest.mark.parametrize("kind", OTHERS)
def test_another_signal_is_refused_unless_it_is_asked_for(tmp_path, kind):
    np.save(tmp_path / "s.npy", OTHERS[kind])
    with pytest.raises(DamagedRecord, match=r"looks like an ECG. Its channels are 1 \(.+\).*--lead"):
        open_ecg(tmp_path / "s.npy", FS)
    assert open_ecg(tmp_path / "s.npy", FS, "mV", lead="1").origin.leads == "asked for by name"


@pytest.mark.parametrize("sign", [1, -1])
def test_an_unnamed_ecg_is_found_among_other_signals(tmp_path, sign):
    signals = list(OTHERS.values())
    signals.insert(5, sign * ECG)
    np.save(tmp_path / "s.npy", np.column_stack(signals))
    leads = open_ecg(tmp_path / "s.npy", FS)
    assert (leads.leads, leads.origin.leads) == (("6",), "has heartbeats")


@pytest.mark.parametrize("name", ["CH1", "DI", "ECG status", "ECG_to_HR", "Pleth"])
def test_a_name_that_only_resembles_a_lead_is_no_evidence(tmp_path, name):
    assert opened(tmp_path, {name: OTHERS["PPG"], "CH2": ECG}).leads == ("CH2",)


def test_a_name_keeps_a_noisy_ecg_but_not_a_square_wave(tmp_path):
    assert opened(tmp_path, {"ECG": ECG + OTHERS["white noise"]}).leads == ("ECG",)
    with pytest.raises(DamagedRecord, match=r"ECG \(a square wave"):
        opened(tmp_path, {"ECG": OTHERS["square wave"]})


def test_heartbeats_in_an_eeg_do_not_make_it_an_ecg(tmp_path):
    with pytest.raises(DamagedRecord, match=r"Fp1-A2 \(named as an EEG\)"):
        opened(tmp_path, {"Fp1-A2": ECG})


def test_converter_counts_are_recognised_and_take_a_gain(tmp_path):
    counts = {"ECG": np.round(200 * ECG + 1024).astype(int)}
    with pytest.raises(InputError, match=r"look like converter counts.*--gain"):
        opened(tmp_path, counts)
    leads = opened(tmp_path, counts, gain=200)
    np.testing.assert_allclose(leads.read()[:, 0], ECG - np.median(ECG), atol=0.006)
    with pytest.raises(InputError, match="states its units"):
        opened(tmp_path, {"ECG (mV)": ECG}, gain=200)


def test_a_text_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SIGNAL_TEXT_BYTES", 1000)
    (tmp_path / "s.csv").write_bytes(b"\x81" * 1001)  # reading this would give another error
    with pytest.raises(DamagedRecord, match="1,001 bytes; the limit is 1,000"):
        open_ecg(tmp_path / "s.csv")
