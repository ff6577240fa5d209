"""Tables with a beat in each row."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl import Experiment
from ecgdl.datasets import BeatRowsDataset, TableDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import InputError
from ecgdl.files.beat_rows import has_beat_rows
from ecgdl.files.signals.opening import open_ecg
from ecgdl.inspection import inspect
from tests.toys import heartbeats

FS, ROWS, SAMPLES = 125, 24, 90
LEAD, PEAKS = heartbeats(30, FS)
BEATS = np.stack([LEAD[peak - 30 : peak + 60] for peak in PEAKS[:ROWS]]).round(4)
LABELS = [index % 3 for index in range(ROWS)]
PATIENTS = [100 + index // 4 for index in range(ROWS)]


def write(path, before=(), after=(), header=None, delimiter=",", beats=BEATS):
    """`before` and `after` are columns. Semicolons come with decimal commas."""
    rows = [header] if header else []
    for index, beat in enumerate(beats):
        rows.append([*(column[index] for column in before), *beat, *(column[index] for column in after)])
    text = "\r\n".join(delimiter.join(map(str, row)) for row in rows)
    path.write_text(text.replace(".", ",") if delimiter == ";" else text, "utf-8", newline="")
    return path


@given(
    delimiter=st.sampled_from([",", ";", "\t", "  "]),
    label_first=st.booleans(),
    spelling=st.sampled_from(["{}", "{:.1f}", "{:.18e}", "c{}"]),
    header=st.sampled_from([None, "numbers", "names"]),
    has_index=st.booleans(),
)
def test_any_layout_is_read_back_right(tmp_path_factory, delimiter, label_first, spelling, header, has_index):
    labels = [spelling.format(label) for label in LABELS]
    before, after = ([labels], []) if label_first else ([], [labels])
    names = None
    if header == "numbers":
        names = list(range(SAMPLES + 1))
    elif header == "names":
        samples = [f"t_{index}" for index in range(SAMPLES)]
        names = ["Class", *samples] if label_first else [*samples, "Class"]
    if has_index and not label_first:
        before, names = [range(ROWS)], names and ["row", *names]
    path = write(tmp_path_factory.getbasetemp() / "beats.csv", before, after, names, delimiter)

    dataset = BeatRowsDataset(path, fs=FS)
    records = dataset.records()
    assert [dataset.get_annotation(record).labels[0].lstrip("c") for record in records] == list(map(str, LABELS))
    np.testing.assert_allclose([dataset.get_signal(record).signal_mv for record in records], BEATS, atol=1e-6)
    assert has_beat_rows(path)


def test_the_zeros_that_fill_a_row_are_no_samples_and_a_folder_is_one_dataset(tmp_path):
    padded = np.pad(BEATS, ((0, 0), (0, 20)))
    write(tmp_path / "normal.csv", after=[[0] * ROWS], beats=padded[:12])
    write(tmp_path / "abnormal.csv", after=[[1] * ROWS], beats=padded[12:])
    found = inspect(BeatRowsDataset(tmp_path, fs=FS), "labels")
    assert found.as_dict()["classes"] == {"0": 12, "1": 12}
    assert {recording.n_samples for recording in found.corpus.recordings} == {SAMPLES}


def test_patients_come_from_a_header_or_a_setting(tmp_path):
    header = ["Subject", *(f"x{index}" for index in range(SAMPLES)), "rr", "label"]
    named = write(tmp_path / "named.csv", [PATIENTS], [[0.8] * ROWS, LABELS], header)
    bare = write(tmp_path / "bare.csv", [PATIENTS], [LABELS])
    for dataset in (BeatRowsDataset(named, fs=FS), BeatRowsDataset(bare, fs=FS, patient_column="first")):
        corpus = load_corpus(dataset)
        assert [recording.patient for recording in corpus.recordings] == list(map(str, PATIENTS))
        assert corpus.patients_known and corpus.recordings[0].n_samples == SAMPLES


@pytest.mark.parametrize(
    ("columns", "settings", "cause"),
    [
        ({"before": [PATIENTS], "after": [LABELS]}, {}, "Both its first and its last column"),
        ({"before": [PATIENTS], "after": [LABELS]}, {"label_column": "last"}, "Column 1 .* seems to hold ids"),
        ({"after": [PATIENTS, LABELS]}, {}, "Column 91 .* seems to hold ids"),
        ({}, {}, "Neither its first nor its last column"),
        ({"after": [LABELS]}, {"label_column": "kind"}, "choose from: first, last"),
        ({"after": [LABELS], "beats": BEATS * 1000}, {}, "states no units"),
        ({"after": [LABELS], "beats": BEATS[:, :10]}, {}, "does not have a beat in each row"),
        ({"after": [LABELS], "beats": np.random.default_rng(0).random(BEATS.shape)}, {}, "do not look like waves"),
        ({"after": [LABELS], "beats": [*BEATS[:-1], BEATS[-1, 1:]]}, {}, "line 24: it has 90 cells"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, columns, settings, cause):
    with pytest.raises(InputError, match=cause):
        load_corpus(BeatRowsDataset(write(tmp_path / "t.csv", **columns), fs=FS, **settings))


def test_a_table_past_a_limit_is_refused(tmp_path, monkeypatch):
    path = write(tmp_path / "t.csv", after=[LABELS])
    for limit in ("EXAMS", "BEAT_COLUMNS", "BEAT_ROW_CHARACTERS", "BEAT_TABLE_BYTES"):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="limit"):
            patch.setattr(f"ecgdl._support.limits.{limit}", 20)
            BeatRowsDataset(path, fs=FS).records()


def test_a_table_of_beats_is_not_taken_for_a_recording_or_the_reverse(tmp_path):
    path = write(tmp_path / "t.csv", after=[LABELS])
    with pytest.raises(InputError, match="beat-rows"):
        open_ecg(path, FS)
    with pytest.raises(InputError, match="beat-rows"):
        load_corpus(TableDataset(path, fs=FS))
    many_leads = np.outer(heartbeats(2, 1000)[0], np.sin(np.arange(64)))
    assert not has_beat_rows(write(tmp_path / "columns.csv", beats=many_leads))
    assert not has_beat_rows(write(tmp_path / "rows.csv", beats=np.tile(LEAD[:500], (12, 1))))


@given(st.lists(st.tuples(st.integers(0, 3000), st.sampled_from([*',;\t\n"-e. x\0', "nan", "1e999"])), max_size=6))
def test_no_content_gives_another_kind_of_error(tmp_path_factory, edits):
    path = write(tmp_path_factory.getbasetemp() / "any.csv", after=[LABELS], beats=BEATS[:8, 10:50])
    text = path.read_text()
    for at, piece in edits:
        text = text[:at] + piece + text[at + 1 :]
    path.write_text(text)
    with suppress(InputError):
        dataset = BeatRowsDataset(path, fs=FS)
        for record in dataset.records():
            assert dataset.get_signal(record).signal_mv.ndim == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: (text.replace("\r\n", ",\n") + ",").encode(),
        lambda text: text.replace("\r\n", "\r").encode("cp1252"),
        lambda text: ("Beats of ward 7" + "," * SAMPLES + "\n\n" + text + "\n" + "," * SAMPLES).encode("utf-8-sig"),
    ],
)
def test_encodings_titles_and_empty_rows_change_nothing(tmp_path, change):
    path = write(tmp_path / "t.csv", after=[["früh", "spät"] * (ROWS // 2)])
    clean = load_corpus(BeatRowsDataset(path, fs=FS))
    path.write_bytes(change(path.read_bytes().decode()))
    assert load_corpus(BeatRowsDataset(path, fs=FS)).fingerprint == clean.fingerprint


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [{"name": "inter-patient", "folds": 3}, "leave-one-patient-out"])
def test_with_no_patients_no_score_is_called_inter_patient(tmp_path, scheme):
    dataset = BeatRowsDataset(write(tmp_path / "t.csv", after=[LABELS], beats=BEATS[:9]), fs=FS)
    out = tmp_path / "out"
    scores = Experiment(dataset, "labels", "sequence0.72s", "majority", scheme, out=out).run(jobs=0, report=False)
    assert "-record" in scores.name
    for path in out.rglob("*"):
        assert "-patient" not in path.name
        if path.suffix in (".csv", ".md", ".tex"):
            text = path.read_text(encoding="utf-8").replace("no score from it is inter-patient", "")
            assert not re.search(r"inter-patient|one-patient-out|\d patients", text), path
    assert "patients are not known" in (out / "tables/macro_f1.tex").read_text(encoding="utf-8")


def test_beat_rows_as_users_bring_them(real_data):
    found = inspect(BeatRowsDataset(real_data / "user-files/beat_rows.csv", fs=125), "labels", "sequence1.5s").as_dict()
    assert sorted(found["classes"].values()) == [21, 59]
    assert "names no patients, so no score from it is inter-patient" in " ".join(found["notes"])
