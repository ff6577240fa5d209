import pytest

from ecgdl.report import Results
from ecgdl.report.methods import Methods
from ecgdl.runs.old_manifests import upgraded
from tests.report.fake_runs import add, manifest

OWN_FIT = {"model": "MyNet", "model_code": "abc", "about": {"own_fit": True}}
TREES = {"trees": 40, "depth": 3, "learning_rate": 0.2, "patience": 7}


def methods(folder):
    return Results(folder).methods.text


def test_a_fit_of_the_users_own_is_not_described_as_ours(tmp_path):
    add(tmp_path, settings={"training": {"epochs": 3}}, **OWN_FIT)
    assert "Adam" not in methods(tmp_path) and "early stopping" not in methods(tmp_path)
    assert "The fitting of MyNet was done by custom code" in methods(tmp_path)
    add(tmp_path)
    assert "For cnn, networks were trained by Adam" in methods(tmp_path)
    assert "Unequal settings" not in Results(tmp_path).warnings


def test_where_the_manifest_does_not_tell_the_folds_show_who_fitted_a_network(tmp_path):
    add(tmp_path / "ours", model="MyNet", model_code="abc")
    assert "Adam" in methods(tmp_path / "ours")
    add(tmp_path / "own", model="MyNet", model_code="abc", times=[{"model": {}}] * 3)
    assert "Adam" not in methods(tmp_path / "own")


def test_xgboost_is_described_by_its_own_settings(tmp_path):
    add(tmp_path, model="xgboost", settings={"model": TREES, "training": {"class_weights": "sqrt"}})
    text = methods(tmp_path)
    for words in ("depth 3", "age and sex", "rate of 0.2", "class weights (sqrt)", "40 rounds", "not fallen for 7"):
        assert words in text
    assert "Adam" not in text and "epoch" not in text
    add(tmp_path)
    assert "differ in class_weights" in Results(tmp_path).warnings["Unequal settings"][0]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"model": "MyNet", "about": {"looks_ahead": True}}, True),
        ({"model": "contextnet"}, True),
        ({"model": "MyNet", "facts": {"simulated_beats": 0}}, True),
        ({"model": "cnn"}, False),
    ],
)
def test_a_model_with_context_is_said_to_look_ahead(tmp_path, given, expected):
    add(tmp_path, **given)
    assert (f"{given['model']} looks ahead" in methods(tmp_path)) == expected


@pytest.mark.parametrize(
    "pattern",
    [
        "/home/jane doe/secret/{}",
        "/home/the secret folder of our whole lab/{}",
        "C:\\Users\\jane doe\\secret\\{}",
        "c:/secret/{}",
        "\\\\server\\secret\\models\\{}",
        "~/secret/{}",
        "file:///secret/{}",
        "Loader(path='/home/jane/secret/{}')",
    ],
)
def test_no_absolute_path_is_shown(tmp_path, pattern):
    for name in ("first.h5", "second.h5"):
        path = pattern.format(name)
        step = {"name": "mine", "files": [{"taps": path}]}
        add(tmp_path, settings={"model": {"weights": path}, "preprocess": [step], "dataset": {"path": path}})
    results = Results(tmp_path, everything=True)
    files = [content for table in results.tables.values() for content in table.files().values()]
    for text in (results.methods.text, str(results), results.summary.to_csv(), *files):
        assert "secret" not in text and "jane" not in text
        assert "first.h5" in text


def test_slashes_that_are_no_path_stay(tmp_path):
    citation = "Doe J. https://doi.org/10.1/a/b, doi:10.1/c/d"
    add(tmp_path, settings={"model": {"widths": [8, 16, 32], "file": "models/a.h5"}}, about={"citation": citation})
    assert "widths: 8/16/32, file: models/a.h5" in methods(tmp_path)
    assert citation in Results(tmp_path).methods.references


def test_the_paper_of_both_a_database_and_a_model_is_cited_once(tmp_path):
    add(tmp_path, about={"citation": "The clinic (2020)."})
    assert "Clinic ECGs [1]" in methods(tmp_path) and "cnn [1]" in methods(tmp_path)
    assert Results(tmp_path).methods.references[:-1] == ["The clinic (2020). Licence: CC0."]


def test_a_paper_keeps_its_licence_whichever_of_model_and_database_is_cited_first():
    of_model, of_database = "The clinic (2020).", "The clinic (2020). Licence: CC0."
    for order in ((of_model, of_database), (of_database, of_model)):
        cited = Methods()
        assert [cited._cite(citation) for citation in order] == [" [1]", " [1]"]
        assert cited.references == [of_database]


def test_a_precision_of_the_users_choice_is_said(tmp_path):
    add(tmp_path, about={"dtype_policy": "mixed_float16"})
    assert "at 360 Hz in mixed_float16 precision" in methods(tmp_path)


def test_tuned_thresholds_and_split_recordings_are_said(tmp_path):
    add(tmp_path, multi_label=True, unit="recording", evaluation="intra-patient")
    assert "threshold was chosen" in methods(tmp_path) and "splits recordings and not" in methods(tmp_path)


def test_a_customary_holdout_is_marked_wherever_its_scores_are(tmp_path):
    note = "The holdout split puts one person on both sides: records 201, 202."
    add(tmp_path, evaluation="holdout", notes=[note])
    results = Results(tmp_path)
    assert results.warnings["Optimistic scheme"] == [note] and str(results).count(note) == 1
    files = [content for table in results.tables.values() for content in table.files().values()]
    assert all("person on both sides" in text for text in [results.methods.text, *files])


def test_the_methods_name_the_lead_of_each_database(tmp_path):
    source = {"title": None, "licence": None, "citation": None}
    datasets = [{**source, "name": "here", "leads": ["I"]}, {**source, "name": "there", "leads": ["V1"]}]
    today = upgraded(manifest(), [])
    data = {**today["data"], "datasets": datasets}
    add(tmp_path, evaluation="cross-database", data=data, about=today["model"], own_code=False, model_code=None)
    assert "(trained on lead I, and tested on lead V1 of the last database)" in Results(tmp_path).methods.text
