"""Run folders that release 0.3.0 wrote with a leak or a wrong lead. tests/stored/leaks-0.3.0/make.py made them."""

import shutil
from pathlib import Path

import pytest

from ecgdl import Study
from ecgdl.report import Results
from ecgdl.runs.storage import RunFolder

STORED = Path(__file__).parents[1] / "stored" / "leaks-0.3.0"


def run_again(name, tmp_path, *overrides):
    """The experiment that was stored, and the one that the tables show afterwards."""
    folder = RunFolder(shutil.copytree(STORED / "runs" / name, tmp_path / "run"))
    (old,) = folder.experiments()
    Study.from_config(STORED / f"{name}.yaml", overrides).run(folder.path, jobs=0, report=False)
    (shown,) = folder.experiments()
    assert len(shown.folds()) == shown.manifest["folds"] and not shown.suspect
    return folder.experiment(old.name), shown


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("namesakes", "the names of its test patients table-2/p0, table-2/p1"),
        ("lead", "trained on I, and may have been tested on II"),
        ("column", "The column 'MRN' names the patients"),
        ("pooled", "set aside for testing"),
        ("holdout", "a person on both sides"),
    ],
)
def test_a_leak_is_marked_without_the_data_and_is_trained_again(name, reason, tmp_path):
    (row,) = Results(STORED / "runs" / name).summary.itertuples()
    assert row.suspect and row.status == "complete" and 0 <= row.macro_f1 <= 1

    old, shown = run_again(name, tmp_path)
    assert reason in old.suspect and shown.name != old.name


def test_a_pooled_test_file_gives_way_to_the_holdout_that_is_the_default(tmp_path):
    old, shown = run_again("pooled", tmp_path, "evaluation=holdout")
    assert old.suspect and shown.manifest["names"]["evaluation"] == "holdout"


def test_copies_are_marked_once_the_data_is_read(tmp_path):
    old, shown = run_again("copies", tmp_path)
    assert "in its training data too, under other names" in old.suspect
    assert (old.manifest["data"]["patients"], shown.manifest["data"]["patients"]) == (8, 4)


def test_a_sound_study_is_neither_marked_nor_trained_again(tmp_path):
    assert not Results(STORED / "runs" / "sound").summary.suspect.any()
    old, shown = run_again("sound", tmp_path)
    assert shown.name == old.name


def test_to_state_that_namesakes_are_different_people_keeps_their_folds(tmp_path):
    old, shown = run_again("namesakes", tmp_path, "evaluation.different_people=true")
    assert shown.name == old.name
