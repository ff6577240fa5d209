"""The manual's notebook, run in a real Jupyter kernel; and what the report's objects give a notebook to show."""

import base64

import pytest

from ecgdl.experiment import StudyResult
from ecgdl.report import Results, compare
from tests.doc_blocks import ROOT, blocks
from tests.report.fake_runs import add

NETWORK, RUN, *LOOKS = blocks("docs/python.md#notebooks", "python")
FOLDS = "print(sorted((str(p), p.stat().st_mtime_ns) for p in run.folder.glob('*/*Small*/fold-*/fold.json')))"
CELLS = {
    "no widgets": "import sys; sys.modules['ipywidgets'] = None",
    "network": NETWORK,
    "run": RUN,
    **dict(zip(("scores", "comparison", "figure"), LOOKS, strict=True)),
    "folds": FOLDS,
    "same network": NETWORK.replace("return", "# a comment\n        return"),
    "run again": RUN,
    "folds again": FOLDS,
    "edited network": NETWORK.replace("Conv1D(8", "Conv1D(4"),
    "edited run": RUN,
}


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    """The outputs of each cell, and under "updates" every text that was drawn in the place of an earlier one."""
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    folder, updates = tmp_path_factory.mktemp("notebook"), []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, cell, index):
            if message["msg_type"] == "update_display_data":
                updates.append(message["content"]["data"]["text/html"])
            return super().process_message(message, cell, index)

    document = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in CELLS.values()])
    with pytest.MonkeyPatch.context() as patch:
        # So that no kernel, profile or start-up file of the user's is used.
        for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
            patch.setenv(name, str(folder / name))
        patch.setenv("PYTHONPATH", str(ROOT))
        Client(document, timeout=600, resources={"metadata": {"path": str(folder)}}).execute()
    nbformat.write(document, folder / "executed.ipynb")
    return {name: cell.outputs for name, cell in zip(CELLS, document.cells, strict=True)} | {"updates": updates}


def shown(outputs):
    return outputs[-1]["data"]["text/html"]


def test_a_run_shows_one_bar_and_then_its_table(notebook):
    assert [output["output_type"] for output in notebook["run"]] == ["display_data", "execute_result"]
    assert notebook["run"][0]["data"]["text/html"] == ""
    assert any("folds" in html and "Small" in html for html in notebook["updates"])
    assert max(html.count("<progress") for html in notebook["updates"]) == 1
    assert "<table" in shown(notebook["run"]) and "Caution: Synthetic data" in shown(notebook["run"])


def test_scores_comparisons_and_figures_show_themselves(notebook):
    assert shown(notebook["scores"]).count("<table") == 2 and "Caution: Few patients" in shown(notebook["scores"])
    assert "majority" in shown(notebook["comparison"])
    (figure,) = notebook["figure"]
    assert base64.b64decode(figure["data"]["image/png"]).startswith(b"\x89PNG")


def test_a_network_in_a_cell_resumes_and_is_new_once_it_is_edited(notebook):
    assert "fold-00" in notebook["folds"][0]["text"] and notebook["folds again"] == notebook["folds"]
    assert "variants" not in shown(notebook["run again"])
    assert "Small was scored in 2 variants" in shown(notebook["edited run"])


def test_a_users_names_stay_text(tmp_path):
    name = "<img src=x onerror=alert(1)>$a$"
    add(tmp_path, model=name, dataset=name)
    add(tmp_path, dataset=name)
    results = Results(tmp_path)
    scores = results.scores(model=name)
    finished = StudyResult(tmp_path, [], {name: name}, str(results))
    outdated = StudyResult(tmp_path, [], {}, name)
    test = compare(scores, results.scores(model="cnn"))
    for value in (results, scores, finished, outdated, test, results.methods, *results.tables.values()):
        html = value._repr_html_()
        assert "<img" not in html and "&lt;img src=x" in html and "mathjax_ignore" in html


def test_a_run_does_not_show_the_results_of_a_later_one(tmp_path):
    add(tmp_path, done=1)
    results = Results(tmp_path)
    run = StudyResult(tmp_path, [], {"first": "No memory."}, str(results))
    assert "<table" in run._repr_html_() and "first: No memory." in run._repr_html_()
    assert "Caution: Partial run" in results.scores()._repr_html_()
    add(tmp_path, model="later")
    assert "later" not in run._repr_html_() and "has changed since" in run._repr_html_()
