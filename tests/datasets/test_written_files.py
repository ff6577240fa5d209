"""Each database's traps, on files written in its format."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from ecgdl.datasets import DATASETS, PhysioNetDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.files.units import TWELVE_LEADS
from ecgdl.labels import load_task
from ecgdl.transforms import Beats, Windows, count_labels, segment

PUBLIC = [name for name, dataset in DATASETS.items() if dataset.citation and not dataset.synthetic]


def edit(path, old, new):
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


@pytest.mark.parametrize("name", PUBLIC)
def test_an_empty_folder_is_an_error_that_shows_the_layout(tmp_path, name):
    dataset = DATASETS[name](tmp_path)
    assert not dataset.is_present()
    assert dataset.licence and dataset.download_size()
    with pytest.raises(InputError, match="no usable record") as caught:
        load_corpus(dataset)
    assert dataset.layout() in str(caught.value)


def test_backups_are_ignored_and_an_unpacked_archive_is_found(tmp_path, write_record):
    home = tmp_path / "mit-bih-arrhythmia-database-1.0.0"
    signal = write_record(home, "114", leads=("V5", "MLII"))
    edit(home / "114.hea", "\n", "  \r\n")
    write_record(home / "x_mitdb", "x_108")
    write_record(home / "old", "100")
    for name in ("114.hea-", "108.at_", "102-0.atr", "._114.hea"):
        (home / name).write_text("backup")
    corpus = load_corpus(DATASETS["mitdb"](tmp_path))
    assert ([recording.name for recording in corpus.recordings], corpus.left_out) == (["114"], {})
    np.testing.assert_allclose(corpus.signal(0)[:, 0], signal[:, 1], rtol=1e-6)
    assert any("1 of the 48" in note for note in corpus.notes)


def test_damaged_records_are_named_counted_and_left_out(tmp_path, write_record):
    for name in range(100, 108):
        write_record(tmp_path, str(name))
    (tmp_path / "101.dat").write_bytes((tmp_path / "101.dat").read_bytes()[:2000])
    edit(tmp_path / "102.hea", "102 2", "102 two")
    (tmp_path / "103.atr").unlink()
    (tmp_path / "104.hea").unlink()
    np.full(2000, -32768, "<i2").tofile(tmp_path / "105.dat")
    np.full(2000, 7, "<i2").tofile(tmp_path / "106.dat")
    with pytest.warns(EcgdlWarning) as caught:
        corpus = load_corpus(DATASETS["mitdb"](tmp_path))
    assert corpus.left_out == {
        "101": "signal cut short", "102": "malformed header", "103": "missing file", "104": "missing file",
        "105": "all NaN", "106": "flat",
    }  # fmt: skip
    assert sum("damaged" in str(warning.message) for warning in caught) == 1
    with pytest.raises(InputError, match="101"):
        load_corpus(DATASETS["mitdb"](tmp_path, strict=True))


def test_svdb_gain_0_means_200(tmp_path, write_record):
    signal = write_record(tmp_path, "800", leads=("ECG1", "ECG2"), marks=[(100, "S")])
    edit(tmp_path / "800.hea", "200.0(0)/mV", "0")
    corpus = load_corpus(DATASETS["svdb"](tmp_path))
    np.testing.assert_allclose(corpus.signal(0)[:, 0], signal[:, 0], rtol=1e-6)
    assert count_labels(corpus, load_task("form"))[0]["SVEB"] == 1
    with pytest.raises(InputError, match="no labels"):
        count_labels(corpus, load_task("rhythm-reduced"))


def test_incartdb_patients_rhythms_and_a_beat_before_the_start(tmp_path, write_record):
    marks = [(10, "N"), (20, "+", "(WPWAF"), (600, "V"), (700, "+", "(PREX")]
    for name, comments in {
        "I01": ["patient 1"],
        "I02": ["patient 1"],
        "I03": ["patient 2"],
        "I04": [],
    }.items():
        write_record(tmp_path, name, TWELVE_LEADS, marks, fs=257, comments=comments)
    skip_back_50 = b"\x00\xec\xff\xff\xce\xff"
    (tmp_path / "I03.atr").write_bytes(skip_back_50 + (tmp_path / "I03.atr").read_bytes())
    corpus = load_corpus(DATASETS["incartdb"](tmp_path))
    assert [recording.patient for recording in corpus.recordings] == ["1", "1", "2"]
    assert corpus.left_out == {"I04": "malformed header"}
    assert corpus.recordings[2].annotation.beat_samples.tolist() == [-40, 550]
    assert segment(corpus, load_task("form"), Beats(0.72)).class_counts() == {"N": 0, "SVEB": 0, "VEB": 3}
    assert count_labels(corpus, load_task("rhythm-reduced"))[0] == {"SINUS": 0, "AFIB": 3, "OTHR": 3}


def test_afdb(tmp_path, write_record):
    marks = [(0, "+", "(N"), (2500, "+", "(AFIB\x00"), (5000, "+", "(AFL"), (7500, "+", "(J")]
    write_record(tmp_path, "04015", ("ECG1", "ECG2"), marks, seconds=60)
    (tmp_path / "04015.qrs").write_bytes(b"\x64\x04\x00\x00")
    (tmp_path / "00735.hea").write_text("00735 0 250 0\n")
    (tmp_path / "RECORDS").write_text("00735\n03665\n04015\n")
    corpus = load_corpus(DATASETS["afdb"](tmp_path, strict=True))
    assert corpus.left_out == dict.fromkeys(["00735", "03665"], "published without a signal")
    windows = segment(corpus, load_task("rhythm-reduced"), Windows(10).disjoint())
    assert windows.class_counts() == {"SINUS": 1, "AFIB": 1, "OTHR": 4}
    with pytest.raises(InputError, match="no labels in afdb"):
        count_labels(corpus, load_task("form"))


def test_ltafdb(tmp_path, write_record):
    beats = [(sample, "N") for sample in range(127, 128 * 40, 128)]
    notes = [
        (1280, "+", "(AFIB"),
        (1500, '"', "MISSB"),
        (1600, "+", "PSE"),
        (1700, '"', "M"),
        (3840, "+", "(SBR"),
    ]
    signal = write_record(tmp_path, "00", ("ECGa", "ECGb"), sorted(beats + notes), fs=128, seconds=100)
    for name in ("ECGa", "ECGb"):
        edit(tmp_path / "00.hea", name, "ECG")
    (tmp_path / "RECORDS").write_text("00\n01\n")
    corpus = load_corpus(DATASETS["ltafdb"](tmp_path))
    assert (corpus.recordings[0].name, list(corpus.left_out)) == ("00", ["01"])
    # Nothing before the first rhythm at 10 s, nor after the last beat at 40 s.
    windows = segment(corpus, load_task("rhythm-reduced"), Windows(10).disjoint())
    assert (windows.start_s.tolist(), windows.label.tolist()) == ([10, 20, 30], [1, 1, 2])
    for lead, column in [(None, 0), ("ECG", 0), ("ecg2", 1)]:
        chosen = load_corpus(DATASETS["ltafdb"](tmp_path, lead=lead)).signal(0)
        np.testing.assert_allclose(chosen[:, 0], signal[:, column], rtol=1e-6)


def test_cpsc2020(tmp_path):
    ecg = np.random.default_rng(0).normal(size=(4000, 1))
    for folder in ("data", "ref"):
        (tmp_path / "TrainingSet" / folder).mkdir(parents=True)
    references = {"01": ([[901]], [[401], [2001]]), "02": (np.empty((0, 0)), np.empty((0, 1))), "03": None}
    for number, marks in references.items():
        scipy.io.savemat(tmp_path / f"TrainingSet/data/A{number}.mat", {"ecg": ecg * int(number)})
        if marks:
            scipy.io.savemat(
                tmp_path / f"TrainingSet/ref/R{number}.mat", {"ref": {"S_ref": marks[0], "V_ref": marks[1]}}
            )
    corpus = load_corpus(DATASETS["cpsc2020"](tmp_path))
    first, second = (recording.annotation for recording in corpus.recordings)
    assert (first.beat_samples.tolist(), first.beat_labels.tolist()) == ([400, 900, 2000], ["V", "S", "V"])
    assert (len(second.beat_samples), corpus.left_out, corpus.fs) == (0, {"A03": "missing file"}, 400)
    np.testing.assert_allclose(corpus.signal(0), ecg, rtol=1e-6)
    with pytest.raises(InputError, match="peaks: detected"):
        segment(corpus, load_task("form"), Beats(0.72))


def test_ptbxl(tmp_path, write_record):
    index = tmp_path / "ptbxl_database.csv"
    index.write_text(
        "ecg_id,patient_id,age,sex,scp_codes,strat_fold\n"
        "1,15709.0,300.0,1,\"{'NORM': 100.0, 'PVC': 0.0}\",3\n"
        "2,15709.0,,0,\"{'SR': 0.0}\",10\n"
        "3,8.0,40.0,0,\"{'SR': 0.0}\",9\n"
    )
    for name in ("00001_hr", "00002_hr"):
        write_record(tmp_path / "records500/00000", name, ("I", "AVR"), (), fs=500)
    dataset = DATASETS["ptbxl"](tmp_path, lead="aVR", fs=500)
    corpus = load_corpus(dataset)
    assert [(item.patient, item.metadata) for item in corpus.recordings] == [
        ("15709", {"age": 90, "sex": "F", "fold": 3}),
        ("15709", {"sex": "M", "fold": 10}),
    ]
    assert count_labels(corpus, load_task("form"))[0] == {"N": 0, "SVEB": 0, "VEB": 1}
    assert (dataset.holdout_split().test, list(corpus.left_out)) == (["00002"], ["00003"])
    edit(index, "{'NORM': 100.0, 'PVC': 0.0}", "print('run')")
    with pytest.raises(InputError, match="line 2: scp_codes"):
        dataset.records()


def test_cinc2017_prefers_the_final_labels_and_says_which(tmp_path, write_record):
    write_record(tmp_path / "training2017", "A00001", ("ECG",), ())
    dataset = DATASETS["cinc2017"](tmp_path)
    for name, label in [
        ("training2017/REFERENCE-original.csv", "O"),
        ("training2017/REFERENCE.csv", "N"),
        ("REFERENCE-v3.csv", "~"),
    ]:
        (tmp_path / name).write_text(f"A00001,{label}\n")
        assert dataset.get_annotation(dataset.records()[0]).labels == (label,)
        assert f"those of {name.split('/')[-1]}" in dataset.notes()[0]


def test_cpsc2018_takes_the_order_of_labels_from_the_reference(tmp_path, write_record):
    write_record(tmp_path / "g1", "A0001", TWELVE_LEADS, (), comments=["Dx: 164889003,59118001"])
    dataset = DATASETS["cpsc2018"](tmp_path)
    assert list(dataset.get_annotation("A0001").labels) == ["AF", "RBBB"]
    (tmp_path / "REFERENCE.csv").write_text("Recording,First_label,Second_label,Third_label\nA0001,5,2,\nA4471,1,,\n")
    (tmp_path / "TrainingSet3").mkdir()
    data = np.random.default_rng(0).normal(size=(12, 3000))
    scipy.io.savemat(tmp_path / "TrainingSet3/A4471.mat", {"ECG": {"sex": "Female", "age": np.nan, "data": data}})
    corpus = load_corpus(dataset)
    assert [item.annotation.labels for item in corpus.recordings] == [("RBBB", "AF"), ("Normal",)]
    assert corpus.recordings[1].metadata == {"sex": "F"}
    np.testing.assert_allclose(corpus.signal(1)[:, 0], data[1], rtol=1e-6)


def test_arr10000(tmp_path):
    microvolts = np.random.default_rng(0).normal(0, 300, (5000, 12)).round()
    signals = {
        "MUSE_1": microvolts,
        "MUSE_2": microvolts,
        "MUSE_3": microvolts[:1926],
        "MUSE_4": microvolts * 0,
    }
    for folder, header, scale in [("ECGData", list(TWELVE_LEADS), 1), ("ECGDataDenoised", False, 0.5)]:
        (tmp_path / folder).mkdir()
        for name, values in signals.items():
            pd.DataFrame(values * scale).to_csv(tmp_path / folder / f"{name}.csv", header=header, index=False)
    index = {"FileName": list(signals), "Rhythm": ["AF", "SA", "SB", "SB"], "Beat": ["RBBB VPB", "NONE"] * 2}
    pd.DataFrame(index).to_excel(tmp_path / "Diagnostics.xlsx", index=False)
    for denoised, scale in [(None, 1e-3), (True, 0.5e-3)]:
        corpus = load_corpus(DATASETS["arr10000"](tmp_path, denoised=denoised))
        np.testing.assert_allclose(corpus.signal(0)[:, 0], microvolts[:, 1] * scale, rtol=1e-6)
        assert corpus.left_out == {"MUSE_3": "signal cut short", "MUSE_4": "flat"}
    assert len({recording.patient for recording in corpus.recordings}) == 1
    assert count_labels(corpus, load_task("form"))[0] == {"N": 1, "SVEB": 0, "VEB": 1}
    assert count_labels(corpus, load_task("arr10000-merged"))[0] == {"AFIB": 1, "GSVT": 0, "SB": 0, "SR": 1}


def test_arr10000_physionet_edition_has_one_code_for_two_labels(tmp_path, write_record):
    for name, codes in {
        "JS00001": "195101003",
        "JS00002": "195101003,426177001",
        "JS10647": "426177001",
    }.items():
        write_record(tmp_path / "WFDBRecords/01/010", name, TWELVE_LEADS, (), comments=[f"Dx: {codes}"])
    dataset = DATASETS["arr10000"](tmp_path)
    assert [dataset.get_annotation(name).labels for name in dataset.records()] == [
        ["SAAWR", "NONE"],
        ["SB", "WAVN"],
    ]


def test_a_new_physionet_database_needs_only_a_class(tmp_path, write_record):
    class Mine(PhysioNetDataset):
        pass

    write_record(tmp_path, "e0103")
    assert Mine.name == "Mine"
    assert count_labels(load_corpus(Mine(tmp_path)), load_task("form"))[0] == {"N": 1, "SVEB": 0, "VEB": 1}
