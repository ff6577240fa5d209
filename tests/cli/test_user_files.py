"""`ecgdl predict` on small files in the layouts of real exports, with only the options that each needs.

Their samples are from MIT-BIH records 100 and 119. The counts are that database's annotations, less 1.2 s at each end.
"""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from ecgdl.cli.main import main

MINUTE_OF_119, HALF_MINUTE_OF_119, MINUTE_OF_100 = {"N": 45, "VEB": 18}, {"N": 23, "VEB": 7}, {"N": 70, "SVEB": 1}


@pytest.fixture
def predict(real_data, tmp_path, capsys):
    """Gives the summary and the rows away from the ends, or for a refusal, its message."""

    def run(name, *options):
        path = real_data / "user-files" / name
        with pytest.raises(SystemExit) as ending:
            main(["predict", str(path), *options, "--out", str(tmp_path)])
        if ending.value.code:
            assert ending.value.code == 2 and not list(tmp_path.glob(f"{path.stem}.*"))
            return " ".join(capsys.readouterr().err.split())
        summary = json.loads((tmp_path / f"{path.stem}.summary.json").read_bytes())
        rows = pd.read_csv(tmp_path / f"{path.stem}.csv")
        return summary, rows[rows["time_s"].between(1.2, summary["duration_s"] - 1.2)]

    return run


@pytest.mark.parametrize(
    ("name", "options", "lead", "fs", "units", "counts"),
    [
        ("multi-rate/edf200.hea", "", "II", 200, "mV", MINUTE_OF_119),
        ("multi-rate/edf1000.hea", "", "II", 1000, "mV", MINUTE_OF_119),
        ("multi-rate/icu.hea", "", "II", 249.89, "mV", MINUTE_OF_119),
        ("opensignals.txt", "", "A3", 100, "mV, from converter counts", MINUTE_OF_100),
        ("polar.txt", "", "ecg", 130, "uV", HALF_MINUTE_OF_119),
        ("watch_de.csv", "", "I", 511.422, "\u03bcV", HALF_MINUTE_OF_119),
        ("watch_en.csv", "", "I", 512, "\u03bcV", HALF_MINUTE_OF_119),
        ("edf/control.edf", "", "ECG", 250, "uV", MINUTE_OF_119),
        ("edf/micro_sign.edf", "", "ECG", 250, "uV", MINUTE_OF_119),
        ("edf/plus_d_no_gap.edf", "", "ECG", 250, "uV", MINUTE_OF_119),
        ("adc_counts.csv", "--fs 360 --gain 200", "MLII, V1", 360, "200 counts a mV", MINUTE_OF_119),
        ("tall_t_360hz.npy", "--fs 360", "1", 360, "mV", MINUTE_OF_100),
    ],
)
def test_a_file_gives_its_beats(predict, name, options, lead, fs, units, counts):
    summary, rows = predict(name, *options.split())
    assert (summary["leads"], summary["fs"], summary["gaps"]) == (lead.split(", "), fs, [])
    assert summary["read_as"]["units"].startswith(units)
    assert Counter(rows["label"]) == counts


@pytest.mark.parametrize(
    ("name", "whole", "start_s", "length_s", "delay_s"),
    [("polar_lost_packet.txt", "polar.txt", 14.04, 0.56, 0), ("edf/plus_d_gap.edf", "edf/control.edf", 30, 10, 10)],
)
def test_a_gap_costs_only_the_beats_beside_it(predict, name, whole, start_s, length_s, delay_s):
    (summary, rows), (_, expected) = predict(name), predict(whole)
    (gap,) = summary["gaps"]
    assert (gap["start_s"], gap["end_s"]) == pytest.approx((start_s, start_s + length_s), abs=0.005)
    assert any("a gap of" in note for note in summary["notes"])
    assert len(expected) - len(rows) == (name == "polar_lost_packet.txt")  # its gap swallows a beat
    expected_s = expected["time_s"].to_numpy() + delay_s * (expected["time_s"].to_numpy() > start_s)
    distances = np.abs(rows["time_s"].to_numpy()[:, None] - expected_s)
    # A VEB is not aligned to the usual beat, so its mark depends on where the detector's frames fall.
    assert (distances.min(axis=1) < np.where(rows["label"] == "VEB", 0.02, 0.01)).all()
    assert rows["label"].tolist() == expected["label"].iloc[distances.argmin(axis=1)].tolist()
    lost_s = np.delete(expected_s, distances.argmin(axis=1))
    assert ((lost_s > gap["start_s"] - 0.05) & (lost_s < gap["end_s"] + 0.05)).all()


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("edf/no_ecg.edf", "", ["looks like an ECG", "F4", "F3"]),
        ("adc_counts.csv", "--fs 360", ["look like converter counts", "--gain"]),
        ("beat_rows.csv", "--fs 125", ["beat-rows"]),
    ],
)
def test_a_file_is_refused_with_the_cause(predict, name, options, words):
    message = predict(name, *options.split())
    assert [word for word in words if word not in message] == []
