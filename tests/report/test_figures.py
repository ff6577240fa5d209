import matplotlib
import numpy as np
import pytest

from ecgdl.report import Results
from ecgdl.report.figures.catalogue import DETAILS, OVERVIEWS
from tests.report.fake_runs import add, predictions

LONG = "A very long name, as a laboratory might well give to something of its own"
CLASSES = [f"{index} {LONG}" for index in range(9)]
NEED_MORE = ("stress", "external", "differences", "subgroups", "calibration")  # a real run, or finished models


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    rows = predictions(CLASSES, items=400, record=LONG)
    facts = {"importances": {LONG: 0.7, "_rate": 0.3}}
    add(folder, rows, classes=CLASSES, dataset=LONG, model=LONG, facts=facts, done=2)
    add(folder, rows, classes=CLASSES, dataset=LONG, transform=LONG)
    add(folder, rows.assign(predicted=CLASSES[0]), classes=CLASSES, dataset=LONG, model="majority")
    return Results(folder)


@pytest.mark.parametrize("kind", [kind for kind in (*OVERVIEWS, *DETAILS) if kind not in NEED_MORE])
@pytest.mark.filterwarnings("error::UserWarning")
def test_no_label_is_clipped_and_a_partial_score_says_so(results, kind):
    figure = results.figure(kind, **({"model": LONG} if kind in DETAILS else {}))
    figure.draw_without_rendering()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert drawn.x0 >= 0 and drawn.y0 >= 0 and drawn.x1 <= width and drawn.y1 <= height
    assert any("partial" in text.get_text() for text in figure.findobj(matplotlib.text.Text))


def test_the_dots_intervals_and_baseline_are_the_scores(results):
    lines = [np.ravel(line.get_xdata()).tolist() for line in results.figure("models").axes[0].lines]
    cnn, majority = results.scores(model="cnn"), results.scores(model="majority")
    for expected in ([cnn.macro_f1_pooled], [cnn.ci_low, cnn.ci_high], [majority.macro_f1_pooled] * 2):
        assert expected in lines


def test_drawing_neither_follows_nor_changes_the_users_settings(results):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        figure = results.figure("learning", model="cnn")
        assert matplotlib.rcParams["font.size"] == 30
    assert not any(text.get_usetex() for text in figure.texts)


def test_a_multi_label_task_of_many_patients_is_drawn(tmp_path):
    rows = predictions(patients=90, items=1)
    rows.loc[::4, "label"], rows.loc[::5, "predicted"] = "N|VEB", ""
    add(tmp_path, rows, multi_label=True, unit="recording")
    results = Results(tmp_path)
    found = (rows["label"].str.contains("N") & (rows["predicted"] == "N")).sum()
    assert results.figure("confusion").axes[0].texts[0].get_text().startswith(f"{found}\n")
    assert sum(bar.get_height() for bar in results.figure("patients").axes[0].patches) == 90
