"""bench-ptbxl on a small generated database, and its page."""

import json
import re
import runpy
import shlex

import pandas as pd
import pytest

from ecgdl import Study
from ecgdl.labels import load_task
from ecgdl.reference import store
from ecgdl.report import Results
from tests.doc_blocks import ROOT, blocks, page_text

NETS = """
from ecgdl.models import Network

class MyNet(Network):
    def features(self, x):
        from keras import layers

        return layers.GlobalAveragePooling1D()(x)
"""


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """Work in a folder that holds what the page's commands name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    runpy.run_path(str(ROOT / "benchmarks" / "ptbxl_scale.py"))["write_database"](tmp_path / "ptbxl-sample", 60)
    (tmp_path / "nets.py").write_text(NETS)


def test_the_commands_of_the_page_name_what_exists(sample):
    for line in blocks("docs/benchmarks.md#ptb-xl", "sh")[0].splitlines():
        _, _, config, *options = shlex.split(line)
        assert Study.from_config(config, options[1::2]).experiments


def test_the_page_gives_each_tasks_classes():
    stated = re.findall(r"(?m)^\| `(ptbxl-\w+)`[^|]*\| (\d+)", page_text("docs/benchmarks.md#ptb-xl"))
    assert len(stated) == 6
    assert all(len(load_task(name).classes) == int(classes) for name, classes in stated)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
def test_a_users_network_runs_on_a_sample(sample, tmp_path):
    overrides = ["dataset.path=ptbxl-sample", "model=nets.py:MyNet", "training.epochs=2", "seed=0", "reference=false"]
    assert not Study.from_config("bench-ptbxl", overrides).run("run", jobs=0, report=False).failures

    (fold,) = tmp_path.glob("run/experiments/*/fold-*")
    manifest = json.loads((fold.parent / "manifest.json").read_text())
    assert (manifest["model"]["fs"], len(manifest["data"]["leads"])) == (100, 12)
    assert any("not comparable" in note for note in manifest["notes"])

    fold_of = pd.read_csv("ptbxl-sample/ptbxl_database.csv").set_index("ecg_id").strat_fold
    predictions = pd.read_parquet(fold / "predictions.parquet")
    for split, number in (("val", 9), ("test", 10)):
        records = predictions.record[predictions.split == split].astype(int)
        assert records.tolist() == fold_of.index[fold_of == number].tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
def test_three_seeds_are_tested_against_however_many_are_stored(sample):
    def run(out, *overrides):
        study = Study.from_config("bench-ptbxl", ["dataset.path=ptbxl-sample", *overrides])
        assert not study.run(out, jobs=0, report=False).failures

    for stored_seeds in (1, 2):
        run(f"seed{stored_seeds}", "model=chance", f"seed={stored_seeds}", "reference=false")
        store(f"seed{stored_seeds}", "rows")
        run("own", "model={name: chance, fs: 50}", "reference=rows")
        (contest,) = Results("own").contests
        (test,) = contest.against_stored()
        assert sorted(len(entry.runs) for entry in contest.entries) == [stored_seeds, 3]
        assert test.metric == "macro_auc" and 0 < test.p_holm <= 1 and test.ci_low < test.difference < test.ci_high
        assert test.as_fitted == (stored_seeds == 1)
