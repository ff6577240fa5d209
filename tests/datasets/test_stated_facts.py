"""Patients, ages, sexes and labels, as users' tables state them."""

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.datasets import DATASETS
from ecgdl.datasets.people import People, checked_sexes
from ecgdl.errors import InputError
from tests.toys import heartbeats

LEAD, PEAKS = heartbeats(30, 125)
KINDS = ["table", "wfdb", "hdf5 table", "hdf5 arrays", "beat-rows"]


@pytest.fixture
def dataset_with(tmp_path, write_record):
    """Makes a dataset of four records whose table has the given columns."""

    def make(kind, table, **settings):
        names = ["a", "b", "c", "d"]
        table = {"label": ["x", "y"] * 2, **table}
        beats = np.stack([LEAD[peak - 30 : peak + 60] for peak in PEAKS[:4]])
        path = tmp_path / "index.csv"
        if kind == "beat-rows":
            pd.concat([pd.DataFrame(table), pd.DataFrame(beats).add_prefix("t")], axis=1).to_csv(path, index=False)
            return DATASETS[kind](path, fs=125, **settings)
        pd.DataFrame({"record": names, **table}).to_csv(path, index=False)
        if kind == "table":
            for name, beat in zip(names, beats, strict=True):
                np.save(tmp_path / name, beat)
            return DATASETS[kind](path, fs=125, **settings)
        if kind == "wfdb":
            for name in names:
                write_record(tmp_path, name, marks=(), seconds=1)
            return DATASETS[kind](tmp_path, labels=path, **settings)
        with h5py.File(tmp_path / "exams.h5", "w") as file:
            file["ecg"], file["exam_id"] = beats, names
            if kind == "hdf5 arrays":
                file.update(table)
        return DATASETS["hdf5"](tmp_path, fs=125, labels=path if kind == "hdf5 table" else None, **settings)

    return make


def each(dataset, getter):
    return [getattr(dataset, getter)(record) for record in dataset.records()]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("header", ["MRN", "Patient No.", "anon_subject_id", "Participant"])
def test_every_kind_of_dataset_uses_a_column_of_patients(dataset_with, kind, header):
    dataset = dataset_with(kind, {"patient_weight": [70, 71, 72, 73], header: [7, 7, 8, 9]})
    assert each(dataset, "get_patient") == ["7", "7", "8", "9"]


@pytest.mark.parametrize("kind", KINDS)
def test_two_columns_of_patients_must_agree_or_one_be_chosen(dataset_with, kind):
    agreeing = dataset_with(kind, {"MRN": [7, 7, 8, 9], "patient": list("ppqr")})
    assert each(agreeing, "get_patient") == list("ppqr")
    disagreeing = {"MRN": [7, 7, 8, 9], "patient": list("pqqr")}
    with pytest.raises(InputError, match="'patient' and 'MRN' could each be the patient"):
        dataset_with(kind, disagreeing).records()
    assert each(dataset_with(kind, disagreeing, columns={"patient": "MRN"}), "get_patient") == ["7", "7", "8", "9"]


@pytest.mark.parametrize(("kind", "header"), [("table", "ID"), ("wfdb", "id"), ("beat-rows", "record")])
def test_a_vague_column_names_the_patients_only_if_records_share_a_value(dataset_with, kind, header):
    assert each(dataset_with(kind, {header: [5, 5, 8, 9]}), "get_patient") == ["5", "5", "8", "9"]
    assert each(dataset_with(kind, {header: [5, 6, 8, 9]}), "get_patient") == [None] * 4


def test_a_pattern_must_agree_with_a_column_of_patients(dataset_with):
    assert each(dataset_with("table", {"MRN": [1, 2, 3, 4]}, patient_pattern="."), "get_patient") == list("abcd")
    with pytest.raises(InputError, match="disagree on which records are of one person, first at 'b'"):
        dataset_with("table", {"MRN": [1, 1, 3, 4]}, patient_pattern=".").records()


@pytest.mark.parametrize("kind", KINDS)
def test_plain_ages_and_sexes_are_read_and_the_rest_is_named(dataset_with, kind):
    columns = {"Age": [">89", "45 years", "40-49", ""], "Sex": ["weiblich", "W", "1", "0"]}
    dataset = dataset_with(kind, columns)
    assert each(dataset, "get_metadata") == [{"age": 90, "sex": "F"}, {"age": 45, "sex": "F"}, {}, {}]
    notes = " ".join(dataset.notes())
    assert "age of 1 record is ambiguous or unreadable, and is left out: '40-49'" in notes
    assert "sex of 2 records is ambiguous or unreadable, and is left out: '1', '0'" in notes

    stated = dataset_with(kind, columns, sexes={0: "female", 1: "M"})
    assert [metadata["sex"] for metadata in each(stated, "get_metadata")] == list("FFMF")
    assert "sex of" not in " ".join(stated.notes())


def test_the_header_of_a_record_gives_what_no_table_does(tmp_path, write_record):
    write_record(tmp_path, "a", comments=["Age: 045Y", "Sex: 2"])
    dataset = DATASETS["wfdb"](tmp_path)
    assert each(dataset, "get_metadata") == [{"age": 45}] and "'2' (first in a.hea)" in dataset.notes()[0]
    assert each(DATASETS["wfdb"](tmp_path, sexes={2: "F"}), "get_metadata") == [{"age": 45, "sex": "F"}]


def test_ages_and_sexes_as_users_bring_them(real_data):
    dataset = DATASETS["table"](real_data / "hard-cases/ages-and-sexes.csv")
    read = [(metadata["age"], metadata.get("sex")) for metadata in each(dataset, "get_metadata")]
    assert read == [(90, "F"), (90, "F"), (45, None), (45, None), (45.5, "F"), (60, "M")]
    assert "'1', '0' (first in ages-and-sexes.csv, line 4)" in dataset.notes()[0]


def index_with(folder, **columns):
    pd.DataFrame({"file": ["a"], "label": "x", **columns}).to_csv(folder / "facts.csv", index=False)
    dataset = DATASETS["table"](folder / "facts.csv")
    assert dataset.records() == ["a"]
    return dataset


AGE_FORMS = [("{}", 1), ("{:e}", 1), ("{} Years", 1), ("{}y", 1), ("{:03}Y", 1), ("{:03}M", 12), ("{} mo.", 12)]


@given(number=st.integers(0, 124), form=st.sampled_from(AGE_FORMS))
def test_an_age_is_read_in_any_plain_form(tmp_path_factory, number, form):
    spelling, in_a_year = form
    dataset = index_with(tmp_path_factory.mktemp("index"), age=spelling.format(number))
    assert dataset.get_metadata("a") == {"age": number / in_a_year} and not dataset.notes()


@given(text=st.text("0189 .,+-<>YMWfdé", min_size=1, max_size=6), column=st.sampled_from(["age", "sex"]))
def test_nothing_but_a_blank_is_dropped_in_silence(tmp_path_factory, text, column):
    dataset = index_with(tmp_path_factory.mktemp("index"), **{column: text})
    metadata = dataset.get_metadata("a")
    assert (column in metadata) + len(dataset.notes()) + (text.strip() in ("", "-", "-1")) == 1
    assert 0 <= metadata.get("age", 0) < 125


@pytest.mark.parametrize("age", [">65", "<1", "45M", "300", "-5", "1980-02-03", "45 kg"])
def test_what_is_no_single_age_is_not_guessed(tmp_path, age):
    dataset = index_with(tmp_path, age=age)
    assert not dataset.get_metadata("a") and f"'{age}'" in dataset.notes()[0]


WORDS = st.lists(st.sampled_from(["Atrial", "block", "1st", "(left, old)"]), min_size=1, max_size=3)


@given(
    labels=st.lists(WORDS, min_size=1, max_size=3, unique_by=tuple),
    space=st.sampled_from([" ", "\u00a0", "\n", "\r\n", " \n ", "_x000D_\n"]),
    separator=st.sampled_from([",", "; ", "|", ",\n"]),
)
def test_only_a_separator_outside_brackets_parts_labels(tmp_path_factory, labels, space, separator):
    dataset = index_with(tmp_path_factory.mktemp("index"), label=separator.join(map(space.join, labels)))
    assert dataset.get_annotation("a").labels == tuple(map(" ".join, labels))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_dataset_takes_its_split_from_a_column(dataset_with, kind):
    dataset = dataset_with(kind, {"split": ["Train", "test", "validation", "train"]})
    a, b, c, d = dataset.records()
    assert vars(dataset.holdout_split()) == {"train": [a, d], "val": [c], "test": [b]}
    with pytest.raises(InputError, match="states a split, and holds '0'"):
        dataset_with(kind, {"split": [0, 1, 2, 0]}).records()
    assert dataset_with(kind, {"split": [0, 1, 2, 0]}, pooled=True).holdout_split() is None


@pytest.mark.parametrize(
    ("files", "tested"),
    [
        (["train/a", "Test/b", "train/test_1"], ["Test/b"]),
        (["x/a", "train_test_split/TestSet2/b"], ["train_test_split/TestSet2/b"]),
        (["train_01", "test_01"], ["test_01"]),
        (["training/a", "val/b"], ["val/b"]),
        (["a", "test1"], None),
        (["rest/a", "stress_test/a", "latest/a"], None),
        (["test/a", "test/b"], None),
    ],
)
def test_names_of_folders_and_files_state_a_split(tmp_path, files, tested):
    pd.DataFrame({"file": files, "label": "x"}).to_csv(tmp_path / "index.csv", index=False)
    split = DATASETS["table"](tmp_path).holdout_split()
    assert (split and split.test) == tested


def test_m_beside_h_is_not_taken_for_a_man():
    people = People()
    people.read("40", "H", "index.csv, line 2")
    with pytest.raises(InputError, match="line 3: the sexes include H and M"):
        people.read("40", "M", "index.csv, line 3")
    assert People(checked_sexes({"H": "M", "M": "F"})).read("４０", "M", "") == {"age": 40, "sex": "F"}  # noqa: RUF001
