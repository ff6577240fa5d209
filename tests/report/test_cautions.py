import shutil
import subprocess

import matplotlib.text
import pytest

from ecgdl.report import Results, compare, write_report
from ecgdl.report.figures import catalogue, style
from ecgdl.runs.storage import StoredExperiment
from tests.report.fake_runs import add, predictions

REASON = "A known fault may have touched its folds."
GRID = "grid_clinic_form_inter-patient"


@pytest.fixture
def suspects(monkeypatch):
    """Experiments with the code "faulty" are suspect."""
    rule = property(lambda stored: REASON if stored.manifest.get("model_code") == "faulty" else None)
    monkeypatch.setattr(StoredExperiment, "suspect", rule, raising=False)


@pytest.fixture
def page(monkeypatch):
    """A function that gives a folder's report.html, with blank figures."""
    blank = style.files_of(style.Figure(figsize=(1, 1)))

    def written(folder):
        with monkeypatch.context() as patch:
            patch.setattr(catalogue.Plot, "draw", lambda plot: None)
            patch.setattr(style, "files_of", lambda figure: blank)
            write_report(folder)
        return (folder / "report.html").read_text(encoding="utf-8")

    return written


def for_people(results):
    """The terminal's text, and every table as Markdown and as LaTeX."""
    tables = results.tables.values()
    return [str(results), *(table.markdown() for table in tables), *(table.latex() for table in tables)]


def words_in(figure):
    return " ".join(text.get_text() for text in figure.findobj(matplotlib.text.Text))


def test_the_cautions_are_in_every_form_that_people_read(tmp_path):
    rows = predictions(patients=40)
    rows.loc[(rows["label"] == "SVEB") & ~rows["patient"].isin(["r1", "r2", "r3"]), "label"] = "N"
    add(tmp_path, rows)
    add(tmp_path, rows, model="resnet", settings={"training": {"epochs": 3}})
    for text in for_people(Results(tmp_path)):
        assert "only 3 test patients have SVEB" in text
        assert "differ in epochs (length of training)" in text
        assert "carrier" not in text


def test_answers_that_depend_on_the_batch_are_pointed_out(tmp_path):
    add(tmp_path, times=[{}, {"depends_on_company": True}, {}])
    assert "changed with the other segments" in str(Results(tmp_path))


def test_a_table_has_the_cautions_of_its_own_block(tmp_path):
    add(tmp_path, predictions(patients=40))
    add(tmp_path, predictions(patients=6), dataset="small")
    tables = Results(tmp_path).tables
    assert not tables[GRID].cautions and "Few patients" in tables["macro_f1"].cautions


def test_the_terminal_shows_a_few_sentences_and_says_where_the_rest_are(tmp_path):
    add(tmp_path, notes=[f"Note {index}." for index in range(10)])
    text = write_report(tmp_path, figures=False)
    assert "Note 2." in text and "Note 3." not in text and "7 more in tables/macro_f1.md" in text
    assert "Note 9." in (tmp_path / "tables/macro_f1.md").read_text(encoding="utf-8")


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex")
def test_long_tables_and_many_cautions_fit_the_pages_of_a_plain_article(tmp_path, suspects):
    classes = [f"C{index}" for index in range(40)]
    notes = ["W" * 300, *(f"Note {index} is 5% of $x_1$ & more." for index in range(200))]
    shared = {"classes": classes, "notes": notes, "evaluation": "intra-patient", "data": {"synthetic": True}}
    add(tmp_path, model_code="faulty", done=2, **shared)
    tables = "\\clearpage\n".join(table.latex() for table in Results(tmp_path).tables.values())
    head = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{head}\n{tables}\\end{{document}}\n")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log and "too large" not in log
    text = subprocess.run(["pdftotext", tmp_path / "paper.pdf", "-"], capture_output=True, text=True).stdout
    assert "C39" in text and "Suspect: a known fault" in text and "Note 199" not in text


def test_beating_majority_on_a_multi_label_task_is_said_to_show_nothing(tmp_path, page):
    add(tmp_path, multi_label=True)
    add(tmp_path, multi_label=True, model="majority", skill=None)
    results = Results(tmp_path)
    answer = page(tmp_path).partition('id="answer"')[2].partition("</section>")[0]
    direct = str(compare(results.scores(model="majority"), results.scores(model="cnn")))
    figure = words_in(results.figure("models"))
    table = results.tables["comparisons_clinic_form_inter-patient"].markdown()
    for text in (str(results), table, answer, direct, results.comparisons["sentence"][0], figure):
        assert "shows nothing" in text and "add chance" in text.lower()


def test_chance_is_the_baseline_of_a_multi_label_task(tmp_path, page):
    add(tmp_path, multi_label=True)
    add(tmp_path, multi_label=True, model="resnet")
    add(tmp_path, multi_label=True, model="majority", skill=None)
    add(tmp_path, predictions().assign(predicted="VEB"), multi_label=True, model="chance")
    results, html = Results(tmp_path), page(tmp_path)
    assert "shows nothing" not in html and "Classes never answered" not in results.warnings
    assert "is ahead of chance" in html and "is ahead of majority" not in html
    figure = results.figure("models")
    lines = [list(line.get_xdata()) for line in figure.axes[0].lines]
    assert [results.scores(model="chance").macro_f1_pooled] * 2 in lines and "chance baseline" in words_in(figure)


def test_majority_needs_no_caution_on_a_single_label_task(tmp_path):
    add(tmp_path)
    add(tmp_path, model="majority", skill=None)
    assert not any("shows nothing" in text for text in for_people(Results(tmp_path)))


def test_a_suspect_score_is_marked_everywhere_and_wins_nothing(tmp_path, suspects, page):
    for transform in ("beats0.72s", "beats2.4s"):
        add(tmp_path, model="MyNet", model_code="faulty", skill=9, transform=transform)
        add(tmp_path, skill=3, transform=transform)
        add(tmp_path, model="majority", skill=None, transform=transform)
    results = Results(tmp_path)
    assert next(iter(results.warnings)) == "Suspect results"
    assert results.summary["suspect"].tolist() == [True, False, False] * 2
    assert all(REASON in text for text in (*for_people(results), page(tmp_path)))
    assert "suspect: do not quote" in page(tmp_path)
    for name, table in results.tables.items():
        rows = [line for line in table.markdown().splitlines() if line.startswith("|") and "MyNet" in line]
        assert all("suspect" in row and "**" not in row for row in rows), name
        assert all("suspect" in line for line in table.files()[f"{name}.csv"].splitlines() if "MyNet" in line), name
    assert "| cnn | **" in results.tables[GRID].markdown()
    assert results.ranks["model"].tolist() == ["cnn", "majority"]
    assert all("suspect" in words_in(results.figure(kind)) for kind in ("models", "time", "differences", "roc"))
    for kind in ("calibration", "confusion"):
        figure = results.figure(kind, model="MyNet", transform="beats2.4s")
        assert "suspect" in words_in(figure) and not figure.spare_in, kind  # the PDF keeps its headings

    tests = results.comparisons
    assert tests["distinguishable"].tolist() == (tests["first"] == "cnn").tolist()
    direct = compare(*(results.scores(model=name, transform="beats2.4s") for name in ("majority", "MyNet")))
    assert not direct.distinguishable and "distinguishable" not in str(direct)


def test_a_suspect_experiment_that_was_replaced_leaves_no_trace(tmp_path, suspects):
    add(tmp_path, predictions(patients=40), model="MyNet", model_code="faulty")
    add(tmp_path, predictions(patients=40), model="MyNet", model_code="sound")
    assert Results(tmp_path).warnings == {}


def test_results_of_two_qrs_detectors_are_not_mixed_in_silence(tmp_path):
    detected = {"transform": {"peaks": "detected"}}
    add(tmp_path, model="cnn", settings=detected)
    assert "Unequal settings" not in Results(tmp_path).warnings
    add(tmp_path, model="resnet", settings=detected, detector=2)
    (sentence,) = Results(tmp_path).warnings["Unequal settings"]
    assert sentence.startswith("cnn on") and "older QRS detector" in sentence


def without_answering(name, rows):
    return rows.assign(predicted=rows["predicted"].replace(name, "N"))


def test_a_class_that_is_never_answered_is_named(tmp_path):
    add(tmp_path)
    add(tmp_path, without_answering("SVEB", predictions()), model="rtacnn")
    add(tmp_path, model="majority", skill=None)
    results = Results(tmp_path)
    (sentence,) = results.warnings["Classes never answered"]
    assert "rtacnn" in sentence and "never answered SVEB for" in sentence
    assert results.scores(model="rtacnn").per_class["f1"]["SVEB"] == 0


def test_a_class_that_no_test_item_has_need_not_be_answered(tmp_path):
    rows = without_answering("SVEB", predictions())
    add(tmp_path, rows.assign(label=rows["label"].replace("SVEB", "N")))
    assert "Classes never answered" not in Results(tmp_path).warnings


def test_a_class_that_one_fold_answers_is_not_named(tmp_path):
    rows = without_answering("SVEB", predictions())
    rows.loc[0, "predicted"] = "SVEB"
    add(tmp_path, rows)
    assert "Classes never answered" not in Results(tmp_path).warnings
