"""What any release stored has today's keys once it is read, and stays as it is on disk."""

import shutil
from pathlib import Path

import pytest

from ecgdl._support.machine import this_machine
from ecgdl.reference.row import read_manifest
from ecgdl.reference.sources import BUNDLED, row_folders
from ecgdl.report import Results
from ecgdl.runs.manifest import manifest_of
from ecgdl.runs.old_manifests import is_old, upgraded
from ecgdl.runs.storage import RunFolder
from tests.report.fake_runs import manifest
from tests.toys import small_experiment

STORED = Path(__file__).parents[1] / "stored"
RUNS = sorted(path.parent for path in STORED.rglob("run.json"))


def keys_of(manifest):
    parts = {"data": manifest["data"], "dataset": manifest["data"]["datasets"][0], "model": manifest["model"]}
    return {*manifest, *(f"{name}.{key}" for name, part in parts.items() for key in part)}


def test_every_stored_manifest_has_the_keys_of_a_new_one():
    today = manifest_of(small_experiment(classifier="majority").plan(), this_machine())
    assert not is_old(today)
    of_runs = [stored.manifest for run in RUNS for stored in RunFolder(run).experiments()]
    of_rows = [read_manifest(folder) for folder in [*row_folders(STORED), *row_folders(BUNDLED)]]
    assert {read["versions"]["ecgdl"] for read in of_runs} >= {"0.1.0", "0.2.0", "0.3.0"}
    assert all(keys_of(read) >= keys_of(today) for read in of_runs)
    assert all(keys_of(read) >= keys_of(today) - {"data.left_out"} for read in of_rows)  # that is among the arrays
    assert not any(map(is_old, of_runs + of_rows))


@pytest.mark.parametrize("name", ["format-1/run", "suspects-0.2.0/run", "leaks-0.3.0/runs/holdout"])
def test_opening_an_old_folder_writes_nothing(tmp_path, name):
    def content(run):
        return {path.relative_to(run): path.read_bytes() for path in run.rglob("*") if path.is_file()}

    run = shutil.copytree(STORED / name, tmp_path / "run")
    assert Results(run).methods.text
    assert content(run) == content(STORED / name)


def test_what_were_defaults_become_settings():
    (stored,) = RunFolder(STORED / "leaks-0.3.0/runs/holdout").experiments()
    assert stored.manifest["settings"]["evaluation"]["customary"] and "201, 202" in stored.manifest["shared_person"]
    assert upgraded(manifest(model="fcn_wang"), [])["settings"]["model"]["initial_weights"] == "glorot"
    assert "initial_weights" not in upgraded(manifest(model="cnn"), [])["settings"]["model"]
