"""Unnamed, computed and missing leads; arrays of exams and their padding."""

import errno
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from ecgdl import load_model
from ecgdl.datasets import Dataset, HDF5Dataset, TableDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import InputError
from ecgdl.files import atomic
from ecgdl.files.signals.exams import exams_in, has_exams
from ecgdl.files.signals.opening import open_ecg
from ecgdl.files.units import TWELVE_LEADS
from ecgdl.inference import scratch
from ecgdl.inference.recording import read_raw
from ecgdl.inspection.recording import inspect_recording, reader_of
from ecgdl.processing.gaps import joined_spans, missing_spans, true_spans
from ecgdl.processing.leads import check_leads
from tests.files.known_ecg import twelve_leads
from tests.toys import heartbeats

FS = 100
LEADS = twelve_leads(FS, 6)
LIMB, CHEST = TWELVE_LEADS[:6], TWELVE_LEADS[6:]
EIGHT = ("I", "II", *CHEST)
CHEST_EARLY = (*EIGHT, *LIMB[2:])


def columns(names, leads=LEADS):
    return np.column_stack([leads[name] for name in names]).astype(np.float32)


def npy(path, values):
    np.save(path, values)
    return path


def raw(source, model_leads=None, fs=FS, lead=None):
    return read_raw(source, model_leads, fs=fs, lead=lead, units=None, chunk_s=1)


@given(st.permutations(TWELVE_LEADS), st.booleans())
def test_whatever_its_order_no_limb_lead_gets_a_wrong_name(tmp_path_factory, order, is_inverted):
    offsets = np.arange(12) / 4
    stored = columns(order, LEADS | {"aVR": -LEADS["aVR"]} if is_inverted else LEADS) + offsets
    read = open_ecg(npy(tmp_path_factory.getbasetemp() / "any.npy", stored.round(3)), FS, lead=LIMB)
    assert read.leads == LIMB
    np.testing.assert_allclose(np.diff(read.read(), axis=0), np.diff(columns(LIMB), axis=0), atol=0.002)


@pytest.mark.parametrize("order", [CHEST_EARLY, (*CHEST, *LIMB), (*LIMB[:4], "aVF", "aVL", *CHEST)])
def test_a_twelve_lead_model_gets_its_own_order(tmp_path, order):
    for source in (npy(tmp_path / "a.npy", columns(order).T), columns(order)):
        np.testing.assert_array_equal(raw(source, TWELVE_LEADS).signal_mv, columns(TWELVE_LEADS))


@pytest.mark.parametrize(
    "order", [TWELVE_LEADS[::-1], ("I", "aVR", "V1", "V4", "II", "aVL", "V2", "V5", "III", "aVF", "V3", "V6")]
)
def test_chest_leads_in_no_usual_place_are_not_guessed(tmp_path, order):
    path = npy(tmp_path / "a.npy", columns(order))
    assert set(raw(path).leads) & set(TWELVE_LEADS) == set(LIMB)
    with pytest.raises(InputError, match="no lead V1"):
        raw(path, lead="V1")


def test_columns_that_a_model_knows_by_number_keep_their_order():
    numbers = [str(number) for number in range(1, 13)]
    np.testing.assert_array_equal(raw(columns(CHEST_EARLY), numbers).signal_mv, columns(CHEST_EARLY))


def test_a_chest_lead_does_not_replace_a_limb_lead_that_has_come_off(tmp_path):
    leads = LEADS | {"I": np.zeros(6 * FS), "V6": LEADS["I"]}
    assert open_ecg(npy(tmp_path / "a.npy", columns(TWELVE_LEADS, leads)), FS).leads == TWELVE_LEADS


def test_columns_that_obey_no_identity_get_a_warning_or_their_numbers(tmp_path):
    scaled = columns(TWELVE_LEADS) / columns(TWELVE_LEADS).std(axis=0)
    assert "No order of its twelve columns fits" in open_ecg(npy(tmp_path / "a.npy", scaled), FS).notes[0]
    assert open_ecg(npy(tmp_path / "a.npy", columns(CHEST)), FS).leads == tuple("123456")


def test_six_limb_leads_beside_empty_columns(tmp_path):
    np.savetxt(tmp_path / "a.csv", columns(LIMB), "%.3f", ",", newline=",,,,,,\n")
    assert open_ecg(tmp_path / "a.csv", FS).leads == LIMB
    np.testing.assert_allclose(raw(tmp_path / "a.csv", lead="2").signal_mv[:, 0], LEADS["II"], atol=0.001)


def test_named_leads_that_have_changed_places_fail_the_checks():
    assert check_leads(columns(LIMB), LIMB) == []
    assert "aVL differs" in check_leads(columns((*LIMB[:4], "aVF", "aVL")), LIMB)[0]


def table_of(folder, arrays, **settings):
    for number, array in enumerate(arrays):
        np.save(folder / f"{number}.npy", array)
    (folder / "index.csv").write_text("file,label\n" + "".join(f"{number},a\n" for number in range(len(arrays))))
    return load_corpus(TableDataset(folder, fs=FS, **settings))


def test_a_record_with_a_faulty_lead_has_the_order_of_its_fellows(tmp_path):
    records = [twelve_leads(FS, 6, start_s) for start_s in (0, 6, 12)]
    records[0]["III"] = records[0]["V3"] / 2
    corpus = table_of(tmp_path, [columns(CHEST_EARLY, leads) for leads in records], lead="all")
    for index, leads in enumerate(records):
        np.testing.assert_array_equal(corpus.signal(index), columns(TWELVE_LEADS, leads))


def test_a_table_states_the_order_of_its_columns(tmp_path):
    corpus = table_of(tmp_path, [columns(TWELVE_LEADS[::-1])], leads=TWELVE_LEADS[::-1], lead="V1")
    np.testing.assert_array_equal(corpus.signal(0), columns(["V1"]))
    with pytest.raises(InputError, match="leads names 2 leads"):
        table_of(tmp_path, [columns(EIGHT)], leads=["I", "II"])
    assert "leads" not in vars(TableDataset(tmp_path))  # or stored folds would be trained again


@pytest.mark.parametrize(
    ("stored", "lead", "expected"),
    [(EIGHT, "all", TWELVE_LEADS), (EIGHT, EIGHT, EIGHT), (LIMB[:2], "all", LIMB[:2]), (LIMB[:2], "AVF", ("aVF",))],
)
def test_a_dataset_computes_the_limb_leads_that_it_lacks(stored, lead, expected):
    corpus = load_corpus(Dataset.from_arrays([columns(stored)], ["a"], FS, leads=stored, lead=lead))
    assert corpus.leads == expected
    np.testing.assert_allclose(corpus.signal(0), columns(expected), atol=1e-6)


def test_predict_computes_them_too(tmp_path):
    np.savetxt(tmp_path / "a.csv", columns(EIGHT), delimiter=",", header=",".join(EIGHT), comments="")
    read = raw(tmp_path / "a.csv", TWELVE_LEADS)
    np.testing.assert_allclose(read.signal_mv, columns(TWELVE_LEADS), atol=1e-6)
    assert "III, aVR, aVL, aVF computed" in read.origin.leads and raw(tmp_path / "a.csv").leads == EIGHT


def test_a_missing_lead_is_named_with_its_times(tmp_path):
    signal = columns(TWELVE_LEADS)
    signal[:, 1] = signal[150:400, 9] = signal[20:22, 10] = np.nan
    path, notes = (
        npy(tmp_path / "0.npy", signal),
        ["Lead II is missing throughout.", "Lead V4 is missing from 1.5 s to 4.0 s."],
    )
    assert list(raw(path).notes[-2:]) == inspect_recording(path, FS, None, None, None)["notes"][-2:] == notes
    assert notes[1] in table_of(tmp_path, [signal], lead="V4").recordings[0].doubts
    with pytest.raises(InputError, match="no valid sample in lead II"):
        table_of(tmp_path, [signal], lead="all")


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1), st.integers(1, 7))
def test_missing_spans_do_not_depend_on_the_pieces(rows, size):
    is_missing = np.array(rows)
    signal = np.where(is_missing, np.nan, 0)
    spans = missing_spans(signal[start : start + size] for start in range(0, len(signal), size))
    assert [each.tolist() for each in spans] == [true_spans(lead).tolist() for lead in is_missing.T]
    assert joined_spans(spans).tolist() == true_spans(is_missing.any(axis=1)).tolist()


@pytest.mark.parametrize("suffix", [".h5", ".npy"])
@pytest.mark.parametrize("zeros", [(150, 150), (0, 300), (290, 10)])
def test_predict_and_a_dataset_drop_the_same_padding(tmp_path, suffix, zeros):
    bare, path = columns(TWELVE_LEADS) + np.float32(3), tmp_path / f"exams{suffix}"
    exams = np.stack([np.pad(bare, (zeros, (0, 0))), np.zeros((900, 12))])
    if suffix == ".npy":
        np.save(path, exams)
    else:
        with h5py.File(path, "w") as file:
            file["ecg"] = exams
    first, empty = exams_in(path)
    corpus, read = load_corpus(HDF5Dataset(path, fs=FS, lead="all")), raw(first)
    np.testing.assert_array_equal(read.signal_mv, bare)
    np.testing.assert_array_equal(corpus.signal(0), bare)
    assert read.first_sample == zeros[0] and corpus.left_out == {"1": "flat"}
    assert f"{zeros[1] / FS:.2f} s at its end" in read.notes[-1]
    with pytest.raises(InputError, match="all zeros"):
        raw(empty, fs=None)


def test_zeros_in_a_single_recording_are_padding_only_if_centred():
    centred, stopped = np.pad(LEADS["II"], 200), np.pad(LEADS["II"], (0, 400))
    found = [raw(centred), raw(centred, ["II"]), raw(stopped)]
    assert [(len(each.signal_mv), each.first_sample, each.padding) for each in found] == [
        (600, 200, 0),
        (1000, 0, 200),
        (1000, 0, 0),
    ]


@pytest.mark.parametrize("shape", [(1000,), (1, 1000, 1)])
def test_one_recording_in_an_hdf5_file_keeps_the_zeros_at_its_end(tmp_path, shape):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["ecg"] = np.pad(LEADS["II"], (0, 400)).reshape(shape)
    assert len(raw(tmp_path / "a.h5").signal_mv) == 1000


def test_rows_are_exams_unless_they_beat_together(tmp_path):
    exams = np.stack([np.roll(heartbeats(10, FS, seed)[0], 17 * seed) for seed in range(12)])
    for shaped in (exams, exams[..., None], exams[:, None]):
        path = npy(tmp_path / "a.npy", shaped)
        assert reader_of(path) == "hdf5"
        np.testing.assert_allclose(raw(exams_in(path)[7]).signal_mv[:, 0], exams[7], atol=1e-6)
        with pytest.raises(InputError, match="holds 12 exams"):
            raw(path)
    for recording in (columns(TWELVE_LEADS).T, columns(TWELVE_LEADS)[None], exams.T):
        assert not has_exams(npy(tmp_path / "a.npy", recording))


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"curr_sample_rate": FS, "org_sample_rate": 500}, FS),
        ({"Abtastfrequenz": FS, "heart_rate": 75, "notch_freq": 50}, FS),
        ({"fs_a": FS, "fs_b": 200}, r"fs_a \(100\), fs_b \(200\)"),
        ({"orig_fs": 200}, r"orig_fs \(200\)"),
    ],
)
def test_the_rate_of_a_mat_file_under_another_name(tmp_path, variables, expected):
    savemat(tmp_path / "a.mat", {"feats": LEADS["II"], **variables})
    if expected == FS:
        assert open_ecg(tmp_path / "a.mat").fs == FS
    else:
        with pytest.raises(InputError, match=expected):
            open_ecg(tmp_path / "a.mat")


@pytest.mark.parametrize(
    "header",
    [
        "beats/a 1 100 600\nbeats/a.dat {0}",
        "data/100 1 100 600\nC:\\data\\a.dat {0}",
        "a 1 100 600\na.dat {0}\nb.dat {0}",
    ],
)
def test_a_wfdb_header_with_folders_or_further_lines(tmp_path, header):
    np.round(1000 * LEADS["II"]).astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.hea").write_text(header.format("16 1000/mV 16 0 0 0 0 II"))
    np.testing.assert_allclose(open_ecg(tmp_path / "a.hea").read(7, 500), columns(["II"])[7:500], atol=0.001)


@pytest.mark.slow
def test_a_full_disk_is_named_and_leaves_the_earlier_results(tmp_path, monkeypatch):
    prediction = load_model().predict(LEADS["II"], fs=FS, out=tmp_path)
    before, room = {path: path.read_bytes() for path in tmp_path.iterdir()}, iter(range(2))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(atomic.os, "fsync", fsync)
    with pytest.raises(OSError, match=r"Cannot write .*signal\.\w+.*Free some space"):
        replace(prediction, made_from="other", notes=["other"]).write(tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_long_array_keeps_its_values_when_its_pages_are_released(monkeypatch):
    monkeypatch.setattr(scratch, "_IN_MEMORY_VALUES", 0)
    monkeypatch.setattr(scratch, "_RELEASE_EVERY_S", 0.0001)
    array = scratch.scratch(1000, 1000)
    for row in range(1000):
        array[:, row] = row
    assert (scratch.copied(array.T[5:7]) == [[5], [6]]).all()
    assert (array == np.arange(1000)).all()


def test_files_as_users_bring_them(real_data):
    cases, model = real_data / "hard-cases", load_model()
    assert raw(cases / "avf-before-avl/swapped.npy", fs=250).leads[4:6] == ("aVF", "aVL")
    assert raw(cases / "chest-leads-early/one.npy").leads == CHEST_EARLY
    assert raw(cases / "empty-chest-columns/limb.csv", fs=250).leads == LIMB
    assert raw(cases / "eight-leads/eight", TWELVE_LEADS, fs=None).leads == TWELVE_LEADS
    assert [len(exams_in(cases / "npy-of-exams" / name)) for name in ("exams.npy", "one_lead_exams.npy")] == [4, 12]
    assert has_exams(cases / "npy-of-exams/one_lead_exams.npy") and not has_exams(cases / "chest-leads-early/one.npy")
    assert open_ecg(cases / "mat-rate-name/rec.mat").fs == 250
    assert len(model.predict(cases / "header-quirks/folder.hea").samples) == 12
    for exam in (71, 52, 33):
        summary = model.predict(cases / "padded-exams/part0.hdf5", exam=exam).summary()
        assert (round(summary["duration_s"], 1), len(summary["leads"]), summary["labelled"]) == (7.3, 12, 9)
