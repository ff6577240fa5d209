"""What `predict` gives a model, and what it writes. A spy stands in for the fitted model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy.io import savemat

from ecgdl import Experiment
from ecgdl.datasets import Dataset, Signal, Synthetic
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.inference import load_model, recording, train
from ecgdl.inference.cutting import ContinuedStore
from ecgdl.labels import Task
from ecgdl.models import Model
from ecgdl.processing.events import count_events

PEOPLE = Synthetic(patients=4, duration_s=60, fs=250, lead="all")
LEADS = PEOPLE.get_signal("s000").signal_mv.astype(np.float32)
LEAD = LEADS[:, 0]


class Spy(Model):
    """Keeps its inputs, and answers with numbers that any change to them would change."""

    def __init__(self, classes):
        self.classes = classes

    def predict(self, inputs):
        self.seen = inputs.batch(slice(None))
        odds = np.exp(self.seen[:, : self.classes, 0])
        return odds / odds.sum(axis=1, keepdims=True)


def spied(folder, dataset, task, transform, **settings):
    classifier = {"name": "majority", "fs": 180}
    experiment = Experiment(dataset, task, transform, classifier, {"name": "inter-patient", "folds": 3}, **settings)
    model = load_model(train(experiment, folder, jobs=0))
    return experiment, replace(model, fitted=Spy(len(model.task.classes)))


@pytest.fixture(scope="module")
def beats(tmp_path_factory):
    dataset = Synthetic(patients=4, duration_s=60, fs=250)
    return spied(tmp_path_factory.mktemp("model"), dataset, "form", "beats0.72s", preprocess=["bandpass"])[1]


@pytest.mark.parametrize(
    ("level", "transform"),
    [
        ("beat", {"name": "beats0.72s", "peaks": "detected", "standardise": True}),
        ("beat", {"name": "windows2.5s", "standardise": False}),
        ("recording", {"name": "sequence70s", "standardise": True}),
    ],
)
def test_the_model_gets_exactly_the_inputs_of_training(tmp_path, level, transform):
    signals = {name: np.array(PEOPLE.get_signal(name).signal_mv, np.float32) for name in PEOPLE.records()}
    signals["s000"][3000:3010, 1] = np.nan
    labels = [PEOPLE.get_annotation(name) for name in signals] if level == "beat" else ["N", "PVC"] * 2
    dataset = Dataset.from_arrays(signals, labels, 250, leads=["II", "V1"], lead=["V1", "II"])
    experiment, model = spied(tmp_path / "model", dataset, "form", transform, preprocess=["notch", "loess"])
    plan = experiment.plan()
    expected = plan.part(np.flatnonzero((plan.segments.record == 0) & ~plan.segments.missed)).examples.inputs
    table = pd.DataFrame(signals["s000"].astype(float), columns=["II", "V1"])
    table.to_csv(tmp_path / "raw.csv", index=False, na_rep="NaN")
    for chunk_s in (600, 0.77):
        result = model.predict(tmp_path / "raw.csv", fs=250, chunk_s=chunk_s)
        # Training leaves out the beats whose 0.72 s cross an end.
        is_inside = (result.unit != "beat") | ((result.samples >= 90) & (result.samples <= 15_000 - 90))
        np.testing.assert_array_equal(model.fitted.seen[is_inside], expected.batch(slice(None)))


def test_beats_at_the_ends_get_a_recording_that_goes_on_in_the_same_rhythm(tmp_path):
    dataset = Synthetic(patients=4, duration_s=60, fs=250)
    model = spied(tmp_path, dataset, "form", {"name": "beats2.4s", "standardise": False})[1]
    # One beat over and over, at the model's own rate, so that every segment should be the same.
    seconds = (np.arange(150) - 75) / 180
    beat = np.exp(-((seconds / 0.015) ** 2)) + 0.2 * np.exp(-(((seconds - 0.25) / 0.06) ** 2))
    result = model.predict(np.tile(beat, 12)[20:-10], fs=180)
    assert result.samples.tolist() == list(range(55, 1770, 150)) and not result.skipped
    for segment in model.fitted.seen:
        np.testing.assert_allclose(segment[:, 0], np.tile(beat, 5)[375 - 216 : 375 + 216], atol=1e-6)


def test_the_interval_at_each_end_is_the_one_that_repeats():
    store = SignalStore(np.arange(10.0)[:, None], np.array([10]), fs=1, leads=["II"], metadata=[{}])
    continued = ContinuedStore.of(store, beats_s=np.array([1, 3, 6, 9]))
    segments = continued.cut(np.zeros(3, int), start=np.array([-3, 2, 8]), length=np.full(3, 6), samples=6)
    assert segments[..., 0].tolist() == [[1, 0, 1, 0, 1, 2], [2, 3, 4, 5, 6, 7], [8, 9, 7, 8, 9, 7]]


def test_long_recordings_go_through_temporary_files_with_the_same_result(beats, monkeypatch):
    lead = LEAD.copy()
    for gap in (slice(0, 40), slice(995, 1005), slice(3900, 5200), slice(14_990, None)):
        lead[gap] = np.nan
    whole = beats.predict(lead, fs=250)
    monkeypatch.setattr("ecgdl.inference.scratch._IN_MEMORY_VALUES", 0)
    monkeypatch.setattr("ecgdl.processing.gaps._BLOCK", 1000)
    assert beats.predict(lead, fs=250, chunk_s=3).table().equals(whole.table())
    raw = recording.read_raw(lead, ["II"], fs=250, lead=None, units=None, chunk_s=3)
    known = np.flatnonzero(np.isfinite(lead))
    np.testing.assert_allclose(raw.signal_mv[:, 0], np.interp(np.arange(len(lead)), known, lead[known]), atol=1e-6)
    assert raw.gaps.tolist() == [[0, 40], [3900, 5200]]


def write_edf(path):
    highlevel = pytest.importorskip("pyedflib.highlevel")
    headers = highlevel.make_signal_headers(
        ["ECG V1", "ECG II"], "mV", sample_frequency=250, physical_min=-10, physical_max=10
    )
    highlevel.write_edf(str(path), np.ascontiguousarray(LEADS.T[::-1], float), headers)


WRITERS = {
    "a.npy": lambda path: np.save(path, LEAD),
    "a.mat": lambda path: savemat(path, {"ecg": LEAD[:, None]}),
    "a.csv": lambda path: pd.DataFrame({"V1": LEADS[:, 1], "II": LEAD}).to_csv(path, sep=";", decimal=",", index=False),
    "a.hea": lambda path: wfdb.wrsamp(
        "a",
        250,
        ["mV"] * 2,
        ["V1", "MLII"],
        LEADS[:, ::-1].astype(float),
        fmt=["16"] * 2,
        write_dir=str(path.parent),
    ),
    "a.edf": write_edf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_labels(beats, tmp_path, name):
    WRITERS[name](tmp_path / name)
    expected, result = beats.predict(LEAD, fs=250), beats.predict(tmp_path / name, fs=250, chunk_s=11)
    np.testing.assert_array_equal(result.samples, expected.samples)
    np.testing.assert_allclose(result.probabilities, expected.probabilities, atol=0.01)


@pytest.mark.parametrize("fs", [128, 1000])
def test_samples_count_at_the_recordings_own_rate(beats, fs):
    person = Synthetic(patients=1, duration_s=60, fs=fs)
    result = beats.predict(person.get_signal("s000"))
    counts = count_events(person.get_annotation("s000").beat_samples, result.samples, fs)
    assert counts.false == 0 and counts.missed <= 2


def test_the_files_agree_and_unreadable_time_has_no_label(beats, tmp_path):
    lead = LEAD.copy()
    lead[2500:5000], lead[8000:12_000] = 0, np.random.default_rng(0).normal(0, 0.5, 4000)
    np.save(tmp_path / "my ecg.v2.npy", lead)
    paths = beats.predict(tmp_path / "my ecg.v2.npy", fs=250).write(tmp_path / "out")
    table, summary = pd.read_csv(paths[0]), json.loads(paths[2].read_text())
    marks = wfdb.rdann(str(tmp_path / "out" / "my ecg.v2"), "ecgdl")

    assert list(table) == ["time_s", "sample", "label", "p_N", "p_SVEB", "p_VEB"]
    assert not (table["sample"].between(2500, 5000) | table["sample"].between(8200, 11_800)).any()
    np.testing.assert_allclose(table["time_s"], table["sample"] / 250)
    assert (table.filter(like="p_").idxmax(axis=1) == "p_" + table["label"]).all()
    is_beat = np.array(marks.symbol) != "~"
    assert marks.fs == 250 and marks.sample[is_beat].tolist() == table["sample"].tolist()
    assert np.array(marks.symbol)[is_beat].tolist() == [label[0] for label in table["label"]]
    assert marks.subtype[~is_beat].tolist() == [-1, 0, -1, 0]
    assert summary["counts"] == {name: (table["label"] == name).sum() for name in ("N", "SVEB", "VEB")}
    assert sum(summary["burden"].values()) == pytest.approx(1)
    assert summary["unreadable_s_by_reason"] == pytest.approx({"flat": 10, "noise": 16}, abs=1.5)
    assert "not a medical device" in summary["disclaimer"] and "not a medical device" in paths[3].read_text()


@pytest.mark.parametrize(
    ("lead", "unreadable_s"),
    [(np.zeros(5000), 20), (np.full(5000, np.nan), 20), (LEAD[:150], 0), (LEAD[:1], 0.004)],
)
def test_a_recording_with_nothing_to_label_still_gets_its_files(beats, tmp_path, lead, unreadable_s):
    with pytest.warns(EcgdlWarning, match="Nothing was labelled"):
        result = beats.predict(lead, fs=250)
    assert pd.read_csv(result.write(tmp_path)[0]).empty
    assert set(wfdb.rdann(str(tmp_path / "signal"), "ecgdl").symbol) <= {"~"}
    assert result.summary()["unreadable_s"] == unreadable_s


@pytest.mark.parametrize(
    ("lead", "words"),
    [
        (LEAD[:150], "lasts 0.6 s at 250 Hz, and the model takes 0.72 s at a time. Give a longer recording"),
        (np.zeros(5000), r"its 20 s at 250 Hz can be read \(flat: 20 s\). Try another lead"),
        (np.full(5000, np.nan), r"\(missing: 20 s\)"),
    ],
)
def test_a_strict_prediction_says_why_nothing_was_labelled(beats, lead, words):
    with pytest.raises(InputError, match=words):
        beats.predict(lead, fs=250, strict=True)


def test_windows_become_rhythm_marks_and_vote_for_the_recording(tmp_path):
    dataset = Synthetic(patients=12, level="recording")
    model = spied(tmp_path / "model", dataset, "rhythm-reduced", "windows2.5s")[1]
    lead = LEAD.copy()
    lead[5000:10_000] = 1
    result = model.predict(lead, fs=250)
    assert not ((result.samples > 5000 - 500) & (result.samples < 10_000 - 125)).any()
    assert len(result.samples) + result.skipped["unreadable"] == 47
    assert pd.Series(result.labels).mode().tolist().count(result.recording_classes[0]) == 1
    result.write(tmp_path)
    marks = wfdb.rdann(str(tmp_path / "signal"), "ecgdl")
    rhythm = np.array(marks.symbol) == "+"
    in_force = np.array(marks.aux_note)[rhythm][np.searchsorted(marks.sample[rhythm], result.samples, "right") - 1]
    assert in_force.tolist() == [f"({label}" for label in result.labels]


def test_a_multi_label_model_answers_by_its_thresholds(tmp_path):
    dataset = Synthetic(patients=12, level="recording")
    model = spied(tmp_path, dataset, {"name": "rhythm-reduced", "multi_label": True}, "sequence10s")[1]
    result = replace(model, thresholds=[0, 1.1, 0]).predict(LEAD, fs=250)
    assert result.labels.tolist() == ["SINUS|OTHR"] * 6
    assert result.samples.tolist() == list(range(0, 15_000, 2500)) and not result.skipped
    assert model.predict(LEAD[:3500], fs=250).skipped == {"short remainder at the end": 1}
    assert model.predict(LEAD[:4000], fs=250).samples.tolist() == [0, 1500]


def test_class_names_stay_text(beats, tmp_path):
    task = Task("odd", ("<script>", "=1+1", "é"), (("AFIB",), ("AFL",), ("VT",)))
    paths = replace(beats, task=task).predict(LEAD, fs=250).write(tmp_path)
    assert "<script>" not in paths[3].read_text(encoding="utf-8")
    assert set(pd.read_csv(paths[0])["label"]) == {"<script>", "'=1+1", "é"}
    assert set(wfdb.rdann(str(tmp_path / "signal"), "ecgdl").aux_note) == {"<script>", "=1+1", "?"}


def test_leads_are_chosen_by_name(beats):
    def seen(model, signal, **options):
        return model.predict(signal, **options).leads

    assert seen(beats, Signal(LEADS, 250, ["V1", "ii"])) == ("ii",)
    assert seen(beats, Signal(LEADS, 250, ["V1", "ii"]), lead="v1") == ("V1",)
    with pytest.warns(EcgdlWarning, match="own lead is II, and it is given lead V5"):
        assert seen(beats, Signal(LEADS, 250, ["V5", "V2"])) == ("V5",)
    two = replace(beats, leads=["II", "V1"])
    with pytest.warns(EcgdlWarning, match="taken as the leads II, V1"):
        assert seen(two, LEADS, fs=250) == ("1", "2")
    assert seen(two, Signal(LEADS, 250, ["V5", "V2"]), lead="V2,V5") == ("V2", "V5")
    with pytest.raises(InputError, match="the model takes II, V1"):
        seen(two, Signal(LEADS, 250, ["V5", "II"]))


@pytest.mark.parametrize(
    ("signal", "options", "words"),
    [
        (LEAD, {}, "rate as fs"),
        (LEAD, {"fs": 60}, "below 62.5 Hz"),
        (LEADS.T, {"fs": 250}, r"shaped \(samples, leads\)"),
        (LEAD, {"fs": 250, "lead": "V6"}, "no lead V6"),
        (LEADS, {"fs": 250, "lead": "all"}, "but 2 are named"),
        (LEAD, {"fs": 250, "chunk_s": 0}, "chunk size"),
        (LEAD, {"fs": 250, "sex": "?"}, "F or M"),
    ],
)
def test_bad_requests_are_refused(beats, signal, options, words):
    with pytest.raises(InputError, match=words):
        beats.predict(signal, **options)
