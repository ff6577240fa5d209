import csv
import json
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from ecgdl.report import Results, write_report
from ecgdl.report.figures import style
from tests.report.fake_runs import add, predictions

NAMES = ("<script>", "=1+1", "a_b & 5%", "$x$", "../x")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def derived(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "experiments" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in files}


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile") / "deep" / "run"
    shared = {"classes": NAMES, "study": NAMES[0], "dataset": "../../x", "task": "$x$", "notes": list(NAMES)}
    shared["data"] = {"left_out": {"$x$<b>": "flat signal"}}
    rows = predictions(NAMES, record="$x$<b>")
    add(folder, rows, model="=1+1", facts={"importances": dict.fromkeys(NAMES, 0.2)}, **shared)
    add(folder, rows.assign(predicted=NAMES[0]), model="majority", **shared)
    write_report(folder)
    return folder


@pytest.mark.slow
def test_the_page_is_self_contained_and_names_stay_text(hostile):
    page = Page(hostile / "report.html")
    assert not page.tags & {"script", "iframe", "object"}
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert sum(link.startswith("data:image/png") for link in page.links) == 10
    assert all(name in page.text for name in (*NAMES, "$x$<b>"))
    body = page.text.partition("Methods")[2]
    order = [body.index(words) for words in ("is ahead of", "Notes from the run", "Scores by class", "References")]
    assert order == sorted(order)


@pytest.mark.slow
def test_no_name_becomes_a_formula_or_moves_a_file(hostile):
    cells = {
        cell for path in hostile.rglob("*.csv") for row in csv.reader(path.read_text().splitlines()) for cell in row
    }
    assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)
    assert set(hostile.parents[1].iterdir()) == {hostile.parent} and set(hostile.parent.iterdir()) == {hostile}
    assert {name.rpartition("/")[0] for name in derived(hostile)} == {"", "tables", "figures"}


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
@pytest.mark.slow
def test_names_stay_text_in_figures(hostile):
    for kind in ("confusion", "curves", "importances", "patients", "folds"):
        (path,) = hostile.glob(f"figures/{kind}_*.pdf")
        text = subprocess.run(["pdftotext", path, "-"], capture_output=True, text=True, check=True).stdout
        assert all(name in text for name in NAMES), kind


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex")
@pytest.mark.slow
def test_the_latex_compiles_and_shows_the_names(hostile, tmp_path):
    command = [
        "pdflatex",
        "-halt-on-error",
        "-interaction=nonstopmode",
        f"-output-directory={tmp_path}",
        "all.tex",
    ]
    log = subprocess.run(command, cwd=hostile / "tables", capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log
    text = subprocess.run(["pdftotext", tmp_path / "all.pdf", "-"], capture_output=True, text=True).stdout
    assert all(name in text for name in ("<script>", "=1+1", "b & 5%", "$x$", "../x"))


def test_a_run_with_no_finished_fold_gets_a_report_that_says_so(tmp_path):
    add(tmp_path, done=0)
    assert "partial: 0 of 3 folds" in write_report(tmp_path)
    assert "0 of 1 experiment finished" in Page(tmp_path / "report.html").text


def test_nothing_is_written_again_until_something_changes(tmp_path, quick_figures):
    add(tmp_path)
    text, before = write_report(tmp_path), derived(tmp_path)
    assert write_report(tmp_path, figures=False) == write_report(tmp_path) == text
    assert derived(tmp_path) == before

    quick_figures.clear()
    added = add(tmp_path, model="resnet", skill=0)
    write_report(tmp_path, figures=False)
    assert not (tmp_path / "report.html").exists()
    assert "resnet" in write_report(tmp_path)
    assert all(added.name in name or "clinic" in name for name in quick_figures) and quick_figures

    (tmp_path / "summary.csv").unlink()
    write_report(tmp_path)
    assert (tmp_path / "summary.csv").exists()
    quick_figures.clear()
    write_report(tmp_path, rebuild=True)
    assert len(quick_figures) == len(list(tmp_path.glob("figures/*.png")))


def test_stale_files_go_and_the_users_own_stay(tmp_path, quick_figures):
    old = add(tmp_path)
    write_report(tmp_path)
    (tmp_path / "figures" / "mine.png").write_text("mine")
    ledger = json.loads((tmp_path / ".report.json").read_text())
    ledger["files"]["figures/../run.json"] = "x"
    (tmp_path / ".report.json").write_text(json.dumps(ledger))
    assert any(old.name in name for name in derived(tmp_path))
    add(tmp_path, settings={"training": {"epochs": 3}})
    write_report(tmp_path)
    assert not any(old.name in name for name in derived(tmp_path))
    assert {"figures/mine.png", "run.json"} <= set(derived(tmp_path))


def test_an_interrupted_report_leaves_no_old_page_and_is_finished_next_time(tmp_path, quick_figures, monkeypatch):
    add(tmp_path, done=1)
    write_report(tmp_path)
    add(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(style, "files_of", lambda figure: 1 / 0)
        write_report(tmp_path)
    assert not (tmp_path / "report.html").exists() and "complete" in (tmp_path / "summary.csv").read_text()
    write_report(tmp_path)
    assert "partial" not in Page(tmp_path / "report.html").text


@pytest.mark.slow
def test_a_large_study_draws_its_best_entries_unless_asked_for_all(tmp_path, quick_figures):
    for index in range(8):
        add(tmp_path, model=f"m{index}", skill=index - 2, folds=2)
    write_report(tmp_path)
    drawn = {path.stem.partition("_")[2] for path in tmp_path.glob("figures/confusion_*.png")}
    assert drawn == set(Results(tmp_path).summary.nlargest(6, "macro_f1_pooled")["experiment"])
    write_report(tmp_path, all_figures=True)
    write_report(tmp_path)
    assert len(list(tmp_path.glob("figures/confusion_*.png"))) == 8
