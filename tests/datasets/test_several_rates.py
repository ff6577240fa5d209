"""WFDB records with several samples a frame."""

import numpy as np
import pytest
import wfdb

from ecgdl import load_model
from ecgdl.datasets import PhysioNetDataset, WFDBDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.opening import open_file
from ecgdl.inspection import inspect
from tests.toys import heartbeats

FRAME_HZ, FRAMES = 50, 1000
PER_FRAME = {"Resp": 1, "II": 5, "V1": 10}


def write(folder, name="r", fmt="16", marks_hz=250):
    """Returns each signal in its own unit, and the beats in seconds."""
    signals = {lead: heartbeats(FRAMES / FRAME_HZ, FRAME_HZ * count)[0] for lead, count in PER_FRAME.items()}
    digital = [np.round(values * 50).astype(np.int16) for values in signals.values()]
    wfdb.wrsamp(
        name,
        FRAME_HZ,
        ["Ohm", "mV", "mV"],
        list(PER_FRAME),
        e_d_signal=digital,
        samps_per_frame=list(PER_FRAME.values()),
        fmt=[fmt] * 3,
        adc_gain=[50.0] * 3,
        baseline=[0] * 3,
        write_dir=str(folder),
    )
    beats_s = heartbeats(FRAMES / FRAME_HZ, 500)[1] / 500
    samples = np.round(beats_s * (marks_hz or FRAME_HZ)).astype(int)
    wfdb.wrann(name, "atr", samples, ["N"] * len(samples), fs=marks_hz, write_dir=str(folder))
    return [values / 50 for values in digital], beats_s


@pytest.mark.parametrize("fmt", ["16", "212", "80", "32"])
def test_any_stretch_of_each_signal_is_read_at_its_own_rate(tmp_path, fmt):
    signals, _ = write(tmp_path, fmt=fmt)
    file = open_file(tmp_path / "r")
    assert [(each.fs, each.n_samples) for each in file.channels] == [(50, 1000), (250, 5000), (500, 10_000)]
    for index, expected in enumerate(signals):
        for start, stop in [(0, len(expected)), (3, 4), (17, 903), (len(expected) - 3, len(expected))]:
            np.testing.assert_allclose(file.read_channels([index], start, stop)[:, 0], expected[start:stop], rtol=1e-6)


def test_segments_are_joined_at_each_signals_rate(tmp_path):
    signals, _ = write(tmp_path, "a")
    write(tmp_path, "b")
    (tmp_path / "m.hea").write_text("m/2 3 50 2000\na 1000\nb 1000\n")
    read = open_file(tmp_path / "m").read_channels([1], 4003, 6001)
    np.testing.assert_allclose(read[:, 0], np.tile(signals[1], 2)[4003:6001], rtol=1e-6)

    layout = [f"~ 0x{count} 50/{'Ohm' if count == 1 else 'mV'} 16 0 0 0 0 {name}" for name, count in PER_FRAME.items()]
    (tmp_path / "layout.hea").write_text("\n".join(["layout 3 50 0", *layout]))
    (tmp_path / "v.hea").write_text("v/4 3 50 2100\nlayout 0\na 1000\n~ 100\nb 1000\n")
    expected = np.concatenate([signals[1], np.full(500, np.nan), signals[1]])
    np.testing.assert_allclose(open_file(tmp_path / "v").read_channels([1], 7, 10_500)[:, 0], expected[7:], rtol=1e-6)

    (tmp_path / "b.hea").write_text((tmp_path / "b.hea").read_text().replace("16x5", "16x4"))
    with pytest.raises(DamagedRecord, match="II has another rate"):
        open_file(tmp_path / "m")


@pytest.mark.parametrize("kind", [WFDBDataset, PhysioNetDataset])
@pytest.mark.parametrize("marks_hz", [None, 250, 500])
@pytest.mark.parametrize(("lead", "fs"), [("II", 250), ("V1", 500)])
def test_annotations_keep_in_step_with_the_chosen_lead(tmp_path, kind, marks_hz, lead, fs):
    _, beats_s = write(tmp_path, marks_hz=marks_hz)
    (recording,) = load_corpus(kind(tmp_path, lead=lead)).recordings
    assert (recording.fs, recording.n_samples, list(recording.leads)) == (fs, 20 * fs, [lead])
    np.testing.assert_allclose(recording.annotation.beat_samples / fs, beats_s, atol=0.011)
    assert recording.annotation.end_sample is None


def counts_away_from_the_ends(prediction):
    margin = 1.2 * prediction.fs
    inside = (prediction.samples >= margin) & (prediction.samples <= prediction.n_samples - margin)
    return prediction.chosen[inside].sum(axis=0).tolist()


@pytest.mark.parametrize(("record", "fs"), [("edf200", 200), ("edf1000", 1000), ("icu", 249.89)])
def test_such_records_as_users_bring_them(real_data, record, fs):
    folder = real_data / "user-files/multi-rate"
    found = inspect(WFDBDataset(folder, records=[record]), "form", "beats2.4s").as_dict()
    assert (found["fs"], found["classes"]) == ([fs], {"N": 45, "SVEB": 0, "VEB": 18})
    prediction = load_model().predict(folder / record)
    assert (prediction.fs, counts_away_from_the_ends(prediction)) == (fs, [45, 0, 18])


def test_tall_t_waves_as_users_bring_them(real_data):
    prediction = load_model().predict(real_data / "user-files/tall_t_360hz.npy", fs=360)
    assert counts_away_from_the_ends(prediction) == [70, 1, 0]
