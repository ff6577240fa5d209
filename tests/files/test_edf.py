"""EDF, EDF+ and BDF as devices write them."""

import numpy as np
import pytest

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.opening import open_ecg
from tests.files.edf_files import edf_bytes
from tests.files.known_ecg import ecg_mv

ECG = ecg_mv(200, 12)
SIGNALS = {"Resp": (10, np.sin(np.arange(120) / 6)), "ECG II": (200, ECG), "Sound": (500, np.zeros(6000))}


def opened(tmp_path, **settings):
    (tmp_path / "s.edf").write_bytes(edf_bytes(SIGNALS, **settings))
    return open_ecg(tmp_path / "s.edf")


@pytest.mark.parametrize("bdf", [False, True])
def test_another_reader_finds_the_same_samples(tmp_path, bdf):
    highlevel = pytest.importorskip("pyedflib.highlevel")
    ours = opened(tmp_path, bdf=bdf).read()[:, 0]
    np.testing.assert_allclose(ours, highlevel.read_edf(str(tmp_path / "s.edf"))[0][1] / 1000, atol=1e-6)


@pytest.mark.parametrize(
    "oddity",
    [
        {"records": b"-1"},
        {"unit": "µV".encode("latin-1")},
        {"unit": "µV".encode()},
        {"patient": "Müller".encode("latin-1"), "date": b"31/02/yy", "time": b"24:61"},
        {"duration": b"1,0"},
        {"onsets_s": 0.25 + np.arange(12)},
    ],
    ids=str,
)
def test_oddities_change_nothing(tmp_path, oddity):
    leads = opened(tmp_path, **oddity)
    assert (leads.leads, leads.fs, leads.notes) == (("ECG II",), 200, ())
    np.testing.assert_allclose(leads.read()[:, 0], ECG, atol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"bdf": True}, {"reserved": b"EDF+C"}], ids=str)
def test_samples_after_a_gap_keep_their_times(tmp_path, settings):
    leads = opened(tmp_path, onsets_s=np.arange(12) + 2.5 * (np.arange(12) >= 5), **settings)
    expected = np.insert(ECG, 1000, np.full(500, np.nan))
    assert leads.file.gaps_s == [(5, 7.5)] and "a gap of 2.5 s at 5.00 s" in leads.notes[0]
    for start, stop in ((0, 2900), (990, 1010), (1100, 1200), (1490, 1733)):
        np.testing.assert_allclose(leads.read(start, stop)[:, 0], expected[start:stop], atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"records": b"13"}, "cut short"),
        ({"duration": b"0"}, "length of a record"),
        ({"count": b"9999"}, "the limit is 1,000"),
        ({"onsets_s": np.arange(12) % 7}, "before the last one ends"),
        ({"onsets_s": np.arange(12) * 1e6}, f"the limit is {limits.GAP_SAMPLES_OF_ANY_FILE:,}"),
    ],
)
def test_what_cannot_be_trusted_is_refused(tmp_path, settings, cause):
    with pytest.raises(DamagedRecord, match=cause):
        opened(tmp_path, **settings)
