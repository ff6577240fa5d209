"""The guide and the page on other frameworks, as they are written but on small data."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.doc_blocks import all_blocks, blocks, run_command

SMALL = ["--set", "dataset={name: synthetic, patients: 9, duration_s: 40, fs: 100}"]
ONE_FOLD = ["--set", "evaluation={name: holdout, val: [s003], test: [s000, s001, s002]}"]
QUICK = ["--jobs", "0", "--no-report", "--set", "training.epochs=2"]


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Save a page's files in an empty folder, and give its commands."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def save(page):
        for block in all_blocks(page):
            if block.file:
                Path(block.file).write_text(block.text)
        return [text.strip() for text in blocks(page, "sh")]

    return save


def test_the_guide(follow, capsys):
    check, compare = follow("docs/guide.md")
    run_command(check, *SMALL, *ONE_FOLD, *QUICK)
    assert "of 2 trials" in capsys.readouterr().out
    # The dry run has built cnn. Training it too would double the time.
    run_command(compare, *SMALL, *ONE_FOLD, *QUICK, "--set", 'model=[majority, "nets.py:Dilated"]')
    assert "distinguishable" in capsys.readouterr().out
    summary = pd.read_csv("paper/summary.csv")
    assert summary.query("model == 'Dilated'").trials.tolist() == [2, 2]

    runpy.run_path("methods.py")
    methods = capsys.readouterr().out
    assert "AdamW" in methods and "one-cycle" in methods and "Merdjanovska" in methods
    if shutil.which("pdflatex"):
        subprocess.run(["pdflatex", "-halt-on-error", "main.tex"], check=True, capture_output=True)


def test_four_kinds_of_model_in_one_study(follow, capsys):
    pytest.importorskip("torch")
    export, compare = follow("docs/other-frameworks.md")
    run_command(export, *SMALL, *ONE_FOLD)
    runpy.run_path("elsewhere.py")
    run_command(compare, *SMALL, *ONE_FOLD, *QUICK)
    summary = pd.read_csv("results/frameworks/summary.csv")
    assert summary.model.tolist() == ["cnn", "TorchNet", "LogisticRegression", "elsewhere"]
    assert (summary.status == "complete").all() and "did not see" in capsys.readouterr().out
    (comparisons,) = Path("results/frameworks/tables").glob("comparisons*.csv")
    assert len(pd.read_csv(comparisons)) == 6
