"""The pooled score is the one headline. The mean over folds stands only beside the ECGDL paper's figures."""

import numpy as np
import pytest
from sklearn.metrics import f1_score

from ecgdl.report import Results, write_report
from tests.report.fake_runs import add, predictions
from tests.report.test_published import as_in_the_paper


def scored(folder, skill, **parts):
    """Store an experiment whose first fold lacks SVEB, and give its pooled score and its mean over folds."""
    rows = predictions(patients=20, skill=skill)
    rows = rows[(rows["label"] != "SVEB") | (rows["patient"].cat.codes % parts.get("folds", 3) > 0)]
    tests = [fold.predictions("test") for fold in add(folder, rows, **parts).folds()]
    by_fold = [f1_score(test["label"], test["predicted"], average="macro") for test in tests]
    return f1_score(rows["label"], rows["predicted"], average="macro"), np.mean(by_fold)


def test_people_are_shown_the_pooled_score_alone(tmp_path, quick_figures):
    inter, inter_mean = scored(tmp_path, 2)
    intra, intra_mean = scored(tmp_path, 4, evaluation="intra-patient")
    results = Results(tmp_path)
    tables, scores = results.tables, results.scores(evaluation="inter-patient")
    write_report(tmp_path)
    assert f"{inter:.3f}" != f"{inter_mean:.3f}"

    for name in ("macro_f1", "grid_clinic_form_inter-patient", "inter_vs_intra"):
        table = tables[name]
        # Here each fold validates another, so that column holds the same mean.
        shown = [cell for row in table.rows for cell, key in zip(row, table.header, strict=True) if key != "Validation"]
        assert f"{inter:.3f} (" in str(shown) and f"{inter_mean:.3f}" not in str(shown), name
    assert tables["inter_vs_intra"].rows[0][-1].text == f"{intra - inter:.3f}"
    assert f"{inter:.3f}" in repr(scores) and f"{inter_mean:.3f}" not in repr(scores)
    for text in (str(results), results._repr_html_(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "±" not in text and "mean over" not in text

    # The columns of the CSV files mean what they did.
    assert results.summary["macro_f1"][0] == tables["macro_f1"].frame["macro_f1"][0] == pytest.approx(inter_mean)
    grid, schemes = tables["grid_clinic_form_inter-patient"].frame, tables["inter_vs_intra"].frame
    assert grid.loc[0, ["beats0.72s", "beats0.72s_pooled"]].tolist() == pytest.approx([inter_mean, inter])
    assert schemes.loc[0, ["gap", "gap_pooled"]].tolist() == pytest.approx([intra_mean - inter_mean, intra - inter])


def test_the_mean_over_folds_stands_beside_a_published_figure_and_is_never_bold(tmp_path):
    _, mean = scored(tmp_path, 3, **as_in_the_paper())
    scored(tmp_path, 1, **as_in_the_paper(model="Mine"))
    results = Results(tmp_path)
    for name in ("macro_f1", "grid_mitdb_form_inter-patient"):
        (*_, ours, theirs), (*_, none, _) = results.tables[name].rows
        assert ours.text.startswith(f"{mean:.3f} ±") and theirs.text == "0.490" and not ours.best
        assert none.text == "\N{EN DASH}"
    ticks = [line for line in results.figure("models").axes[0].lines if line.get_marker() == "|"]
    assert [line.get_xdata()[0] for line in ticks] == pytest.approx([mean])
