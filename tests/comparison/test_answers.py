"""Segments and folds go out, and predictions made elsewhere come back."""

import numpy as np
import pandas as pd
import pytest

from ecgdl import InputError, Study
from ecgdl.models import Answers
from ecgdl.report import compare
from tests.cli.test_run import run

INLINE = {"jobs": 0, "report": False}
BEATS = "dataset: {name: synthetic, patients: 6, duration_s: 30, fs: 100}\ntask: form\ntransform: beats0.72s\n"
RECORDINGS = (
    "dataset: {name: synthetic, patients: 18, level: recording, fs: 100}\ntask: {name: form, multi_label: true}\n"
)
STUDIES = {
    "beats": BEATS,
    "detected": BEATS.replace("beats0.72s", "{name: beats0.72s, peaks: detected}"),
    "recordings": RECORDINGS + "transform: windows5s\n",
}
REST = "model: {name: sklearn, estimator: GaussianNB}\nevaluation: {name: inter-patient, folds: 3}\n"


def exported(folder, study):
    """A config, its model's scores, and that model's predictions as a table of answers."""
    from ecgdl.runs.export import write_folds

    (folder / "study.yaml").write_text(STUDIES[study] + REST)
    loaded = Study.from_config(folder / "study.yaml")
    (scores,) = loaded.run(folder / "run", **INLINE).scores()
    write_folds(loaded.plan()[0], folder / "folds")
    rows = pd.concat([fold.predictions().assign(fold=fold.index) for fold in scores.stored.folds()])
    segments = pd.read_parquet(folder / "folds/segments.parquet")[["id", "record", "start_s"]]
    rows = rows.astype({"record": str}).merge(segments)
    return folder / "study.yaml", scores, rows[["id", "fold", "split", "p_N", "p_SVEB", "p_VEB"]]


@pytest.fixture(scope="module")
def beats(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("answers"), "beats")


def with_answers(config, path):
    (experiment,) = Study.from_config(config, [f"model={{name: answers, path: '{path}'}}"]).experiments
    return experiment


@pytest.mark.parametrize("study", STUDIES)
def test_a_models_own_predictions_give_its_scores_exactly(study, tmp_path):
    config, scores, rows = exported(tmp_path, study)
    rows.sample(frac=1, random_state=0).to_csv(tmp_path / "answers.csv", index=False)
    answered = with_answers(config, tmp_path / "answers.csv").run(tmp_path / "run", **INLINE)
    pd.testing.assert_frame_equal(answered.long().drop(columns="experiment"), scores.long().drop(columns="experiment"))
    assert (answered.ci_low, compare(answered, scores).difference) == (scores.ci_low, 0)


def test_the_files_hold_the_segments_that_a_network_gets(capsys, tmp_path):
    (tmp_path / "study.yaml").write_text(
        BEATS + "model: [cnn, {name: answers, path: later.csv}]\nevaluation: holdout\n"
    )
    arguments = ["folds", tmp_path / "study.yaml", "--out", tmp_path / "out", "--set", "evaluation.test=[s000]"]
    assert run(capsys, *arguments)[0] == run(capsys, *arguments, "--fs", 50)[0] == 0
    segments, folds = (pd.read_parquet(tmp_path / f"out/{name}.parquet") for name in ("segments", "folds"))
    assert list(segments) == ["id", "record", "patient", "start_s", "label"] and list(folds) == ["id", "fold", "split"]
    assert set(folds.merge(segments).query("split == 'test'").patient) == {"s000"} and folds.id.is_unique
    settings = ["model={name: cnn, fs: 50}", "evaluation.test=[s000]"]
    (plan,) = Study.from_config(tmp_path / "study.yaml", settings).plan()
    examples = plan.part(segments.id.to_numpy()).examples
    np.testing.assert_array_equal(np.load(tmp_path / "out/signals.npy"), examples.inputs.batch(slice(None)))
    assert segments.label.tolist() == [plan.task.classes[index] for index in examples.labels]

    status, _, err = run(capsys, *arguments, "--set", "transform=[beats1s, beats2s]")
    assert status == 2 and "differ in transform" in err
    (tmp_path / "out/about.json").unlink()
    assert "would be overwritten" in run(capsys, *arguments)[2]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda rows, path: rows.to_csv(path, sep=";", decimal=",", encoding="utf-16")),
        (
            "a.csv",
            lambda rows, path: path.write_text("My model\n\n" + rows.rename(columns=str.upper).to_csv() + ",,\n"),
        ),
        ("a.csv", lambda rows, path: rows.astype({"id": float}).iloc[::-1, ::-1].to_csv(path, sep="\t")),
        ("a.xlsx", lambda rows, path: rows.to_excel(path)),
        ("a.parquet", lambda rows, path: rows.to_parquet(path)),
    ],
)
def test_the_same_answers_in_any_form_are_one_experiment(beats, tmp_path, name, write):
    config, _, rows = beats
    rows.to_csv(tmp_path / "plain.csv", index=False)
    write(rows, tmp_path / name)
    assert with_answers(config, tmp_path / name).plan().name == with_answers(config, tmp_path / "plain.csv").plan().name


def test_validation_rows_are_optional_and_other_numbers_are_another_experiment(beats, tmp_path):
    config, scores, rows = beats
    rows = rows.query("split == 'test'")
    rows.to_csv(tmp_path / "a.csv")
    answered = with_answers(config, tmp_path / "a.csv").run(tmp_path / "run", **INLINE)
    assert answered.macro_f1 == scores.macro_f1 and np.isnan(answered.val_macro_f1)
    rows.rename(columns={"p_N": "p_VEB", "p_VEB": "p_N"}).to_csv(tmp_path / "a.csv")
    assert with_answers(config, tmp_path / "a.csv").run(tmp_path / "run", **INLINE).macro_f1 < scores.macro_f1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.query("not (split == 'test' and id == 5)"), r"missing 1 test rows of fold \d: the ids 5\."),
        (lambda rows: rows.query("not (split == 'val' and id == 5)"), "Give all validation rows, or none"),
        (lambda rows: pd.concat([rows, rows.query("id == 5")]), r"doubled rows: id 5 in fold \d \(line"),
        (lambda rows: rows.replace({"id": {5: 99999}}), "unknown ids: id 99999 in fold"),
        (lambda rows: rows.replace({"id": {5: -5}}), "the id '-5' is unknown"),
        (lambda rows: rows.assign(fold=rows.fold + 1), "wrong fold: id .* Folds run from 0 to 2"),
        (lambda rows: rows.query("split == 'test'").assign(fold=lambda r: (r.fold + 1) % 3), "wrong fold"),
        (lambda rows: rows.query("split == 'test'").assign(fold=lambda r: (r.fold + 2) % 3), "wrong fold"),
        (lambda rows: rows.assign(p_N=rows.p_N * 9 - 4), "If they are logits.*For example: id"),
        (lambda rows: rows.assign(p_N=1.0), "must sum to 1.*For example: id"),
        (lambda rows: rows.assign(p_N=rows.p_N.where(rows.id != 5)), "lacks a probability for id 5"),
        (lambda rows: rows.drop(columns="p_VEB"), "no column named p_VEB"),
        (lambda rows: rows.assign(p_F=0), "has p_F, but the task's classes"),
        (lambda rows: rows[:0], "has no rows"),
    ],
)
def test_faults_are_refused_with_examples(beats, tmp_path, change, message):
    config, _, rows = beats
    change(rows).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=message):
        with_answers(config, tmp_path / "a.csv").plan()


def test_a_label_names_the_row():
    assert Answers("a.csv", label="Transformer").name == "Transformer"


def test_one_table_cannot_answer_for_two_preparations(beats, tmp_path):
    config, _, rows = beats
    rows.to_csv(tmp_path / "answers.csv", index=False)
    settings = [f"model={{name: answers, path: '{tmp_path / 'answers.csv'}'}}", "preprocess=[[], [bandpass]]"]
    with pytest.raises(InputError, match="differ in preprocess"):
        Study.from_config(config, settings).plan()
