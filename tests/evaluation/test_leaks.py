"""Under default settings nobody is on both sides of a split, and both sides have the same leads."""

import numpy as np
import pytest
from scipy import signal

from ecgdl import InputError
from ecgdl.datasets import Annotation, CinC2017, Dataset, WFDBDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.datasets.values import HoldoutSplit
from ecgdl.evaluation import CrossDatabase, Holdout, InterPatientCV, PatientSpecific
from tests.toys import Given, heartbeats, noise, small_experiment


def folder_of(patients, path, seed):
    content = {
        f"r{index}": (noise(2, [seed, index]), Annotation(labels=["NV"[index % 2]])) for index in range(len(patients))
    }
    return Given(content, dict(zip(content, patients, strict=True)), path=path)


def records_in(plan):
    """The names of the records in the training and validation sets together, and in the test set, for each fold."""
    names = np.array([recording.name for recording in plan.corpus.recordings])[plan.segments.record]
    return [({*names[fold.train], *names[fold.val]}, set(names[fold.test])) for fold in plan.folds()]


def plan_of(dataset, evaluation):
    return small_experiment(dataset=dataset, transform="sequence2s", task="labels", evaluation=evaluation).plan()


@pytest.mark.parametrize("tested", [["p0", "p1"], ["P00", "p-1"]])
def test_a_patient_whom_two_folders_name_does_not_train(tmp_path, tested):
    first = folder_of([f"p{number}" for number in range(6)], tmp_path / "a", 1)
    ((trained, test),) = records_in(plan_of(first, CrossDatabase(folder_of(tested, tmp_path / "b", 2))))
    assert trained == {"given/r2", "given/r3", "given/r4", "given/r5"} and test == {"given-2/r0", "given-2/r1"}


def test_folders_of_the_same_patients_are_refused_unless_they_are_different_people(tmp_path):
    first, second = (folder_of(list("abcdef"), tmp_path / str(seed), seed) for seed in (1, 2))
    with pytest.raises(InputError, match=r"nobody is left to train on.*different_people: true"):
        plan_of(first, CrossDatabase(second))
    ((trained, test),) = records_in(plan_of(first, CrossDatabase(second, different_people=True)))
    assert len(trained) == len(test) == 6


def arrays(leads, seed, **settings):
    """Six records with no patients, in which the mean of each lead is its position."""
    signals = np.random.default_rng(seed).normal(0, 0.1, (6, 200, len(leads))) + np.arange(len(leads))
    return Dataset.from_arrays(signals, list("NVNVNV"), 100, leads=leads, units="mV", **settings)


def test_the_numbers_of_rows_are_no_names():
    ((trained, test),) = records_in(plan_of(arrays(["II"], 1), CrossDatabase(arrays(["II"], 2))))
    assert len(trained) == len(test) == 6 and not trained & test


@pytest.mark.parametrize(
    ("trained", "tested", "expected"),
    [
        (arrays(["I", "II"], 1, lead="I"), arrays(["II", "V1", "I"], 2), [2]),
        (arrays(["V1"], 1), arrays(["II", "V1", "I"], 2), [1]),
        (arrays(["I", "II"], 1, lead="all"), arrays(["II", "V1", "I"], 2), [2, 0]),
        (arrays(["I", "II"], 1, lead="I"), arrays(["II", "V1", "I"], 2, lead="V1"), [1]),
        (arrays(["MLII"], 1), arrays(["I", "II"], 2), [1]),
        (arrays(["MLII"], 1), arrays(["ECG1", "ECG2"], 2), [0]),
    ],
    ids=["stated", "the only one", "several", "stated for the test too", "modified", "not standard"],
)
def test_the_test_set_takes_the_leads_of_the_training_set(trained, tested, expected):
    tested.name = "tested"
    corpus = plan_of(trained, CrossDatabase(tested)).corpus
    assert corpus.signal(len(corpus.recordings) - 1).mean(axis=0).round().tolist() == expected


def test_a_test_set_without_that_lead_is_refused():
    with pytest.raises(InputError, match="trained on V1, which tested lacks"):
        plan_of(arrays(["V1"], 1), CrossDatabase(arrays(["I", "II"], 2, name="tested")))


COPIES = {
    "rescaled": lambda lead: (0.4 - 1.7 * lead, 360),
    "resampled": lambda lead: (signal.resample_poly(lead, 100, 360), 100),
    "filtered": lambda lead: (signal.filtfilt(*signal.butter(3, [0.5, 40], "band", fs=360), lead), 360),
    "cut": lambda lead: (lead[1234:], 360),
}


@pytest.mark.parametrize("copy_of", COPIES.values(), ids=COPIES)
def test_a_copy_under_another_name_is_on_the_side_of_its_original(copy_of):
    originals = {f"a{seed}": (heartbeats(14, 360, seed)[0], 360) for seed in range(6)}
    records = originals | {f"b{name[1:]}": copy_of(lead) for name, (lead, _) in originals.items()}
    signals, rates = ({name: record[part] for name, record in records.items()} for part in (0, 1))
    dataset = Dataset.from_arrays(signals, list("NV" * 6), list(rates.values()), patients=list(records), units="mV")
    plan = plan_of(dataset, InterPatientCV(folds=3))
    assert plan.corpus.duplicates == [[f"a{seed}", f"b{seed}"] for seed in range(6)]
    for trained, test in records_in(plan):
        assert not {name[1:] for name in trained} & {name[1:] for name in test}


def test_patient_specific_does_not_test_on_a_copy_that_starts_elsewhere():
    def record(lead, peaks):
        return lead, Annotation(peaks, np.resize(["N", "V"], len(peaks)))

    content = {f"p{seed}": record(*heartbeats(30, 100, seed)) for seed in range(4)}
    lead, peaks = heartbeats(30, 100, 0)
    content["later"] = record(lead[400:], peaks[peaks > 400] - 400)
    plan = small_experiment(dataset=Given(content), evaluation=PatientSpecific(adaptation_s=15)).plan()
    assert [test for _, test in records_in(plan)] == [{"p0"}, {"p1"}, {"p2"}, {"p3"}]


class WithSplit(Given):
    def holdout_split(self):
        return HoldoutSplit(["r0", "r1", "r2", "r3"], ["r4"], ["r5", "r6"])


def test_a_datasets_own_split_keeps_a_person_on_both_sides_only_if_asked():
    content = {f"r{index}": (noise(2, index), Annotation(labels=["NV"[index % 2]])) for index in range(7)}
    dataset = WithSplit(content, {"r0": "one", "r6": "one"})
    assert records_in(plan_of(dataset, Holdout())) == [({"r1", "r2", "r3", "r4"}, {"r5", "r6"})]
    customary = plan_of(dataset, Holdout(customary=True))
    assert records_in(customary) == [({"r0", "r1", "r2", "r3", "r4"}, {"r5", "r6"})]
    assert "The holdout split puts one person on both sides: records r0, r6." in customary.notes


def test_a_real_record_at_another_rate_is_the_same_patient(real_data):
    corpus = load_corpus(WFDBDataset(real_data / "hard-cases" / "copy-at-another-rate"))
    assert {item.name: item.patient for item in corpus.recordings} == {
        "a": "a",
        "a_100hz": "a",
        "a_same": "a",
        "b": "b",
    }


def test_cinc2017_names_no_patients_and_has_some_recordings_twice(real_data):
    corpus = load_corpus(CinC2017(real_data / "cinc2017", records=["A00001", "A00002", "A00385", "A01980"]))
    assert not corpus.patients_known and corpus.duplicates == [["A00385", "A01980"]]
