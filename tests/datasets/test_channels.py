"""A dataset of a user's files takes the ECG among their channels, and says how it read them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

from ecgdl.cli.main import app
from ecgdl.datasets import TableDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.inference.recording import read_raw
from ecgdl.inspection import inspect
from tests.toys import heartbeats

FS, SECONDS = 200, 10
COUNTER = np.arange(FS * SECONDS) % 16


def ecg(seed):
    return heartbeats(SECONDS, FS, seed)[0]


def eeg(seed):
    return 0.02 * lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=FS * SECONDS))


def dataset_of(folder, files, **settings):
    for name, columns in files.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    (folder / "index.csv").write_text("file,label\n" + "".join(f"{name},x\n" for name in files))
    return TableDataset(folder, fs=FS, **settings)


def board(seed, **changes):
    return {"A1": COUNTER, "A2": eeg(seed), "A3": ecg(seed)} | changes


@pytest.mark.parametrize("lead", [None, "all"])
def test_the_ecg_is_taken_and_not_the_first_column(tmp_path, lead):
    found = inspect(dataset_of(tmp_path, {f"r{seed}": board(seed) for seed in range(3)}, lead=lead))
    np.testing.assert_allclose(found.corpus.signal(1), ecg(1)[:, None], atol=1e-6)
    reading = "lead A3, has heartbeats in most files; 200 Hz, as given; mV, from the size of the values"
    assert found.as_dict()["read_as"] == {reading: 3}


def test_a_file_that_is_unlike_the_others(tmp_path):
    files = {f"r{seed}": board(seed) for seed in range(5)}
    files["noisy"] = board(5, A3=eeg(6))
    files["moved"] = board(7, A2=ecg(7), A3=eeg(7))
    files["counter"] = board(8, A3=COUNTER)
    files["sleep"] = {"EEG Fpz": eeg(9), "EEG Oz": eeg(10)}
    files["unnamed"] = {"B1": eeg(11), "B2": eeg(12)}
    corpus = load_corpus(dataset_of(tmp_path, files))
    assert corpus.left_out == dict.fromkeys(["counter", "sleep", "unnamed"], "not an ECG")
    leads = {recording.name: recording.leads[0] for recording in corpus.recordings}
    assert (leads["noisy"], leads["moved"]) == ("A3", "A2")
    assert any(note.startswith("Record noisy: No heartbeats show in A3") for note in corpus.notes)


def test_a_channel_that_is_taken_for_its_name_is_not_said_to_have_heartbeats(tmp_path):
    corpus = load_corpus(dataset_of(tmp_path, {"r": {"A1": eeg(0), "ECG": eeg(1)}}))
    assert corpus.recordings[0].reading.startswith("lead ECG, named as an ECG;")
    assert any("No heartbeats show in ECG" in note for note in corpus.notes)


def test_a_lone_channel_without_beats_is_kept_with_a_warning_unless_a_machine_made_it(tmp_path):
    corpus = load_corpus(dataset_of(tmp_path, {"noise": {"x1": eeg(0)}, "square": {"x1": 0.5 * (COUNTER < 8)}}))
    assert corpus.left_out == {"square": "not an ECG"}
    assert any(note.startswith("Record noise: No heartbeats show") for note in corpus.notes)


def test_a_lead_that_is_named_is_taken_whatever_it_holds(tmp_path):
    corpus = load_corpus(dataset_of(tmp_path, {"r": board(0)}, lead="A2"))
    np.testing.assert_allclose(corpus.signal(0)[:, 0], eeg(0), atol=1e-6)


def test_converter_counts_take_a_gain(tmp_path):
    corpus = load_corpus(dataset_of(tmp_path, {"r": {"II": np.round(1024 + 200 * ecg(0))}}, gain=200))
    np.testing.assert_allclose(corpus.signal(0)[:, 0], ecg(0) - np.median(ecg(0)), atol=0.006)


def test_a_gap_keeps_true_times_and_no_segment_spans_it(tmp_path):
    kept = np.r_[: 3 * FS, round(4.5 * FS) : SECONDS * FS]
    dataset = dataset_of(tmp_path, {"r": {"time (s)": kept / FS, "II": ecg(0)[kept]}})
    dataset.label_map = {"x": "SINUS"}
    found = inspect(dataset, "rhythm-reduced", {"name": "windows", "duration_s": 2, "overlap": 0})
    np.testing.assert_allclose(found.corpus.signal(0)[kept, 0], ecg(0)[kept], atol=1e-6)
    assert found.segments.start_s.tolist() == [0, 6, 8] and found.segments.skipped == {"missing signal": 2}
    assert "Record r: It has a gap of 1.5 s at 3.00 s" in " ".join(found.corpus.notes)


def test_inspect_takes_one_recording(tmp_path):
    dataset_of(tmp_path, {"r": board(0)})
    found = json.loads(CliRunner().invoke(app, ["inspect", str(tmp_path / "r"), "--fs", "200", "--json"]).stdout)
    assert (found["leads"], found["duration_s"], found["read_as"]["leads"]) == (["A3"], SECONDS, "has heartbeats")
    assert found["default_lead"] == "A3" and {"name": "A2", "fs": FS, "unit": None, "used": False} in found["channels"]


def test_a_dataset_of_files_as_users_bring_them(real_data, tmp_path):
    names = ["opensignals.txt", "polar_lost_packet.txt", "watch_de.csv", "edf/plus_d_gap.edf", "edf/no_ecg.edf"]
    rows = [f"{real_data.absolute() / 'user-files' / name},x" for name in names]
    (tmp_path / "index.csv").write_text("\n".join(["file,label", *rows]))
    corpus = load_corpus(TableDataset(tmp_path))
    read = {each.name.rpartition("/")[2]: each for each in corpus.recordings}
    assert list(corpus.left_out.values()) == ["not an ECG"]
    assert (read["opensignals"].leads, read["watch_de"].leads) == (["A3"], ["I"])
    assert (read["polar_lost_packet"].fs, read["watch_de"].fs) == pytest.approx((130, 511.422), abs=0.1)
    np.testing.assert_allclose(read["plus_d_gap"].gaps / read["plus_d_gap"].fs, [[30, 40]])
    assert np.diff(read["polar_lost_packet"].gaps).item() / 130 == pytest.approx(0.56, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("opensignals.txt", {}),
        ("polar_lost_packet.txt", {}),
        ("watch_en.csv", {}),
        ("edf/plus_d_gap.edf", {}),
        ("adc_counts.csv", {"fs": 360, "gain": 200}),
    ],
)
def test_a_dataset_reads_what_predict_reads(real_data, tmp_path, name, options):
    path = real_data.absolute() / "user-files" / name
    (tmp_path / "index.csv").write_text(f"file,label\n{path},x")
    corpus = load_corpus(TableDataset(tmp_path, **options))
    raw = read_raw(path, ["MLII"], **{"fs": None, **options}, lead=None, units=None, chunk_s=600)
    assert (corpus.fs, corpus.leads) == (raw.fs, raw.leads)
    np.testing.assert_array_equal(corpus.signal(0), raw.signal_mv)
    np.testing.assert_array_equal(corpus.recordings[0].gaps, raw.gaps)
