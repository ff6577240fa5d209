"""What the clock or the counter of a text file gives, and the tables that only look like one recording."""

import numpy as np
import pandas as pd
import pytest

from ecgdl.errors import InputError
from ecgdl.files.signals.opening import open_ecg
from ecgdl.files.signals.text import clock, reader
from tests.files.known_ecg import ecg_mv

FS = 250
ECG = ecg_mv(FS, 20).round(4)
ROWS = np.arange(len(ECG))
TIMES = ROWS / FS
KEPT = (ROWS < 1000) | (ROWS >= 1100)


def opened(tmp_path, columns, kept=slice(None), **settings):
    pd.DataFrame(columns)[kept].to_csv(tmp_path / "s.csv", index=False)
    return open_ecg(tmp_path / "s.csv", **settings)


def stamps(start):
    return (pd.Timestamp(start) + pd.to_timedelta(4 * ROWS, "ms")).strftime("%d/%m/%Y %H:%M:%S.%f")


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"time": stamps("2024-03-31 23:59:50")}, {}),
        ({"time (ms)": (60_000 + 4 * ROWS) % 2**16}, {}),
        ({"time (s)": TIMES + np.random.default_rng(0).uniform(0, 0.001, len(ROWS))}, {}),
        ({"counter": ROWS % 256}, {"fs": FS}),
        ({"index": ROWS}, {"fs": FS}),
    ],
    ids=["past midnight", "16 bits", "jitter", "short counter", "sample numbers"],
)
@pytest.mark.parametrize("in_parts", [False, True])
def test_lost_rows_leave_a_gap(tmp_path, monkeypatch, columns, settings, in_parts):
    if in_parts:
        monkeypatch.setattr(reader, "_BLOCK_CHARS", 9000)
        monkeypatch.setattr(clock, "_PART_ROWS", 1000)
        monkeypatch.setattr(clock, "_MARGIN_ROWS", 500)
    leads = opened(tmp_path, columns | {"ecg": ECG}, KEPT, **settings)
    assert (leads.fs, leads.file.gaps_s) == (FS, [(4, 4.4)])
    np.testing.assert_allclose(leads.read()[:, 0], np.where(KEPT, ECG, np.nan), atol=1e-6)


def test_a_date_and_time_may_follow_a_comma(tmp_path):
    leads = opened(tmp_path, {"ecg": ECG, "time": stamps("2024-03-09")})
    assert (leads.leads, leads.fs) == (("ecg",), FS)


def test_whole_milliseconds_are_not_lost_samples(tmp_path):
    ecg = ecg_mv(800, 10)
    leads = opened(tmp_path, {"time (ms)": np.round(1.25 * np.arange(len(ecg))), "ecg": ecg})
    assert (leads.fs, leads.notes) == (800, ())


def test_a_clock_that_starts_again_is_pointed_out(tmp_path):
    (note,) = opened(tmp_path, {"time (s)": (TIMES % 10).round(3), "ecg": ECG}).notes
    assert "starts again every 10 s" in note


def in_turn(name, channels):
    return {"time": TIMES.repeat(2), name: channels * len(ROWS), "value": np.column_stack([ECG, -ECG / 2]).ravel()}


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (in_turn("which", ["I", "II"]), "take turns among I, II, by column 2"),
        (in_turn("channel", [1, 2]), "take turns among 1, 2"),
        ({"time": TIMES[::-1], "ecg": ECG[::-1]}, "does not rise"),
        ({"time": stamps("2024-03-09")[::-1], "ecg": ECG[::-1]}, "does not rise"),
        ({"time": np.maximum(TIMES, 2 * TIMES - 10), "ecg": ECG}, "changes its rate"),
        ({"sample": 2 * ROWS, "ecg": ECG}, "states no sampling rate"),
        ({"time": 45_360.5 + TIMES / 86_400, "ecg": ECG}, "states no sampling rate. By the column 'time'"),
        ({"time": 128 * ROWS, "ecg": ECG}, "moves in steps of 128, is not known"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, columns)
