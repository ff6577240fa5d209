"""After a library is upgraded, a finished experiment stays, and one that is half finished mixes no versions."""

import json
import shutil

import numpy as np
import pytest

from ecgdl import EcgdlWarning
from tests.toys import small_experiment

INLINE = {"jobs": 0, "report": False}


def stored_with(folder, **versions):
    """An experiment, and its folder as other versions would have left it. A file marks each fold as theirs."""
    experiment = small_experiment(classifier="majority", out=folder)
    stored = experiment.run(**INLINE).stored
    manifest = {**stored.manifest, "versions": {**stored.manifest["versions"], **versions}}
    (stored.folder / "manifest.json").write_text(json.dumps(manifest))
    for fold in stored.folds():
        (fold.folder / "earlier").touch()
    return experiment, stored


def earlier_folds(stored):
    return sorted(path.parent.name for path in stored.folder.glob("*/earlier"))


def test_a_finished_experiment_is_kept_with_its_versions(tmp_path):
    experiment, stored = stored_with(tmp_path, numpy="1.0")
    with pytest.warns(EcgdlWarning, match="kept as they were trained, with numpy 1.0"):
        again = experiment.run(**INLINE).stored
    assert earlier_folds(stored) == ["fold-00", "fold-01", "fold-02", "fold-03"]
    assert again.manifest["versions"]["numpy"] == "1.0"


def test_a_half_finished_experiment_starts_again_and_loses_no_file(tmp_path):
    experiment, stored = stored_with(tmp_path, numpy="1.0")
    shutil.rmtree(stored.fold_folder(3))
    again = experiment.run(**INLINE)
    assert earlier_folds(stored) == ["outdated-fold-00", "outdated-fold-01", "outdated-fold-02"]
    assert again.complete and again.name == stored.name and again.stored.manifest["versions"]["numpy"] == np.__version__


def test_a_library_that_it_does_not_use_makes_no_difference(tmp_path):
    experiment, stored = stored_with(tmp_path, keras="1.0", xgboost="1.0")
    shutil.rmtree(stored.fold_folder(3))
    assert experiment.run(**INLINE).complete
    assert earlier_folds(stored) == ["fold-00", "fold-01", "fold-02"]
