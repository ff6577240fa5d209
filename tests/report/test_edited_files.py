"""No command loses a file that a user edited, or put among its own."""

import json

import pytest

from ecgdl.errors import InputError
from ecgdl.reference import store
from ecgdl.report import write_report
from tests.doc_blocks import run_command
from tests.report.fake_runs import add
from tests.toys import small_experiment

pytestmark = pytest.mark.usefixtures("quick_figures")
TINY = "{name: synthetic, patients: 6, duration_s: 20, fs: 100}"


def contents(folder):
    """The files of a report, by their paths."""
    paths = [*folder.glob("*.csv"), *folder.glob("*.html"), *folder.glob("tables/*"), *folder.glob("figures/*")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def edit(folder, names):
    edits = {name: f"My version of {name}".encode() for name in names}
    for name, content in edits.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return edits


def test_every_edited_file_is_kept_and_the_report_is_whole_again(tmp_path, capsys):
    add(tmp_path)
    write_report(tmp_path)
    original = contents(tmp_path)
    for turn in ("1", "2"):
        edits = edit(tmp_path, original)
        run_command(f"ecgdl report {tmp_path}")
        assert contents(tmp_path / "kept" / turn) == edits
        assert contents(tmp_path) == original
        assert f"Moved to {tmp_path / 'kept' / turn}" in capsys.readouterr().err


@pytest.mark.parametrize("records", ["whole", "of release 0.3.0", "damaged"])
def test_a_later_run_keeps_the_edits_of_what_it_replaces_or_removes(tmp_path, records):
    old = add(tmp_path)
    write_report(tmp_path)
    edits = edit(tmp_path, ["summary.csv", "tables/macro_f1.tex", f"figures/confusion_{old.name}.pdf", "report.html"])
    # The report has not used this name yet.
    edits |= edit(tmp_path, ["tables/comparisons_clinic_form_inter-patient.md"])
    if records == "of release 0.3.0":
        (tmp_path / ".written.json").unlink(missing_ok=True)
    elif records == "damaged":
        (tmp_path / ".written.json").write_text("[1]")

    add(tmp_path, settings={"training": {"epochs": 3}})
    add(tmp_path, model="resnet")
    write_report(tmp_path, figures=False)
    write_report(tmp_path)
    kept, report = contents(tmp_path / "kept/1"), contents(tmp_path)
    assert kept == edits if records == "whole" else kept.items() >= edits.items()
    assert b"resnet" in report["tables/macro_f1.tex"] and b"resnet" in report["report.html"]
    assert not any(old.name in name for name in report) and not (tmp_path / "kept/2").exists()


def test_the_page_never_shows_an_edited_figure(tmp_path):
    first = add(tmp_path)
    write_report(tmp_path)
    edits = edit(tmp_path, [f"figures/confusion_{first.name}.png"])
    add(tmp_path, model="resnet")
    write_report(tmp_path)
    assert contents(tmp_path / "kept/1") == edits
    assert (tmp_path / f"figures/confusion_{first.name}.png").read_bytes().startswith(b"\x89PNG")


def test_what_an_interrupted_report_wrote_is_not_taken_for_an_edit(tmp_path, monkeypatch):
    add(tmp_path)
    write_report(tmp_path)
    add(tmp_path, model="resnet")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("ecgdl.report.page.page", lambda *parts: 1 / 0)
        write_report(tmp_path)
    add(tmp_path, model="rtacnn")
    write_report(tmp_path)
    assert not (tmp_path / "kept").exists()


@pytest.mark.slow
def test_inspect_keeps_a_figure_of_the_users(tmp_path):
    edits = edit(tmp_path, ["labels.png"])
    for _ in range(2):
        run_command(f"ecgdl inspect synthetic --set patients=3 --set duration_s=20 --plots {tmp_path}")
    assert [path.read_bytes() for path in tmp_path.glob("kept/*/*")] == list(edits.values())


def test_folds_keeps_an_edited_table(tmp_path):
    command = [f"ecgdl folds demo --out {tmp_path} --set transform=beats0.72s", "--set", f"dataset={TINY}"]
    run_command(*command)
    edits = edit(tmp_path, ["folds.parquet"])
    run_command(*command, "--fs", "50")
    assert [path.read_bytes() for path in tmp_path.glob("kept/*/*")] == list(edits.values())
    assert json.loads((tmp_path / "about.json").read_bytes())["fs"] == 50


def test_storing_a_row_again_does_not_overwrite_its_edited_config(tmp_path):
    small_experiment(classifier="majority").run(tmp_path / "run", jobs=0, report=False)
    (row,) = store(tmp_path / "run", tmp_path / "rows")
    assert store(tmp_path / "run", tmp_path / "rows") == [row]
    edits = edit(row, ["config.yaml"])
    with pytest.raises(InputError, match="add --replace"):
        store(tmp_path / "run", tmp_path / "rows")
    assert (row / "config.yaml").read_bytes() == edits["config.yaml"]
    store(tmp_path / "run", tmp_path / "rows", replace=True)
    assert "majority" in (row / "config.yaml").read_text()


def test_a_run_keeps_the_edited_copy_of_a_stored_row(tmp_path):
    small_experiment(classifier="majority").run(tmp_path / "first", jobs=0, report=False)
    store(tmp_path / "first", tmp_path / "rows")
    beside_rows = small_experiment(classifier="chance", reference=tmp_path / "rows")
    beside_rows.run(tmp_path / "run", jobs=0, report=False)
    (config,) = tmp_path.glob("run/stored-rows/*/config.yaml")
    config.write_text("mine")
    beside_rows.run(tmp_path / "run", jobs=0, report=False)
    small_experiment(classifier="chance").run(tmp_path / "run", jobs=0, report=False)
    assert [path.read_text() for path in tmp_path.glob("run/**/config.yaml")] == ["mine"]
