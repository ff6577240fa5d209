import numpy as np
import pytest
from sklearn.metrics import f1_score

from ecgdl.errors import InputError
from ecgdl.report import Results
from tests.report.fake_runs import add, predictions


def test_a_sound_study_has_no_warning(tmp_path):
    add(tmp_path, predictions(patients=40))
    add(tmp_path, predictions(patients=40, skill=None), model="majority")
    assert Results(tmp_path).warnings == {}


def test_each_warning_names_its_cause(tmp_path):
    rows = predictions(patients=40)
    rows.loc[(rows["label"] == "SVEB") & (rows["patient"] != "r7"), "label"] = "N"
    data = {
        "synthetic": True,
    }
    add(tmp_path, rows, data=data, notes=["Lead V5 is flat."])
    add(tmp_path, rows.assign(predicted="N"), model="rtacnn", settings={"training": {"epochs": 3}})
    add(tmp_path, rows, evaluation="intra-patient", done=1).set_error("Out of memory\nTraceback")
    warnings = {heading: " ".join(items) for heading, items in Results(tmp_path).warnings.items()}
    expected = {
        "Partial run": "failed, partial: 1 of 3 folds. The cause: Out of memory",
        "Synthetic data": "clinic is generated",
        "Optimistic scheme": "intra-patient",
        "Unequal settings": "differ in epochs",
        "Few patients": "only 1 test patient has SVEB (r7)",
        "Classes never answered": "rtacnn on beats0.72s",
        "Notes from the run": "Lead V5 is flat.",
    }
    assert list(warnings) == list(expected)
    for heading, words in expected.items():
        assert words in warnings[heading]


def test_a_model_that_changes_between_columns_is_pointed_out(tmp_path):
    add(tmp_path, settings={"model": {"fs": 100}})
    add(tmp_path, transform="beats2.4s")
    assert (
        "cnn is not the same in all its experiments: they differ in fs."
        in Results(tmp_path).warnings["Unequal settings"]
    )


def test_results_of_different_code_are_pointed_out_and_not_paired(tmp_path):
    for folder, codes in (("same", "aa"), ("edited", "ab")):
        add(tmp_path / folder, model_code=codes[0])
        add(tmp_path / folder, model_code=codes[1], settings={"training": {"keep": None}}, evaluation="intra-patient")
    same, edited = Results(tmp_path / "same"), Results(tmp_path / "edited")
    assert "inter_vs_intra" in same.tables and "Unequal settings" not in same.warnings
    assert "inter_vs_intra" not in edited.tables and "differ in code" in edited.warnings["Unequal settings"][0]


def test_every_form_of_every_table_marks_partial_and_optimistic_scores(tmp_path):
    add(tmp_path)
    add(tmp_path, evaluation="intra-patient", done=2)
    results = Results(tmp_path)
    marked = [table for name, table in results.tables.items() if not name.endswith("inter-patient")]
    assert len(marked) == 5
    for text in [str(results), *(content for table in marked for content in table.files().values())]:
        assert "partial" in text and "optimistic" in text
    assert results.summary["status"].tolist() == ["complete", "partial"]


def test_the_best_complete_score_of_a_column_is_bold(tmp_path):
    add(tmp_path, skill=0)
    add(tmp_path, skill=3, model="resnet")
    add(tmp_path, skill=30, model="rtacnn", done=1)
    results = Results(tmp_path)
    table, best = results.tables["grid_clinic_form_inter-patient"], results.scores(model="resnet")
    cell = f"{best.macro_f1_pooled:.3f} ({best.ci_low:.3f} to {best.ci_high:.3f})"
    assert f"| resnet | **{cell}** |" in table.markdown()
    assert table.latex().count(r"\textbf") == 1


def test_replaced_experiments_show_only_on_request_and_apart(tmp_path):
    add(tmp_path, settings={"training": {"epochs": 3}})
    add(tmp_path)
    assert len(Results(tmp_path).summary) == 1
    grid = Results(tmp_path, everything=True).tables["grid_clinic_form_inter-patient"]
    assert grid.frame["model"].tolist() == ["cnn (epochs=100)", "cnn (epochs=3)"]


def test_challenge_scores_are_in_the_summary_and_the_printed_table(tmp_path):
    classes = ("SINUS", "AF", "OTHR", "NOISE")
    add(tmp_path, predictions(classes, patients=90, items=1), classes=classes, unit="recording")
    results = Results(tmp_path)
    expected = results.scores().per_class["f1"][:3].mean()
    assert results.summary["cinc2017_score"][0] == pytest.approx(expected)
    assert f"{expected:.3f}" in str(results).partition("cinc2017_score")[2]


def test_the_methods_follow_the_manifests(tmp_path):
    add(tmp_path, folds=4, seed=7)
    add(tmp_path, folds=4, seed=7, model="resnet", settings={"training": {"max_segments_per_epoch": 5000}})
    methods = Results(tmp_path).methods
    for words in (
        "12 records of 12 patients from Clinic ECGs [1]",
        "4-fold inter-patient",
        "The seed was 7",
        "resnet [3]",
    ):
        assert words in methods.text
    assert "at most 5,000 segments" in methods.text.partition("For resnet,")[2]
    assert "at most 5,000" not in methods.text.partition("For resnet,")[0]
    assert methods.references[0] == "The clinic (2020). Licence: CC0."
    assert methods.references[2] == "The authors of resnet (2019)."


def test_an_unclear_choice_of_experiment_is_refused(tmp_path):
    add(tmp_path)
    add(tmp_path, model="resnet")
    results = Results(tmp_path)
    with pytest.raises(InputError, match="Also give: model"):
        results.scores()
    with pytest.raises(InputError, match="Did you mean 'resnet'"):
        results.scores(model="resent")
    with pytest.raises(InputError, match="Nothing is stored"):
        results.figure("importances", model="cnn")


def test_a_sweep_is_warned_of_and_worded_briefly(tmp_path):
    for epochs in range(1, 10):
        add(tmp_path, folds=2, settings={"training": {"epochs": epochs}})
    results = Results(tmp_path, everything=True)
    assert "scored in 9 variants" in results.warnings["Several variants tried"][0]
    assert results.methods.text.count("Adam") == 1 and "differ in epochs" in results.methods.text


def test_the_methods_say_how_many_patients_a_holdout_used(tmp_path):
    add(tmp_path, evaluation="holdout")
    assert "holdout split (4 patients for training, 4 for validation and 4 for test)" in Results(tmp_path).methods.text


def test_the_validation_score_and_the_parameters_are_in_the_summary_and_the_table(tmp_path):
    # With two of three folds done, the validation patients are not the test patients.
    stored = add(tmp_path, done=2, facts={"parameters": 12_345})
    add(tmp_path, model="majority", skill=None)
    parts = [fold.predictions("val") for fold in stored.folds()]
    expected = np.mean([f1_score(part["label"], part["predicted"], average="macro") for part in parts])
    results = Results(tmp_path)
    row = results.summary.iloc[0]
    assert row["val_macro_f1"] == pytest.approx(expected) and row["macro_f1"] != pytest.approx(expected)
    assert results.summary[["parameters"]].to_csv(lineterminator="\n") == ",parameters\n0,12345\n1,\n"
    table = results.tables["macro_f1"]
    for text in (str(results), table.markdown(), table.latex()):
        assert f"{expected:.3f}" in text and "12,345" in text
    assert "Choose settings by it" in str(results)


def test_compilation_is_charged_to_no_model(tmp_path):
    warm = {"train_s": 2.0, "compile_s": 0.0}
    add(tmp_path, times=[{"train_s": 62.0, "compile_s": 60.0}, {"train_s": 52.0, "compile_s": 50.0}, warm])
    add(tmp_path, times=[warm] * 3, model="resnet")
    results = Results(tmp_path)
    assert results.summary[["train_s", "compile_s"]].to_numpy().tolist() == [[6, 110], [6, 0]]
    (axes,) = results.figure("time").axes
    assert {x for line in axes.lines for x in line.get_xdata()} == {2} and "without compilation" in axes.get_xlabel()


def test_times_that_include_compilation_say_so(tmp_path):
    add(tmp_path, times=[{"train_s": 62.0}, {"train_s": 2.0}, {"train_s": 2.0}])
    results = Results(tmp_path)
    assert results.summary["train_s"][0] == 66 and np.isnan(results.summary["compile_s"][0])
    (axes,) = results.figure("time").axes
    assert axes.lines[0].get_xdata()[0] == 2 and "may include compilation" in axes.get_xlabel()
