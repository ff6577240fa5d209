"""Thresholds and recalibration: chosen on validation patients alone, and changing no answer that they should not."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score, roc_auc_score, roc_curve

from ecgdl import Study
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.evaluation import CrossDatabase
from ecgdl.evaluation.decisions import choose_thresholds
from ecgdl.evaluation.recalibration import fit_calibration, known_shift
from ecgdl.runs import readout, rescoring
from ecgdl.runs.storage import RunFolder
from tests.hospitals import CLASSES, Levels, experiment, fold_table, has_class, hospital, records, run
from tests.toys import small_experiment

WEIGHTED = {"model": LogisticRegression(C=1e-2), "training": {"class_weights": {"RBBB": 12}}}


@pytest.mark.parametrize("seed", range(20))
def test_thresholds_are_the_points_of_scikit_learns_roc_curve(seed):
    random = np.random.default_rng(seed)
    truth = np.arange(40) < random.integers(1, 30)
    scores = expit(truth + random.normal(size=40)).round(random.integers(1, 4))  # with ties, zeros and ones
    false_rate, sensitivity, _ = roc_curve(truth, scores, drop_intermediate=False)
    level = random.choice([0.51, 0.83, 1])

    def reached(goal):
        answered = scores >= choose_thresholds(scores[:, None], truth[:, None], goal)
        return answered[truth].mean(), answered[~truth].mean()

    first, last = np.flatnonzero(sensitivity >= level)[0], np.flatnonzero(1 - false_rate >= level)[-1]
    assert reached({"sensitivity": level}) == pytest.approx((sensitivity[first], false_rate[first]))
    assert reached({"specificity": level}) == pytest.approx((sensitivity[last], false_rate[last]))


@pytest.mark.parametrize("given", [0.9, {"sensitivity": 90}, {"recall": 0.9}, {"sensitivity": 0.9, "specificity": 0.9}])
def test_a_wrong_goal_is_refused(given):
    with pytest.raises(InputError, match="thresholds"):
        experiment(thresholds=given)


def test_a_config_has_both_keys_and_neither_is_an_axis(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "dataset: synthetic\ntask: form\ntransform: beats1s\nmodel: majority\nThresholds: {Sensitivity: 0.9}\n"
        "external: [svdb, {dataset: {name: wfdb, path: b}, label: Ward B, different_people: yes}]\n"
    )
    (only,) = Study.from_config(tmp_path / "study.yaml").experiments
    assert only.thresholds == {"sensitivity": 0.9}
    assert [(each.label, each.different_people) for each in only.external] == [(None, False), ("Ward B", True)]
    assert only.external[1].dataset.path == tmp_path / "b"
    assert Study.from_config(tmp_path / "study.yaml", ["external=none"]).experiments[0].external == []


@pytest.mark.slow
def test_thresholds_of_a_finished_study_change_without_training_and_change_back(tmp_path, monkeypatch):
    monkeypatch.setattr(readout, "ENOUGH_PATIENTS", 1)
    parts = {"model": Levels(log=str(tmp_path / "fits")), "external": hospital("away", *records("a", 30, seed=1))}
    out, goal = tmp_path / "run", {"sensitivity": 0.9}

    def tables(folder):
        return [fold_table(folder, name).astype(str) for name in ("predictions", "external", "mistakes")]

    run(out, **parts)
    at_best_f1 = tables(out)
    run(out, thresholds=goal, **parts)
    run(tmp_path / "at-once", thresholds=goal, external=parts["external"])
    assert all(map(pd.DataFrame.equals, tables(out), tables(tmp_path / "at-once")))
    val = fold_table(out, "predictions").query("split == 'val'")
    assert all(
        recall_score(has_class(val["label"], name), has_class(val["predicted"], name)) >= 0.9 for name in CLASSES
    )
    assert not tables(out)[0].equals(at_best_f1[0])

    # A run that is killed between two files is made good by the next, whatever that one's goal.
    write = rescoring.write_atomic
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(
            rescoring, "write_atomic", lambda path, text: 1 / 0 if "external" in path.name else write(path, text)
        )
        run(out, thresholds={"specificity": 0.99}, **parts)
    assert "before all its folds had their new thresholds" in RunFolder(out).experiments()[0].suspect
    assert run(out, thresholds=goal, **parts).stored.suspect is None
    assert all(map(pd.DataFrame.equals, tables(out), tables(tmp_path / "at-once")))
    run(out, **parts)
    assert all(map(pd.DataFrame.equals, tables(out), at_best_f1))
    assert (tmp_path / "fits").read_text().count("fit") == 3


@pytest.mark.parametrize("key", ["thresholds", "external"])
@pytest.mark.parametrize("in_ensemble", [False, True])
def test_one_experiment_is_not_given_two_goals_or_two_lists_of_sets(key, in_ensemble):
    value = {"specificity": 0.9} if key == "thresholds" else hospital("away", *records("a", 30, seed=1))
    model = {"name": "ensemble", "of": [Levels(), "majority"]} if in_ensemble else Levels()
    second = experiment(model=model, **{key: value})
    with pytest.raises(InputError, match=f"Levels twice, with different values of `{key}`"):
        Study([experiment(), second]).plan()
    assert len(Study([experiment(**{key: value}), second]).plan()) == 1 + in_ensemble


def test_seeds_of_different_goals_are_never_averaged(tmp_path):
    goal = {"sensitivity": 0.9}
    with pytest.raises(InputError, match="different values of `thresholds`"):
        Study([experiment(seed=0), experiment(seed=1, thresholds=goal)]).plan()
    run(tmp_path, seed=0)
    with pytest.warns(EcgdlWarning, match="other thresholds, and leave the tables: .*seed0"):
        name = run(tmp_path, seed=1, thresholds=goal).name
    assert [each.name for each in RunFolder(tmp_path).experiments()] == [name]
    run(tmp_path, seed=0, thresholds=goal)
    assert len(RunFolder(tmp_path).experiments()) == 2


@pytest.mark.parametrize("kind", ["single", "ensemble", "probe"])
def test_shuffled_test_and_external_labels_change_no_threshold_calibration_or_prediction(tmp_path, kind):
    parts = {**WEIGHTED, "thresholds": {"specificity": 0.8}}
    if kind == "ensemble":
        parts["model"] = {"name": "ensemble", "of": [WEIGHTED["model"], Levels()]}
    elif kind == "probe":
        onnx = pytest.importorskip("onnx")
        levels = onnx.parser.parse_model(
            """<ir_version: 8, opset_import: ["": 17]>
            levels (float[batch, 100, 3] x) => (float[batch, 3] y) { y = ReduceMean<axes=[1], keepdims=0>(x) }"""
        )
        onnx.save(levels, tmp_path / "levels.onnx")
        parts["model"] = {"name": "probe", "encoder": tmp_path / "levels.onnx"}

    def outcome(shuffled):
        sets = []
        for name, seed in (("tested", 1), ("away", 2)):
            signals, labels = records(name, 40, seed)
            order = np.random.default_rng(0).permutation(40) if shuffled else range(40)
            sets.append(
                hospital(name, signals, dict(zip(labels, [list(labels.values())[i] for i in order], strict=True)))
            )
        out = tmp_path / str(shuffled)
        scores = run(out, evaluation=CrossDatabase(sets[0]), external=sets[1], **parts)
        facts, rows = (
            scores.stored.folds()[0].info(),
            pd.concat(fold_table(out, name) for name in ("predictions", "external")),
        )
        return (
            facts["thresholds"],
            facts["recalibrated_members" if kind == "ensemble" else "calibration"],
            rows.drop(columns="label").astype(str).values.tolist(),
            list(rows["label"]),
        )

    as_given, shuffled = outcome(False), outcome(True)
    assert as_given[:3] == shuffled[:3]
    assert as_given[3] != shuffled[3]


@pytest.mark.parametrize("multi_label", [True, False])
def test_recalibration_mends_the_probabilities_and_keeps_answers_auc_and_hash(tmp_path, monkeypatch, multi_label):
    def study():
        if multi_label:
            return experiment(**WEIGHTED)
        return small_experiment(classifier=LogisticRegression(C=1e-3), training={"class_weights": "balanced"})

    scores = study().run(tmp_path / "with", jobs=0, report=False)
    monkeypatch.setattr(readout.Recalibration, "of", lambda *_: None)
    plain = study().run(tmp_path / "without", jobs=0, report=False)
    rows, raw = (pd.concat(fold.predictions("test") for fold in each.stored.folds()) for each in (scores, plain))

    assert (scores.name, scores.macro_auc, scores.macro_auc_ci_low) == (
        plain.name,
        plain.macro_auc,
        plain.macro_auc_ci_low,
    )
    assert list(rows["predicted"]) == list(raw["predicted"])
    rare = "RBBB" if multi_label else "VEB"
    assert list(rows[f"raw_{rare}"]) == list(raw[f"p_{rare}"])
    observed = has_class(rows["label"], rare).sum()
    assert abs(np.log(observed / rows[f"p_{rare}"].sum())) < 0.5 * abs(np.log(observed / raw[f"p_{rare}"].sum()))
    if not multi_label:
        np.testing.assert_allclose(rows.filter(regex="^p_").sum(axis=1), 1, atol=1e-5)


def test_plain_training_with_few_validation_patients_is_left_as_it_is(tmp_path):
    run(tmp_path)
    assert "calibration" not in RunFolder(tmp_path).experiments()[0].folds()[0].info()
    assert "raw_AF" not in fold_table(tmp_path, "predictions")


def test_many_patients_give_the_logistic_regression_of_scikit_learn():
    random = np.random.default_rng(0)
    true_logits = random.normal(-1, 1.5, (20_000, 2))
    truth, outputs = random.random(true_logits.shape) < expit(true_logits), expit(true_logits * [2, 0.7] + [1, -1])
    fitted = fit_calibration(outputs, truth, len(truth), truth.mean(axis=0), [np.zeros(2)], multi_label=True)
    for index in range(2):
        regression = LogisticRegression(C=1e9).fit(logit(outputs[:, [index]]), truth[:, index])
        expected = regression.coef_.item(), regression.intercept_.item()
        assert (fitted.slope[index], fitted.intercept[index]) == pytest.approx(expected, abs=0.01)
        assert roc_auc_score(truth[:, index], fitted.apply(outputs, True)[:, index]) == pytest.approx(
            roc_auc_score(truth[:, index], outputs[:, index])
        )


def test_with_no_evidence_the_known_shift_alone_is_undone():
    natural, trained = np.array([0.9, 0.08, 0.02]), np.full(3, 1 / 3)
    shift = known_shift(natural, trained, multi_label=False)
    fitted = fit_calibration(np.empty((0, 3)), np.empty((0, 3), bool), 0, natural, [shift], multi_label=False)
    # 0.2 x 0.9, 0.5 x 0.08 and 0.3 x 0.02, over their sum of 0.226.
    assert fitted.apply(np.array([0.2, 0.5, 0.3]), False) == pytest.approx([0.7965, 0.1770, 0.0265], abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_three_patients_who_lack_a_class_do_little_harm(seed):
    random, natural = np.random.default_rng(seed), np.array([0.85, 0.1, 0.05])

    def beats(shares):
        truth = np.eye(3, dtype=bool)[random.choice(3, 6000, p=shares)]
        return softmax(
            2 * (2 * truth + random.normal(size=truth.shape)), axis=1
        ), truth  # as if trained on equal shares

    shift = known_shift(natural, np.full(3, 1 / 3), multi_label=False)
    fitted = fit_calibration(*beats([0.7, 0.3, 0]), 3, natural, [shift], multi_label=False)
    outputs, truth = beats(natural)
    assert truth.sum(axis=0) / fitted.apply(outputs, False).sum(axis=0) == pytest.approx(1, abs=0.2)
    assert truth[:, 2].sum() / outputs[:, 2].sum() < 0.6
