"""Three SNOMED codes of the Chapman database, which release 0.2.0 did not know."""

import pytest

from ecgdl._own_code.values import digest
from ecgdl.datasets import DATASETS, Annotation
from ecgdl.runs.identity import data_identity
from ecgdl.runs.settings import without_none
from tests.toys import Given, noise, small_experiment

CODES = {"251166008": "AVNRT", "17366009": "WAP", "67751000119106": "RAHV"}
SINUS, FIBRILLATION = "426783006", "164889003"


def plan_of(task, label_map=None):
    labels = [SINUS, FIBRILLATION, *CODES] * 4
    content = {str(index): (noise(2, index), Annotation(labels=[label])) for index, label in enumerate(labels)}
    dataset = Given(content, label_map=label_map)
    return small_experiment(dataset=dataset, task=task, transform="sequence2s", classifier="majority").plan()


def hash_of_labels(plan):
    identity = data_identity(plan.segments)
    of_labels = [
        without_none(plan.settings["task"]),
        *(identity[key] for key in ("classes", "data", "labels", "segments")),
    ]
    return digest(of_labels)[:12]


@pytest.mark.parametrize("dataset", ["arr10000", "wfdb"])
def test_the_codes_have_types(dataset, tmp_path):
    assert DATASETS[dataset](tmp_path).label_types(CODES) == CODES


def test_a_task_that_has_their_types_gains_the_records_and_another_hash():
    plan = plan_of("arr10000-merged")
    assert plan.segments.class_counts() == {"AFIB": 4, "GSVT": 8, "SB": 0, "SR": 4}
    assert hash_of_labels(plan) != "0df6a61a9944"  # that of release 0.2.0


@pytest.mark.parametrize(
    ("task", "label_map", "released"),
    [
        ("arr10000-rhythm", None, "a24c0911926b"),
        ("labels", None, "2c127df7cd52"),
        ("arr10000-merged", CODES, "f3533b276dcf"),
    ],
)
def test_an_experiment_with_the_same_segments_keeps_its_hash(task, label_map, released):
    assert hash_of_labels(plan_of(task, label_map)) == released
