"""The guide from a 12-lead network to a paper, as it is written, on real samples and with one epoch."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd

from ecgdl.report.figures import catalogue
from tests.doc_blocks import all_blocks, blocks, run_command

PAGE = "docs/paper.md"
SAMPLES = {"ptbxl": "ptbxl-1987", "arr10000": "arr10000_wfdb", "cinc2021": "cinc2021"}
ONE_EPOCH = ["--set", "training.epochs=1"]
# Compiling leadnet, or measuring features for xgboost, would double the time.
MODELS = 'model=["nets.py:MyNet", chance, {name: ensemble, of: ["nets.py:MyNet", chance]}]'


def test_the_guide_gives_a_paper_that_compiles(real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(catalogue, "DETAILED_ENTRIES", 0)  # the paper takes no figure of a single model
    Path("data").mkdir()
    for name, sample in SAMPLES.items():
        Path("data", name).symlink_to(real_data / sample)
    monkeypatch.setenv("ECGDL_DATA", str(tmp_path / "data"))
    inspect, study, show, train, probes, join = (text.strip() for text in blocks(PAGE, "sh"))

    run_command(inspect)
    shared = set(pd.read_csv("shared-diagnoses.csv")["class"])
    for block in all_blocks(PAGE):
        if block.file:
            Path(block.file).write_text(block.text)
    assert set(pd.read_csv("shared-diagnoses.csv")["class"]) <= shared

    run_command(study, "--jobs", "0", *ONE_EPOCH, "--set", "seed=0", "--set", MODELS)
    assert "MyNet is " in capsys.readouterr().out
    for kind in ("cohort", "comparisons", "external", "thresholds", "subgroups", "calibration", "cost"):
        assert Path(f"paper/tables/{kind}_ptbxl_shared-diagnoses_predefined.tex").exists(), kind
    run_command(show)
    run_command(train, *ONE_EPOCH)
    run_command(probes, "--jobs", "0", "--no-report")
    run_command(join)
    assert set(pd.read_csv("both/tables/benchmarks.csv")["model"]) >= {"MyNet", "probe", "probe-random"}
    if shutil.which("pdflatex"):
        log = subprocess.run(["pdflatex", "-halt-on-error", "main.tex"], check=True, capture_output=True).stdout
        assert b"too large" not in log
