"""An ensemble is the mean of its members, each of which is trained once and on the ensemble's folds."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from ecgdl import InputError, Study
from ecgdl.datasets import Synthetic
from ecgdl.evaluation import InterPatientCV
from ecgdl.models.classifiers.ensemble import Ensemble
from ecgdl.report import Results
from ecgdl.runs.storage import RunFolder
from tests.toys import Centroids, Raises, small_experiment

INLINE = {"jobs": 0, "report": False}
DATA = {"dataset": Synthetic(patients=6, duration_s=30, fs=100), "task": "form", "transform": "beats0.72s"}
FOLDS = InterPatientCV(folds=3)


def members_of(folder, ensemble):
    return [RunFolder(folder).experiment(each["experiment"]) for each in ensemble.manifest["model"]["members"]]


def probabilities(rows):
    return rows.filter(regex="^p_").to_numpy()


def test_the_mean_of_listed_members_also_on_an_external_set_that_is_added_later(tmp_path):
    models = [Centroids(), LogisticRegression(C=0.01)]
    grid = {**DATA, "model": [{"name": "ensemble", "of": models}, *models], "evaluation": FOLDS}
    grid["training"] = {"class_weights": "balanced"}  # so that the members are recalibrated
    Study.grid(**grid).run(tmp_path, **INLINE)
    other = Synthetic(patients=2, duration_s=20, fs=100, seed=1)
    result = Study.grid(**grid, external=[other]).run(tmp_path, **INLINE)
    ensemble, *listed = (scores.stored for scores in result.scores())
    assert not result.failures and len(list(tmp_path.glob("experiments/*"))) == 3
    assert [member.name for member in members_of(tmp_path, ensemble)] == [each.name for each in listed]

    for own, *theirs in zip(ensemble.folds(), *(each.folds() for each in listed), strict=True):
        for name in ("predictions.parquet", "external.parquet"):
            rows, members = own.table(name), [fold.table(name) for fold in theirs]
            np.testing.assert_allclose(probabilities(rows), np.mean(list(map(probabilities, members)), 0), atol=1e-6)
            outputs = np.mean([each.filter(regex="^raw_").to_numpy() for each in members], axis=0)
            assert list(rows.predicted) == [ensemble.manifest["classes"][index] for index in outputs.argmax(axis=1)]
        assert own.info()["train_s"] == pytest.approx(sum(fold.info()["train_s"] for fold in theirs), abs=1e-3)


@pytest.mark.parametrize("share", [None, 0.5])
def test_seeds_share_the_ensembles_patients_and_stay_out_of_the_tables(tmp_path, share):
    model = [Ensemble([Centroids()], seeds=2), Centroids()]
    Study.grid(**DATA, model=model, evaluation=FOLDS, seed=[0, 1], train_share=share).run(tmp_path, **INLINE)
    shown = RunFolder(tmp_path).experiments()
    ensembles = [each for each in shown if each.manifest["names"]["model"] == "ensemble"]
    assert len(shown) == 4 and ensembles[0].manifest["family"] == ensembles[1].manifest["family"]
    assert [[member["seed"] for member in each.manifest["model"]["members"]] for each in ensembles] == [[0, 1], [2, 3]]
    for ensemble in ensembles:
        first, second = members_of(tmp_path, ensemble)
        for own, *theirs in zip(ensemble.folds(), first.folds(), second.folds(), strict=True):
            assert all(fold.split() == own.split() for fold in theirs)
            assert not theirs[0].predictions().equals(theirs[1].predictions())
    results = Results(tmp_path)
    assert "mean of those of Centroids (trained 2 times)" in results.methods.text
    assert "variants" not in results.methods.text and len(results.entries) == 2


def test_windows_of_recordings_with_several_labels(tmp_path):
    recordings = Synthetic(patients=12, level="recording", fs=100)
    task = {"classes": {"sinus": "SINUS", "fibrillation": "AFIB"}, "multi_label": True}
    model = Ensemble([LogisticRegression(C=0.01), "majority"])
    experiment = small_experiment(dataset=recordings, task=task, transform="windows2.5s", classifier=model)
    ensemble = experiment.run(tmp_path, **INLINE).stored
    rows, info = ensemble.folds()[0].predictions(), ensemble.folds()[0].info()
    members = [probabilities(each.folds()[0].predictions()) for each in members_of(tmp_path, ensemble)]
    np.testing.assert_allclose(probabilities(rows), np.mean(members, axis=0), atol=1e-6)
    assert list(rows.predicted.str.contains("sinus")) == list(rows.p_sinus >= info["thresholds"]["sinus"])
    assert experiment.evaluate().stored.name == ensemble.name


def test_the_methods_give_the_recipe_of_a_member_that_the_study_does_not_list(tmp_path):
    models = [Ensemble(["lda", LogisticRegression(C=0.01)]), LogisticRegression(C=0.01)]
    assert not Study.grid(**DATA, model=models, evaluation=FOLDS).run(tmp_path, **INLINE).failures
    methods = Results(tmp_path).methods
    assert "For lda (in ensemble), the prior probabilities" in methods.text and "class weights (sqrt)" in methods.text
    assert methods.text.count("(in ensemble)") == 1 and any("de Chazal" in each for each in methods.references)


def test_a_failed_member_fails_its_ensemble_alone(tmp_path):
    models = [Ensemble([Centroids(), Raises()]), Centroids()]
    result = Study.grid(**DATA, model=models, evaluation=FOLDS).run(tmp_path, **INLINE)
    ((name, cause),) = result.failures.items()
    assert "ensemble" in name and "this one is broken" in cause and result.scores()[1].stored.folds()


def test_the_cost_of_a_recording_is_that_of_its_windows(tmp_path):
    recordings = Synthetic(patients=12, level="recording", fs=100)
    windows = {"name": "windows2.5s", "overlap": 0}
    stored = (
        small_experiment(dataset=recordings, task="rhythm-reduced", transform=windows).run(tmp_path, **INLINE).stored
    )
    for fold in stored.folds():
        facts = {**fold.info(), "segment_ms": 0.5, "model": {"operations": 1_000_000}}
        (fold.folder / "fold.json").write_text(json.dumps(facts))
    (table,) = (table for name, table in Results(tmp_path).tables.items() if name.startswith("cost"))
    expected = pd.Series({"multiply_adds": 4_000_000, "milliseconds": 2.0})
    assert (table.frame.iloc[0][expected.index] == expected).all() and "For one recording" in table.notes[0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"name": "ensemble", "of": ["majority"]}, "two members or more"),
        ({"name": "ensemble", "of": ["majority", "cnnn"]}, "Did you mean 'cnn'"),
        ({"name": "ensemble", "of": ["cnn", {"name": "ensemble", "of": ["cnn", "cnn"]}]}, "itself one"),
        ("ensemble", "needs the setting 'of'"),
    ],
)
def test_mistakes(model, message):
    with pytest.raises(InputError, match=message):
        small_experiment(classifier=model)
