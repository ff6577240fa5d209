"""Folds that no library's version can change: those that are listed, and those dealt by SHA-256."""

from collections import Counter

import numpy as np
import pytest

from ecgdl import InputError, Study
from ecgdl.evaluation import InterPatientCV
from ecgdl.evaluation.schemes.stratify import hashed_groups
from tests.evaluation.test_schemes import assert_no_leak, assert_tested_once, patients, people
from tests.toys import small_experiment

OWNERS = [0, 0, 1, 2, 3, 4]


def planned(evaluation, owners=OWNERS, labels=None, **options):
    dataset = people(owners, labels)
    return small_experiment(dataset=dataset, transform="windows1s", evaluation=evaluation, **options).plan()


@pytest.mark.parametrize(
    "lists",
    [
        {"patients": [["p0"], ["p1", "p4"], ["p2", "p3"]]},
        {"records": [["r0", "r1"], ["r2", "r5"], ["r3", "r4"]]},
        {"records": [["r1"], ["r2", "r5"], ["r3", "r4"]]},
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_each_list_tests_once_and_the_one_before_validates(lists, seed):
    plan = planned(InterPatientCV(**lists), seed=seed)
    a, b, c = {"p0"}, {"p1", "p4"}, {"p2", "p3"}
    assert [patients(plan, fold) for fold in plan.folds()] == [[b, c, a], [c, a, b], [a, b, c]]
    assert (plan.identity.names["evaluation"], plan.audit.optimistic) == ("inter-patient", False)


def test_a_listed_patient_needs_no_segment():
    scheme = InterPatientCV(patients=[["p0"], ["p1", "p4"], ["p2", "p3"]])
    plan = planned(scheme, labels=list("NVNVN/"))
    assert "p4" not in plan.segments.patients
    assert_tested_once(plan)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"records": [["r0", "r2"], ["r1", "r3"], ["r4", "r5"]]}, r"a patient on two sides \(records r0, r1\)"),
        ({"records": [["r0"], ["r2"], ["r3", "r4"]]}, "records r5 of given are in no fold"),
        ({"patients": [["p0", "p9"], ["p1", "p4"], ["p2", "p3"]]}, "patients p9, which given lacks"),
        ({"patients": [["p0"], ["p1", "p0"], ["p2"]]}, "p0 more than once"),
        ({"patients": [["p0"], ["p1"]]}, "at least 3 lists"),
        ({"patients": [["p0"], ["p1"], []]}, "none of them empty"),
        ({"patients": ["p0", "p1", "p2"]}, "a list for each fold"),
        ({"patients": [["p0"], ["p1"], ["p2"]], "folds": 10}, "`folds` is 10, but `patients` has 3 lists"),
        ({"patients": [["p0"], ["p1"], ["p2"]], "dealing": "sha256"}, "keep one"),
        ({"dealing": "sha"}, "Did you mean 'sha256'"),
    ],
)
def test_lists_that_cannot_be_folds_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        planned(InterPatientCV(**settings))


def test_a_config_with_one_flat_list_is_told_what_to_write():
    with pytest.raises(InputError, match="a list for each fold"):
        Study.from_config("bench-mitdb-beats", ["evaluation.records=[100, 101, 102]"])


def test_the_default_dealing_has_one_hash():
    assert planned(InterPatientCV(3, dealing="greedy")).name == planned(InterPatientCV(3)).name


def test_the_hashed_dealing_never_changes():
    # `printf 0:a | sha256sum` and so on put the names in the order h, f, g, d, a, c, b, e.
    carries = np.array([[name in "abcde", name in "efg"] for name in "abcdefgh"])
    assert hashed_groups("abcdefgh", ["common", "rare"], carries, 3, seed=0).tolist() == [1, 0, 2, 0, 2, 0, 1, 1]


def test_the_hashed_dealing_is_stratified_and_ignores_the_order_of_patients_and_classes():
    label = np.repeat([0, 1, 2], [70, 23, 7])
    names, carries = [f"p{index}" for index in range(100)], label[:, None] == np.arange(3)
    assigned = hashed_groups(names, "NAV", carries, 5, seed=0)
    for column in carries.T:
        assert np.ptp(np.bincount(assigned[column], minlength=5)) <= 1
    assert np.array_equal(hashed_groups(names[::-1], "VAN", carries[::-1, ::-1], 5, seed=0), assigned[::-1])
    assert not np.array_equal(hashed_groups(names, "NAV", carries, 5, seed=1), assigned)


def test_the_hashed_dealing_keeps_patients_apart():
    plan = planned(InterPatientCV(3, dealing="sha256"))
    assert_no_leak(plan)
    assert_tested_once(plan)


@pytest.mark.parametrize("name", ["bench-mitdb-beats", "bench-mitdb-rhythm"])
def test_the_benchmarks_list_every_record_of_mitdb(name):
    (scheme,) = {experiment.evaluation for experiment in Study.from_config(name).experiments}
    assert (scheme.folds, sum(map(len, scheme.records))) == (10, 48)


@pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
def test_the_folds_of_bench_cinc2017_never_change(real_data):
    overrides = [f"dataset.path={real_data / 'cinc2017'}", "model=majority"]
    plan = Study.from_config("bench-cinc2017", overrides).experiments[0].plan()
    tested = [plan.segments.patients_of(fold.test) for fold in plan.folds()]
    assert Counter(map(len, tested)) == {852: 6, 851: 4}  # 16 of the 8,528 records are copies of four
    assert [names[0] for names in tested] == [
        "A00029",
        "A00017",
        "A00013",
        "A00001",
        "A00008",
        "A00011",
        "A00003",
        "A00002",
        "A00018",
        "A00009",
    ]
