"""HDF5 arrays of exams."""

from contextlib import suppress
from itertools import permutations

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from ecgdl import load_model
from ecgdl.cli.main import app
from ecgdl.datasets import HDF5Dataset, TableDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals.hdf5 import Exams
from ecgdl.files.signals.opening import open_ecg
from ecgdl.inspection import inspect
from tests.toys import heartbeats

FS = 200
EXAMS = np.stack([np.outer(heartbeats(6, FS, seed)[0], [1, 0.5]) for seed in range(4)]).astype(np.float32)


def write(path, signals=EXAMS, attrs=None, name="ecg", packing=None, **arrays):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=signals, **(packing or {}))
        file[name].attrs.update({"fs": FS} if attrs is None else attrs)
        for key, values in arrays.items():
            file[key] = values
    return path


@pytest.mark.parametrize("axes", list(permutations(range(3))))
@pytest.mark.parametrize("packing", [None, {"compression": "gzip", "shuffle": True, "chunks": True}])
def test_exams_are_read_in_any_order_of_axes(tmp_path, axes, packing):
    attrs = {"sampling_rate": FS, "units": "uV", "lead_names": ["V1", "II"]}
    arrays = {"exam_id": [7, 5, 9, 3], "labels": [b"a", b"b", b"a", b"b"], "patient_id": [1.0, 1.0, 2.0, 3.0]}
    path = write(tmp_path / "e.h5", 1000 * EXAMS.transpose(axes), attrs, packing=packing, **arrays)
    corpus = load_corpus(HDF5Dataset(path))
    facts = [(each.name, each.patient, *each.annotation.labels, each.fs, *each.leads) for each in corpus.recordings]
    assert facts[:3] == [("7", "1", "a", FS, "II"), ("5", "1", "b", FS, "II"), ("9", "2", "a", FS, "II")]
    for index in range(4):
        np.testing.assert_allclose(corpus.signal(index)[:, 0], EXAMS[index, :, 1], atol=1e-6)
    assert corpus.patients_known


@pytest.mark.parametrize(
    ("shape", "exams"),
    [((3, 500, 12), 3), ((70, 3, 500), 70), ((3, 500, 70), 70), ((3, 500, 24), None), ((3, 70, 500), None)],
)
def test_without_ids_the_axis_of_exams_is_told_by_the_shape_or_asked_for(tmp_path, shape, exams):
    path = write(tmp_path / "e.h5", np.ones(shape, "f4"))
    if exams:
        assert (len(Exams(path)), Exams(path).channels[0].n_samples) == (exams, 500)
    else:
        with pytest.raises(InputError, match="not clear which axis"):
            Exams(path)


def test_a_table_is_joined_by_id_over_several_files(tmp_path):
    padded = np.pad(EXAMS, ((0, 0), (100, 50), (0, 0)))
    write(tmp_path / "part0.hdf5", padded[:2], exam_id=[10, 11])
    write(tmp_path / "part1.hdf5", padded[2:], exam_id=[12, 13])
    rows = ["exam_id,age,AF,RBBB,patient_id", "12,70,True,True,p", "10,60,False,False,p", "11,50,False,True,q"]
    (tmp_path / "exams.csv").write_text("\n".join(rows))
    corpus = load_corpus(HDF5Dataset(tmp_path, labels="exams.csv", label_columns=["AF", "RBBB"]))
    assert [(each.name, each.patient, each.annotation.labels, each.metadata["age"]) for each in corpus.recordings] == [
        ("10", "p", ("none",), 60),
        ("11", "q", ("RBBB",), 50),
        ("12", "p", ("AF", "RBBB"), 70),
    ]
    assert corpus.left_out == {"13": "no label"}
    np.testing.assert_array_equal(corpus.signal(2)[:, 0], EXAMS[2, :, 0])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("label\na\nb\nb", "3 rows for 4 exams"),
        ("id,label\n2,a\n1,b\n3,b\n4,a", "not in the order of its ids"),
    ],
)
def test_a_table_that_cannot_be_joined_is_refused(tmp_path, table, cause):
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        load_corpus(HDF5Dataset(write(tmp_path / "e.h5"), labels=tmp_path / "t.csv"))


def test_a_table_without_ids_is_taken_in_order_and_names_no_patients(tmp_path):
    (tmp_path / "t.csv").write_text("label\na\nb\nb\nc")
    corpus = load_corpus(HDF5Dataset(write(tmp_path / "e.h5"), labels=tmp_path / "t.csv"))
    assert [each.annotation.labels[0] for each in corpus.recordings] == list("abbc")
    assert not corpus.patients_known and "in the order of the exams" in " ".join(corpus.notes)


def test_one_recording_is_a_signal_file_and_several_are_not(tmp_path):
    np.testing.assert_array_equal(open_ecg(write(tmp_path / "one.h5", EXAMS[0].T)).read(5, 90), EXAMS[0, 5:90])
    with pytest.raises(InputError, match="holds 4 exams"):
        open_ecg(write(tmp_path / "e.h5"))
    with pytest.raises(InputError, match="Use the dataset hdf5"):
        load_corpus(TableDataset(tmp_path / "e.h5"))
    with pytest.raises(InputError, match="states no sampling rate"):
        load_corpus(HDF5Dataset(write(tmp_path / "e.h5", attrs={})))


def test_a_noisy_or_empty_exam_does_not_undo_the_rate_that_the_others_bear_out(tmp_path):
    exams = np.stack([np.outer(heartbeats(10.24, 400, seed)[0], np.ones(12)) for seed in range(6)])
    exams[1], exams[2] = np.random.default_rng(0).normal(0, 0.2, exams[1].shape), 0
    corpus = load_corpus(HDF5Dataset(write(tmp_path / "e.h5", exams, attrs={}, name="tracings")))
    assert (len(corpus.recordings), corpus.fs, corpus.left_out) == (5, 400, {"2": "flat"})
    assert any("The rate is taken to be 400 Hz" in note for note in corpus.notes)


def external_link(file, other):
    file["ecg"] = h5py.ExternalLink(str(other), "ecg")


def soft_link_into_one(file, other):
    file["door"] = h5py.ExternalLink(str(other), "/")
    file["ecg"] = h5py.SoftLink("/door/ecg")


def virtual(file, other):
    layout = h5py.VirtualLayout(EXAMS.shape, "f4")
    layout[:] = h5py.VirtualSource(str(other), "ecg", EXAMS.shape)
    file.create_virtual_dataset("ecg", layout)


def external_storage(file, other):
    file.create_dataset("ecg", (4, 100, 2), "f4", external=[(str(other), 0, 3200)])


def plug_in(file, other):
    file.create_dataset("ecg", EXAMS.shape, "f4", compression=32015, allow_unknown_filter=True)


def hollow(file, other):
    file.create_dataset("ecg", (900_000, 100_000, 12), "f4", chunks=(1, 1000, 12))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (external_link, "a link"),
        (soft_link_into_one, "a link"),
        (virtual, "in other files"),
        (external_storage, "in other files"),
        (plug_in, "filter 32015"),
        (hollow, "far more than the file holds"),
    ],
)
def test_nothing_that_a_file_points_to_is_followed(tmp_path, make, cause):
    other = write(tmp_path / "other.h5")
    with h5py.File(tmp_path / "e.h5", "w") as file:
        file["loop"] = file["/"]
        make(file, other)
    with pytest.raises(DamagedRecord, match=cause):
        Exams(tmp_path / "e.h5")


def test_too_many_exams_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgdl._support.limits.EXAMS", 3)
    with pytest.raises(DamagedRecord, match="the limits are 3 exams"):
        Exams(write(tmp_path / "e.h5"))


contents = st.sampled_from([1, -2.5, np.nan, "x", "", [1, 2, 3, 4], [[0, 1]] * 4, [b"\xff"] * 4, [], h5py.Empty("f")])


@given(
    st.lists(st.sampled_from([0, 1, 4, 12, 40]), max_size=4),
    st.dictionaries(st.sampled_from(["fs", "units", "leads", "exam_id", "labels", "patient", "data"]), contents),
)
def test_no_content_gives_another_kind_of_error(tmp_path_factory, shape, beside):
    path = write(tmp_path_factory.getbasetemp() / "any.h5", np.ones(shape), attrs=beside, **beside)
    with suppress(InputError):
        dataset = HDF5Dataset(path)
        for record in dataset.records()[:2]:
            assert dataset.get_signal(record).signal_mv.ndim == 2


@pytest.mark.slow
def test_predict_labels_each_exam(tmp_path):
    path, model = write(tmp_path / "e.h5", exam_id=[7, 5, 9, 3]), load_model()
    prediction = model.predict(path, exam="9")
    assert prediction.name == "e-9"
    np.testing.assert_array_equal(prediction.probabilities, model.predict(EXAMS[2], fs=FS).probabilities)
    with pytest.raises(InputError, match="Unknown exam '8'"):
        model.predict(path, exam="8")

    for chosen, names in (([], ["e-3", "e-5", "e-7", "e-9"]), (["--exam", "5"], ["e-5"])):
        out = tmp_path / f"out{len(names)}"
        assert CliRunner().invoke(app, ["predict", str(path), "--out", str(out), *chosen]).exit_code == 0
        assert sorted(page.stem for page in out.glob("*.html")) == names


def test_exams_as_users_bring_them(real_data):
    path = real_data / "user-files/exams.hdf5"
    found = inspect(HDF5Dataset(path)).as_dict()
    assert (found["records"], found["fs"], found["leads"], found["patients_known"]) == (1, [400], ["II"], False)
    assert load_corpus(HDF5Dataset(path, fs=500)).fs == 500
    prediction = load_model().predict(path)
    assert prediction.fs == 400 and len(prediction.samples) >= 7
