import numpy as np
import pandas as pd
import pytest
import scipy.io

from ecgdl.datasets import DATASETS, Annotation, Dataset, TableDataset, WFDBDataset
from ecgdl.datasets.leads import choose_leads
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.labels import load_task
from ecgdl.transforms import count_labels

MV = np.random.default_rng(0).normal(0, 0.4, (4, 1000)).round(3)


def facts(dataset):
    return [(item.name, item.patient, item.annotation.labels) for item in load_corpus(dataset).recordings]


@pytest.fixture
def folder(tmp_path):
    for name, values in zip(["00", "1e3", "p2_a"], MV, strict=False):
        np.savetxt(tmp_path / f"{name}.csv", values)
    return tmp_path


def test_a_table_over_every_format(tmp_path, write_record):
    (tmp_path / "signals").mkdir()
    np.savetxt(tmp_path / "signals/a.csv", MV[0])
    np.save(tmp_path / "signals/b.npy", MV[1] * 1000)
    scipy.io.savemat(tmp_path / "signals/c.mat", {"ecg": MV[2], "fs": 300})
    last = write_record(tmp_path / "signals", "d", ("I", "II"), ())
    rows = {
        "File name": ["signals\\a.csv", "b", "C.MAT", "signals/d.dat", "gone.csv"],
        "Diagnosis": ["AFIB", "sinus", "AFIB; PVC", "SINUS", "AFIB"],
        "Patient ID": [7, 7, 8, 9, 10],
        "Sampling rate": [100, "200 Hz", None, None, 100],
        "Units": [None, "µV", None, None, None],
    }
    pd.DataFrame(rows).to_excel(tmp_path / "study.xlsx", index=False)
    corpus = load_corpus(TableDataset(tmp_path))
    read = {item.name: (item.patient, item.fs, corpus.signal(i)[:, 0]) for i, item in enumerate(corpus.recordings)}
    expected = {
        "signals/a": ("7", 100, MV[0]),
        "b": ("7", 200, MV[1]),
        "C": ("8", 300, MV[2]),
        "signals/d": ("9", 250, last[:, 1]),
    }
    assert (read.keys(), corpus.left_out) == (expected.keys(), {"gone": "missing file"})
    for name, (patient, fs, values) in expected.items():
        assert read[name][:2] == (patient, fs)
        np.testing.assert_allclose(read[name][2], values, atol=1e-6)
    assert count_labels(corpus, load_task("rhythm-reduced"))[0] == {"SINUS": 2, "AFIB": 2, "OTHR": 0}


def test_without_patients_each_recording_is_one_and_that_is_said(folder):
    (folder / "my list.csv").write_text("file,label,id\n1e3,AFIB,1\n00,SINUS,2\n")
    assert facts(TableDataset(folder, fs=250)) == [("00", "00", ("SINUS",)), ("1e3", "1e3", ("AFIB",))]
    notes = " ".join(load_corpus(TableDataset(folder, fs=250)).notes)
    assert "each is taken as one patient" in notes


def test_named_columns_win_and_rows_of_one_file_are_joined(folder):
    (folder / "index.csv").write_text("file,label,second,who\n00,x,AFIB,P1\n00.csv,y,PVC,P1\n1e3,z,N,p02\n")
    dataset = TableDataset(folder / "index.csv", fs=250, columns={"label": "second", "patient": "who"})
    assert facts(dataset) == [("00", "P1", ("AFIB", "PVC")), ("1e3", "p02", ("N",))]


def test_a_change_to_the_index_or_a_signal_is_seen(folder):
    dataset, seen = TableDataset(folder, fs=250), set()
    for label, values in [("AFIB", MV[0]), ("SINUS", MV[0]), ("SINUS", MV[3])]:
        (folder / "index.csv").write_text(f"file,label\n00,{label}\n")
        np.savetxt(folder / "00.csv", values)
        seen.add(load_corpus(dataset).fingerprint)
    assert len(seen) == 3


@pytest.mark.parametrize(
    ("index", "settings", "message"),
    [
        ("file,label\n00,N\n", {"fs": None}, "00.csv states no sampling rate"),
        ("file,label,patient\n00,N,a\n1e3,N,\n", {}, "line 3: the patient is missing"),
        ("file,label,patient\n00,N,a\n00,N,b\n", {}, "line 3: line 2 lists this file with another patient"),
        ("file,label,fs\n00,N,0\n", {}, "line 2: fs is 0"),
        ("file,label,units\n00,N,mA\n", {}, "line 2: the units are 'mA'"),
        ("file,kind\n00,N\n", {}, "no column named label"),
        ("file,label\n00,N\n", {"columns": {"patient": "who"}}, "no column named who"),
        ("file,label\n00,N\n", {"columns": {"lable": "x"}}, "Did you mean 'label'"),
        ("file,label\n00,N\n", {"patient_pattern": "^(p.)_"}, "finds no patient in the record '00'"),
        ("file,label\n00,N\n", {"patient_pattern": "(p"}, "not a regular expression"),
        ("file,label\nday2/00.csv,N\n", {}, "no usable record"),
    ],
)
def test_faults_of_a_table(folder, index, settings, message):
    (folder / "index.csv").write_text(index)
    with pytest.raises(InputError, match=message):
        load_corpus(TableDataset(folder, **{"fs": 250, **settings}))


def test_wfdb_folder_with_a_pattern_or_a_table_of_patients(tmp_path, write_record):
    for subfolder, name in [("day", "p1_a"), ("night", "p1_a"), ("night", "p2_a")]:
        write_record(tmp_path / subfolder, name, marks=[(100, "N"), (400, "F")])
    expected = [("day/p1_a", "p1", ()), ("night/p1_a", "p1", ()), ("night/p2_a", "p2", ())]
    dataset = WFDBDataset(tmp_path, patient_pattern=r"^(p\d+)_", label_map={"F": "PVC"})
    assert facts(dataset) == expected
    assert count_labels(load_corpus(dataset), load_task("form"))[0] == {"N": 3, "SVEB": 0, "VEB": 3}
    table = tmp_path / "people.csv"
    table.write_text("Record;Subject\nday/p1_a;p1\nnight/p1_a.hea;p1\np2_a;p2\n")
    assert facts(WFDBDataset(tmp_path, patients=table)) == expected
    for rows, message in [("p2_a,p2", "no row for day/p1_a"), ("p1_a,p1", "could be day/p1_a, night/p1_a")]:
        table.write_text(f"record,patient\n{rows}\n")
        with pytest.raises(InputError, match=message):
            WFDBDataset(tmp_path, patients=table).records()


def test_wfdb_folder_with_labels_in_headers_or_a_table(tmp_path, write_record):
    write_record(tmp_path, "a", marks=(), comments=["Dx: 164889003"])
    write_record(tmp_path, "b", marks=())
    corpus = load_corpus(WFDBDataset(tmp_path))
    assert (count_labels(corpus, load_task("rhythm"))[0]["AFIB"], corpus.left_out) == (1, {"b": "no label"})
    (tmp_path / "labels.csv").write_text("record,label,patient\na,SINUS,1\nb,AFL,1\n")
    assert facts(WFDBDataset(tmp_path, labels=tmp_path / "labels.csv")) == [
        ("a", "1", ("SINUS",)),
        ("b", "1", ("AFL",)),
    ]


def test_arrays_with_labels_of_recordings():
    names = {0: "SINUS", 1: "AFIB"}
    dataset = Dataset.from_arrays(
        MV * 1000, np.array([0.0, 1, 1, 0]), 250, patients=[5, 5, 6, 7], units="uV", label_map=names
    )
    corpus = load_corpus(dataset)
    assert [item.patient for item in corpus.recordings] == ["5", "5", "6", "7"]
    np.testing.assert_allclose(corpus.signal(3)[:, 0], MV[3], atol=1e-6)
    assert count_labels(corpus, load_task("rhythm-reduced"))[0] == {"SINUS": 2, "AFIB": 2, "OTHR": 0}


def test_arrays_with_beats_take_wfdb_symbols():
    dataset = Dataset.from_arrays(
        {"a": MV.T}, {"a": Annotation([200, 500], ["L", "E"])}, 250, leads=["I", "II", "V1", "V2"]
    )
    corpus = load_corpus(dataset)
    assert (list(corpus.leads), count_labels(corpus, load_task("form"))[0]) == (
        ["II"],
        {"N": 1, "SVEB": 0, "VEB": 1},
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signals": MV * 1000}, "Set units to uV"),
        ({"signals": np.stack([MV] * 4)}, r"shaped \(4, 1000\)"),
        ({"labels": ["N"] * 3}, "each of 4 signals, and has 3"),
        ({"labels": np.eye(4)}, "one-hot"),
        ({"patients": [1, 2, np.nan, 3]}, "no value for recording 2"),
        ({"fs": 0}, "fs is 0"),
        ({"leads": ["I", "II"]}, "names 2 leads"),
    ],
)
def test_faults_of_arrays(change, message):
    with pytest.raises(InputError, match=message):
        Dataset.from_arrays(**{"signals": MV, "labels": ["N"] * 4, "fs": 250, **change})


@pytest.mark.parametrize(
    ("names", "lead", "columns"),
    [
        (["I", "II", "AVR"], ["aVR", "i"], [2, 0]),
        (["I", "II", "AVR"], "I, II", [0, 1]),
        (["V1", "ECG II", "Lead_I"], "all", [2, 1, 0]),
        (["V5", "MLII"], "ALL", [1, 0]),
        (["V5", "MLII"], None, [1]),
        (["chest", "arm"], None, [0]),
    ],
)
def test_leads_are_chosen_by_name(names, lead, columns):
    assert choose_leads("r", names, lead, "II", True)[0] == columns


@pytest.mark.parametrize("lead", ["II", "V1", ["I", "V1"]])
def test_no_other_lead_stands_in_for_one_that_was_asked_for(lead):
    with pytest.raises(DamagedRecord, match="its leads are I, III"):
        choose_leads("r", ["I", "III"], lead, "II", True)


def test_a_pattern_that_reads_two_patients_from_one_path_is_refused(tmp_path, write_record):
    write_record(tmp_path / "visit1", "p01_a")
    write_record(tmp_path / "visit2", "p01_b")
    with pytest.raises(InputError, match="'visit1/p01' in the path"):
        facts(WFDBDataset(tmp_path, patient_pattern="^([^_]+)_"))
    assert [patient for _, patient, _ in facts(WFDBDataset(tmp_path, patient_pattern="([^/_]+)_[^/]*$"))] == ["p01"] * 2


def test_a_folder_named_old_is_counted_and_mixed_leads_are_noted(tmp_path, write_record):
    write_record(tmp_path / "old", "a")
    write_record(tmp_path / "young", "b")
    write_record(tmp_path / "young", "c", leads=("MLII", "V5"))
    corpus = load_corpus(WFDBDataset(tmp_path, lead="all"))
    assert list(corpus.left_out) == ["old/a"]
    assert any("MLII+V1 in 1, MLII+V5 in 1" in note for note in corpus.notes)


def test_a_series_is_matched_by_name():
    dataset = Dataset.from_arrays({"b": MV[0], "a": MV[1]}, pd.Series({"a": "AFIB", "b": "SINUS"}), fs=250)
    assert {name: labels for name, _, labels in facts(dataset)} == {"a": ("AFIB",), "b": ("SINUS",)}


def test_a_label_map_comes_first_in_any_case_unless_case_tells_labels_apart():
    assert DATASETS["cpsc2018"](label_map={"normal": "SINUS"}).label_types(["Normal"]) == {"Normal": "SINUS"}
    assert DATASETS["mitdb"](label_map={"F": "PVC"}).label_types("Ff") == {"F": "PVC", "f": "f"}
