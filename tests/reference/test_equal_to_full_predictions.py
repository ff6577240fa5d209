"""A stored row gives the very numbers that its predictions give."""

import json

import pandas as pd
import pytest

from ecgdl import InputError
from ecgdl.reference import store, stored_results
from ecgdl.reference.attached import attach
from ecgdl.reference.matching import Match
from ecgdl.reference.row import open_row
from ecgdl.report import Results, compare, write_report
from ecgdl.report.figures.catalogue import overview_plots
from ecgdl.runs.content import PARTS
from ecgdl.runs.storage import RunFolder
from tests.report.fake_runs import add, predictions

TRAINING = {"epochs": 8, "max_segments_per_epoch": 20_000}
NUMBERS = ["difference", "ci_low", "ci_high", "p_value", "patients", "as_fitted"]


def trained(folder, model, skill, training=TRAINING, folds=4, **given):
    rows = predictions(skill=skill, seed=round(10 * skill) + given.get("seed", 0))
    settings = {"dataset": {"path": "/home/lovelace/ecgs"}, "task": {"classes": {}, "multi_label": False}}
    settings["training"] = training
    return add(folder, rows, model=model, folds=folds, settings=settings, hashes=dict.fromkeys(PARTS, "h"), **given)


def beside(folder, rows, **given):
    own = trained(folder, "Small", 3.2, **given)
    attach(folder, [own], [Match([open_row(row) for row in rows])])
    return folder


@pytest.fixture(scope="module")
def nine(tmp_path_factory):
    """Nine baselines, of which one has two seeds: a run with them and `Small`, and their rows."""
    folder = tmp_path_factory.mktemp("nine")
    for index in range(9):
        trained(folder / "full", f"net{index}", 0.5 * index)
    trained(folder / "full", "net3", 1.5, seed=1)
    rows = store(folder / "full", folder / "rows", auc=True)
    trained(folder / "full", "Small", 3.2)
    return folder, rows


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["macro_f1", "macro_auc"])
def test_paired_tests_and_intervals_are_exactly_equal(nine, tmp_path, metric, monkeypatch):
    folder, rows = nine
    results = Results(beside(tmp_path, rows), metric=metric)
    monkeypatch.setattr("ecgdl.report.comparisons.ALL_PAIRS_UP_TO", 10)
    full = Results(folder / "full", metric=metric)
    expected = {(test.first, test.second): test for test in full.contests[0].comparisons}
    expected |= {(test.second, test.first): test.reversed() for test in full.contests[0].comparisons}
    monkeypatch.undo()

    table = results.tables["against_stored_clinic_form_inter-patient"].frame
    assert sorted(table.second) == [f"net{index} (stored)" for index in range(9)]
    assert table.p_value.min() < 0.05 < table.p_value.max()
    for line in table.itertuples():
        test = expected["Small", line.second.removesuffix(" (stored)")]
        assert [getattr(line, name) for name in NUMBERS] == [getattr(test, name) for name in NUMBERS]

    ours, theirs = (each.tables[metric].frame.set_index("model").sort_index() for each in (results, full))
    scores = theirs.select_dtypes("number").columns
    pd.testing.assert_frame_equal(ours[scores], theirs[scores], check_exact=True)
    assert list(results.summary.model) == ["Small"]


def test_every_score_of_a_row_is_that_of_its_experiment(nine):
    folder, _ = nine
    stored = stored_results(folder / "rows", model="net2")
    row, full = stored.scores(), Results(folder / "full").scores(model="net2")
    for name in ("per_fold", "per_class", "per_patient", "confusion", "predicted_per_fold"):
        pd.testing.assert_frame_equal(getattr(row, name), getattr(full, name), check_exact=True)
    answers = [fold.predictions("test")["predicted"].value_counts().to_dict() for fold in full.stored.folds()]
    assert row.predicted_per_fold.to_dict("records") == answers
    assert (row.val_macro_f1, row.macro_auc_ci_low) == (full.val_macro_f1, full.macro_auc_ci_low)
    assert (stored.summary.parameters[0], stored.summary.train_s[0]) == (
        1000,
        pytest.approx(0.04 + 3 * 4 * (5 + 6 + 7 + 8)),
    )
    assert "net2" in row._repr_html_()


def test_rows_are_marked_and_described_everywhere(nine, tmp_path):
    results = Results(beside(tmp_path, nine[1][:2], training={"epochs": 30}))
    of_own_models = ("calibration", "cost")
    for name, table in results.tables.items():
        for text in table.files().values() if not name.startswith(of_own_models) else ():
            assert "stored" in text and "0.3.0" in text and "8 epochs of at most 20,000 segments" in text, name
    assert "Recipe of net0 (stored) and net1 (stored): batch_size: 128, learning_rate: 0.0001" in str(results)
    (caution,) = results.warnings["Unequal settings"]
    assert "Small is 30 epochs of all segments" in caution and "20,000 segments for net0, net1" in caution
    assert "net0 (stored) and net1 (stored) were not made in this run" in results.methods.text
    assert "The authors of net1 (2019)." in results.methods.references
    figure = results.figure("models")
    assert "net1 (stored)" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert "ecgdl 0.3.0" in figure.texts[1].get_text().replace("\n", " ")


def test_many_stored_recipes_are_each_described_and_drawn(tmp_path):
    for index in range(8):
        trained(tmp_path / "full", f"net{index}", 1, training={**TRAINING, "batch_size": 10 + index})
    results = Results(beside(tmp_path / "run", store(tmp_path / "full", tmp_path / "rows")))
    assert all(f"batches of {10 + index}," in results.methods.text for index in range(8))
    notes = results.tables["macro_f1"].markdown().replace("\\", "")
    assert notes.count("learning_rate: 0.0001") == 1 and "Every stored network's recipe has learning_rate" in notes
    assert all(f"net{index} (stored), besides that: batch_size: {10 + index}." in notes for index in range(8))
    assert "The recipes are under" not in notes
    (by_class,) = [table for name, table in results.tables.items() if name.startswith("classes")]
    assert "The recipes are under the table macro_f1" in by_class.markdown().replace("\\", "")
    (legend,) = results.figure("size").legends
    assert [text.get_text().strip() for text in legend.get_texts()][:2] == ["Small", "net0 (stored)"]


def test_rows_are_compared_by_size_and_never_by_time(tmp_path):
    trained(tmp_path / "full", "large", 1, facts={"parameters": 2_000_000})
    results = Results(beside(tmp_path / "run", store(tmp_path / "full", tmp_path / "rows"), facts={"parameters": 300}))
    assert [plot.kind for plot in overview_plots(results.entries)] == ["models", "differences", "size"]

    (axes,) = results.figure("size").axes
    dots = {tuple(line.get_xydata()[0]) for line in axes.lines if len(line.get_xdata()) == 1}
    scores = [results.scores(model=model).macro_f1_pooled for model in ("Small", "large")]
    assert dots == {(300, scores[0]), (2_000_000, scores[1])}
    assert axes.xaxis.get_major_formatter()(2e6) == "2M"

    (legend,) = results.figure("time").legends
    assert not any("large" in text.get_text() for text in legend.get_texts())


def test_a_row_still_says_that_its_training_diverged(tmp_path):
    trained(tmp_path / "full", "unsteady", 1, facts={"diverged": True})
    results = Results(beside(tmp_path / "run", store(tmp_path / "full", tmp_path / "rows")))
    (caution,) = results.warnings["Training diverged"]
    assert caution.startswith("unsteady (stored)") and "being a number, in 4 of 4 folds (0, 1, 2, 3)" in caution


def test_a_row_without_ranks_gives_its_auc_but_no_test_of_it(nine, tmp_path):
    rows = store(nine[0] / "full", tmp_path / "rows", models=["net8"]) + nine[1][:1]
    results = Results(beside(tmp_path / "run", rows), metric="macro_auc")
    line = results.tables["macro_auc"].frame.set_index("model").loc["net8"]
    assert line.macro_auc == Results(nine[0] / "full").scores(model="net8").macro_auc and pd.isna(line.macro_auc_ci_low)
    assert list(results.comparisons.second) == ["net0 (stored)"]
    (caution,) = results.warnings["Not compared"]
    assert caution.startswith("net8 (stored)")
    with pytest.raises(InputError, match="not the ranks"):
        compare(results.scores(model="Small"), results.scores(model="net8"), "macro_auc")


def test_a_row_whose_ranks_tell_no_fold_keeps_its_auc_and_its_test_of_f1(tmp_path):
    """Every fold of an intra-patient scheme tests every patient."""
    full = [trained(tmp_path / "full", model, skill) for model, skill in (("good", 4), ("poor", 0))]
    for fold in (fold for stored in full for fold in stored.folds()):
        split = {**fold.split(), "test": [f"r{index}" for index in range(12)]}
        (fold.folder / "split.json").write_text(json.dumps(split))
    store(tmp_path / "full", tmp_path / "rows", auc=True)
    rows, runs = (
        [results.scores(model=model) for model in ("good", "poor")]
        for results in (stored_results(tmp_path / "rows"), Results(tmp_path / "full"))
    )
    assert rows[0].macro_auc == runs[0].macro_auc and compare(*rows) == compare(*runs)
    with pytest.raises(InputError, match="not the ranks of each fold's"):
        compare(*rows, "macro_auc")


def test_a_row_names_no_folder_of_its_machine(nine):
    for row in nine[1]:
        for name in ("row.json", "config.yaml"):
            text = (row / name).read_text()
            assert "ecgs" in text and "lovelace" not in text and str(nine[0]) not in text


def test_a_partial_run_shows_the_rows_and_tests_nothing_against_them(nine, tmp_path):
    text = write_report(beside(tmp_path, nine[1][:2], done=1), figures=False)
    assert "net1 (stored)" in text and "Against the stored" not in text
    assert len(RunFolder(tmp_path).experiments()) == 1
