"""Ordinary names are not taken for more than they are: visits called `test` and `retest`, or numbered files."""

import numpy as np
import pytest

from ecgdl import Experiment
from ecgdl.config import registry
from ecgdl.errors import InputError

PATIENTS = 12


def experiment_on(folder, layout, visits, **settings):
    """Each patient has a recording of each visit, in the file that `layout` names."""
    random = np.random.default_rng(0)
    rows = ["file,label,patient,visit"]
    for patient in range(PATIENTS):
        for visit in visits:
            name = layout.format(patient=f"p{patient}", visit=visit)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            np.savetxt(folder / name, random.normal(0, 0.3, 200), header="II", comments="")
            rows.append(f"{name},{'ab'[patient % 2]},p{patient},{visit}")
    (folder / "index.csv").write_text("\n".join(rows))
    dataset = registry.build("dataset", {"name": "table", "path": folder, "fs": 100, "units": "mV", **settings})
    return Experiment(dataset, "labels", "sequence2s", "majority")


@pytest.mark.parametrize(
    "visits", [("test", "retest"), ("pre-test", "post-test"), ("rest", "Valsalva test", "cold test")]
)
def test_visits_in_folders_and_in_a_column_are_all_cross_validated(tmp_path, visits):
    plan = experiment_on(tmp_path, "{patient}/{visit}/ecg.csv", visits).plan()
    assert sorted(index for fold in plan.folds() for index in fold.test) == list(range(len(visits) * PATIENTS))


def test_train_and_test_in_each_of_several_folders_are_still_a_split(tmp_path):
    split = experiment_on(tmp_path, "{patient}/{visit}/ecg.csv", ("train", "test")).dataset.stated_split()
    assert (len(split.train), len(split.test)) == (PATIENTS, PATIENTS)


def test_a_split_that_leaves_nobody_to_train_on_names_the_setting_that_cures_it(tmp_path):
    with pytest.raises(InputError, match=r"nobody is left to train on.*pooled"):
        experiment_on(tmp_path, "{visit}/{patient}.csv", ("test", "retest")).plan()
    assert experiment_on(tmp_path, "{visit}/{patient}.csv", ("test", "retest"), pooled=True).plan().audit.folds == 10


@pytest.mark.parametrize(("different_people", "trained", "told"), [(None, 8, True), (True, 12, False)])
def test_two_folders_of_numbered_files_are_told_of_different_people(tmp_path, different_people, trained, told):
    random = np.random.default_rng(0)
    for hospital, count in (("north", 12), ("south", 4)):
        (tmp_path / hospital).mkdir()
        for number in range(count):
            np.savetxt(tmp_path / hospital / f"{number}.csv", random.normal(0, 0.3, 200), header="II", comments="")
        rows = [f"{number}.csv,{'ab'[number % 2]}" for number in range(count)]
        (tmp_path / hospital / "index.csv").write_text("\n".join(["file,label", *rows]))
    north, south = ({"name": "table", "path": tmp_path / name, "fs": 100, "units": "mV"} for name in ("north", "south"))
    scheme = {"name": "cross-database", "test": south, "different_people": different_people}
    plan = Experiment(north, "labels", "sequence2s", "majority", evaluation=scheme).plan()
    (fold,) = plan.folds()
    assert len(fold.train) + len(fold.val) == trained
    assert any("leaves out 4 " in note and "different_people" in note for note in plan.notes) == told
