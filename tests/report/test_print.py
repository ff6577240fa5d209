"""What makes a report fit for a paper: its answer, its LaTeX, its figures, and the table of several run folders."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import auc, f1_score, roc_curve

from ecgdl.errors import InputError
from ecgdl.reference import stored_results
from ecgdl.report import Benchmarks, Results
from ecgdl.report.figures.style import COLUMN, PAGE, files_of
from ecgdl.report.formats import NOTHING, Cell, Table
from tests.doc_blocks import run_command
from tests.report.fake_runs import add, predictions


def printed(table):
    """The header, the rows and all the text that LaTeX would set."""
    lines = [line for line in table.latex().splitlines() if not line.startswith("%")]
    header, *rows = (line.removesuffix(r" \\").split(" & ") for line in lines if line.endswith(r" \\"))
    return header, rows, " ".join(lines)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("print")
    for model, skill, code in (
        ("cnn", 3.5, None),
        ("resnet", 3.3, None),
        ("Mine", 3, "mine"),
        ("majority", None, None),
    ):
        add(folder, predictions(patients=40, skill=skill), model=model, model_code=code, folds=2)
    return Results(folder)


def test_the_answer_is_about_the_users_model_even_where_it_is_behind(results):
    (contest,) = results.contests
    gap = results.scores(model="cnn").macro_f1_pooled - results.scores(model="Mine").macro_f1_pooled
    against_best, against_baseline = contest.answer()
    assert against_best.startswith(f"Mine is behind cnn by {gap:.3f}") and against_best in str(results)
    assert against_baseline.startswith("Mine is ahead of majority")


def test_latex_has_no_constant_or_repeated_column_no_advice_and_short_names(tmp_path):
    for rate, skill in ((0.001, 2), (0.01, 3)):
        training = {"learning_rate": rate, "batch_size": int(skill * 16)}
        add(tmp_path, predictions(patients=8, skill=skill), settings={"training": training})
    tables = Results(tmp_path, everything=True).tables
    header, rows, text = printed(tables["macro_f1"])
    assert header == ["Model", r"Pooled (95\%)", "Validation"] and {row[0] for row in rows} == {"cnn (a)", "cnn (b)"}
    assert "Segmentation: beats0.72s." in text and "Parameters: 1,000 in every row." in text
    assert r"is cnn (batch\_size=32, learning\_rate=0.001)." in text
    assert "Choose" not in text and "tells little" not in text
    assert "Choose settings by it" in tables["macro_f1"].markdown()
    assert "% Caution: Few patients" in tables["macro_f1"].latex()

    header, _, text = printed(tables["comparisons_clinic_form_inter-patient"])
    assert "p" in header and "p (Holm)" not in header and "p (Holm) equals p." in text
    _, rows, _ = printed(tables["classes_clinic_form_inter-patient"])
    assert [row[1] for row in rows] == ["N", "SVEB", "VEB"] * 2 and [bool(row[0]) for row in rows] == [
        True,
        False,
        False,
    ] * 2


def test_a_table_too_wide_and_too_long_for_a_page_goes_on_under_one_number():
    rows = [[f"row {row}", *(Cell(f"{row} of column {column:>9}") for column in range(9))] for row in range(31)]
    text = Table("wide", "Wide", ["Name", *"abcdefghi"], rows, pd.DataFrame()).latex()
    assert text.count(r"\begin{table*}") == 4 and text.count(r"\addtocounter{table}{-1}") == 3
    assert all(text.count(f" {cell.text} ") == 1 for row in rows for cell in row[1:]) and text.count("row 30 &") == 2


def test_axes_fit_the_models_and_the_differences_are_those_of_the_table(results):
    models = [results.scores(model=name) for name in ("cnn", "resnet", "Mine")]
    least, most = min(scores.ci_low for scores in models), max(scores.ci_high for scores in models)
    low, high = results.figure("models").axes[0].get_xlim()
    assert low < least and most < high and high - low < 1.2 * (most - least)

    (axes,) = results.figure("differences").axes
    names = [label.get_text().replace("\N{MINUS SIGN}", "-") for label in axes.get_yticklabels()]
    assert names == ["Mine - cnn", "Mine - resnet", "cnn - resnet"]
    test = results.comparisons.set_index(["first", "second"]).loc["cnn", "Mine"]
    assert list(axes.lines[0].get_xdata()) == [-test["ci_high"], -test["ci_low"]]


def test_roc_curves_of_several_models_share_a_panel(tmp_path):
    for model, skill in (("cnn", 2), ("resnet", 1)):
        stored = add(tmp_path, predictions(items=400, skill=skill), model=model, done=1)
    figure = Results(tmp_path).figure("roc")
    (axes,) = (axes for axes in figure.axes if axes.get_title() == "SVEB")
    rows = stored.folds()[0].predictions("test")
    false_rate, sensitivity, _ = roc_curve(rows["label"] == "SVEB", rows["p_SVEB"], drop_intermediate=False)
    drawn = np.interp([0.1, 0.3, 0.6], *axes.lines[1].get_data())
    assert drawn == pytest.approx(np.interp([0.1, 0.3, 0.6], false_rate, sensitivity), abs=0.005)


def test_a_stored_rows_roc_curves_have_its_auc():
    results = stored_results(dataset="cinc2017", model="xgboost")
    false_rate, sensitivity = results.figure("roc").axes[0].lines[0].get_data()
    assert auc(false_rate, sensitivity) == pytest.approx(results.scores().macro_auc, abs=0.002)


@pytest.mark.slow
def test_a_pdf_has_a_journals_width_and_a_heading_only_for_a_caution(results, tmp_path):
    def size_in(figure):
        box = files_of(figure)["pdf"].partition(b"/MediaBox [")[2].partition(b"]")[0]
        return [float(points) / 72 for points in box.split()[2:]]

    figure = results.figure("models")
    assert size_in(figure) == pytest.approx([PAGE, figure.get_figheight() - 0.43])
    add(tmp_path, data={"synthetic": True})
    figure = Results(tmp_path).figure("learning")
    assert size_in(figure) == pytest.approx([COLUMN, figure.get_figheight()])


@pytest.mark.slow
def test_several_folders_give_one_table_of_models_by_benchmarks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = predictions(skill=3)
    add("a", rows)
    add("a", model="slow", done=1)
    add("b", rows)  # the same experiment again
    add("b", model="resnet", skill=1, settings={"training": {"epochs": 3}})
    add("c", predictions(patients=9), dataset="ward")
    add("d", predictions(patients=6), dataset="ward", data={"fingerprint": "part"})
    run_command("ecgdl report a b c d --out paper")
    assert "differ in epochs" in capsys.readouterr().out
    table = Benchmarks(["a", "b", "c", "d"]).table
    assert table.header == ["Model", "clinic (95%)", "ward, c (95%)", "ward, d (95%)"]
    (cnn, best, _, _), (resnet, _, absent, _) = table.rows
    assert (cnn, resnet, absent.text) == ("cnn", "resnet", "\N{EN DASH}") and best.best
    assert table.frame["score"][0] == pytest.approx(f1_score(rows["label"], rows["predicted"], average="macro"))
    assert "slow" in str(table.cautions["Partial run"])
    assert (tmp_path / "paper/tables/benchmarks.tex").read_text(encoding="utf-8") == table.latex()
    assert (tmp_path / "paper/figures/benchmarks.pdf").exists()

    with pytest.raises(AssertionError):
        run_command("ecgdl report a b")
    assert "Add --out DIR" in capsys.readouterr().err
    with pytest.raises(InputError, match="holds no experiments"):
        Benchmarks(["a", "none"])


def test_a_continued_table_has_no_row_that_only_its_first_part_fills():
    header = ["Group", *(f"A hospital with a long name, number {number}" for number in range(6))]
    rows = [["Women", *(Cell(str(number)) for number in range(6))], ["Device", Cell("9"), *[Cell(NOTHING)] * 5]]
    first, continued = Table("cohort", "Cohort", header, rows, pd.DataFrame()).latex().split("(continued)")
    assert "Device" in first and "Device" not in continued and "Women" in continued
