"""The examples in the pages on data run as they are written."""

import re
from pathlib import Path

import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure

from ecgdl.config import registry
from ecgdl.labels import load_task
from tests.doc_blocks import all_blocks, page_text, run_command


def follow(page):
    """Write each named block to its file, and run each command and script, in the page's order."""
    for kind, name, text in all_blocks(page):
        if name:
            Path(name).write_text(text)
        elif kind == "python":
            exec(text, {"__name__": "example"})
        elif kind == "yaml":
            registry.build("dataset", yaml.safe_load(text)["dataset"])
        elif kind == "sh":
            for line in text.splitlines():
                # A worker would take seconds to load Keras.
                options = ["--jobs=0", "--set=training.epochs=1"] if line.startswith("ecgdl run") else []
                run_command(line, *options)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_from_csv_files_to_a_results_table(capsys, monkeypatch):
    # Rendering would take most of the time. Each figure is still made, and other tests render them.
    save_blank = Figure(figsize=(1, 1)).savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, *arguments, **options: save_blank(*arguments, **options))
    for section in ("from-csv-files-to-a-results-table", "a-folder-of-wfdb-records", "arrays"):
        follow(f"docs/own-data.md#{section}")
    summary = pd.read_csv("results/summary.csv")
    assert sorted(summary.model) == ["cnn", "majority"]
    assert (summary.folds_done == 3).all() and summary.macro_f1.between(0.1, 1).all()
    assert Path("results/report.html").is_file() and Path("figures/examples.png").is_file()
    # Two equal classes and a constant answer: F1 is 2/3 for one and 0 for the other.
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(1 / 3)


def test_many_exams_or_beats_in_one_file(monkeypatch):
    monkeypatch.setattr("ecgdl.report.writer._draw_missing", lambda *arguments: None)
    monkeypatch.setattr("ecgdl.report.page.page", lambda *arguments: "")
    follow("docs/own-data.md#many-exams-or-beats-in-one-file")
    assert Path("predictions/exams-103.csv").is_file()
    assert list(pd.read_csv("results/summary.csv").evaluation) == ["inter-record"]


def test_labels_page():
    follow("docs/labels.md")
    assert load_task("rows.csv").types == load_task("columns.csv").types


def test_datasets_page(capsys):
    follow("docs/datasets.md")
    printed = capsys.readouterr().out
    keys = re.findall(r"`(\w+)`(?=[^|]* \| [A-Z])", page_text("docs/datasets.md").split("| JSON key")[1].split("##")[0])
    assert [key for key in keys if f'"{key}":' not in printed] == ["sources", "all_labels"]
