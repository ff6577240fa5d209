"""PTB-XL's six tasks against the database's own tables."""

import csv
from collections import Counter

import pytest

from ecgdl.datasets import PTBXL
from ecgdl.labels import load_task

# For each task: the column of scp_statements.csv that flags its statements, and the one that names their class.
COLUMNS = {
    "all": ("", ""),
    "diagnostic": ("diagnostic", ""),
    "subdiagnostic": ("diagnostic", "diagnostic_subclass"),
    "superdiagnostic": ("diagnostic", "diagnostic_class"),
    "form": ("form", ""),
    "rhythm": ("rhythm", ""),
}


def classes_of_statements(task_name, statements):
    task = load_task(f"ptbxl-{task_name}")
    indices = {statement: task.class_index(kind) for statement, kind in PTBXL().label_types(statements).items()}
    return {statement: task.classes[index] for statement, index in indices.items() if index is not None}


@pytest.mark.parametrize("task", COLUMNS)
def test_each_statement_has_the_class_that_the_database_gives_it(real_data, task):
    with open(real_data / "ptbxl" / "scp_statements.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    flag, name = COLUMNS[task]
    expected = {row[""]: row[name] for row in rows if row[flag]}
    assert classes_of_statements(task, [row[""] for row in rows]) == expected


def test_the_whole_index_gives_the_published_counts(real_data):
    dataset = PTBXL(real_data / "ptbxl-1987")  # a sample of the signals, with the whole index of release 1.0.3
    names = [*dataset.records(), *dataset.absent_records()]
    labels = [dataset.get_annotation(name).labels for name in names]

    records, carriers = {}, {}
    for task in COLUMNS:
        class_of = classes_of_statements(task, set().union(*labels))
        classes = [{class_of[label] for label in own if label in class_of} for own in labels]
        records[task] = sum(map(bool, classes))
        carriers[task] = Counter(name for own in classes for name in own)
    diagnostic = dict.fromkeys(["diagnostic", "subdiagnostic", "superdiagnostic"], 21_388)
    assert records == {"all": 21_799, "form": 8_978, "rhythm": 21_030, **diagnostic}
    assert carriers["superdiagnostic"] == {"NORM": 9_514, "MI": 5_469, "STTC": 5_235, "CD": 4_898, "HYP": 2_649}
