"""An ensemble follows a file that a member reads, as that member does."""

import numpy as np
import pytest

from ecgdl import Study
from ecgdl.datasets import Synthetic
from ecgdl.evaluation import InterPatientCV
from ecgdl.report import Results
from tests.isolation.conftest import own_file

__all__ = ["own_file"]

READS_ITS_ANSWER = """
from pathlib import Path

class Fixed(Model):
    def __init__(self, shares):
        self.shares = shares

    def predict(self, inputs):
        return np.tile(self.shares, (len(inputs), 1))

class Mine(Classifier):
    def fit(self, train, val, setup):
        first, others = float(Path(__file__).with_name("share.txt").read_text()), len(setup.classes) - 1
        return Fixed([first, *[(1 - first) / others] * others])
"""


@pytest.mark.slow
def test_an_ensemble_follows_its_members_file_and_its_seeds_keep_one_row(own_file, tmp_path):
    model = {"name": "ensemble", "of": [own_file(READS_ITS_ANSWER)()], "seeds": 2}
    data = {"dataset": Synthetic(patients=6, duration_s=20, fs=100), "task": "form", "transform": "beats0.72s"}
    for share in (0.5, 0.8):
        (tmp_path / "share.txt").write_text(str(share))
        study = Study.grid(**data, model=model, evaluation=InterPatientCV(folds=3), seed=[0, 1])
        for scores in study.run(tmp_path / "run", jobs=0, report=False).scores():
            np.testing.assert_allclose(scores.stored.folds()[0].predictions()[f"p_{scores.classes[0]}"], share)
        (entry,) = Results(tmp_path / "run").entries
        assert len(entry.runs) == 2
