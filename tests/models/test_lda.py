"""The classical baseline for beats."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import f1_score

from ecgdl import Study
from ecgdl.datasets import Synthetic
from ecgdl.errors import InputError
from ecgdl.models import LDA, Engine, Training
from ecgdl.models.classifiers import lda


def planned(transform):
    dataset, folds = Synthetic(duration_s=60), {"name": "inter-patient", "folds": 3}
    (plan,) = Study.grid(dataset=dataset, task="form", transform=transform, model=LDA(), evaluation=folds).plan()
    return plan


@pytest.fixture(scope="module")
def fold():
    """The training beats, the test beats and the setup."""
    plan = planned("beats0.72s")
    fit = plan.fold_fit(0, next(iter(plan.folds())), Engine())
    return fit.parts["train"].for_fitting(), fit.parts["test"].for_fitting(), fit.setup


@pytest.mark.slow
def test_it_tells_the_classes_apart_in_new_patients(fold):
    train, test, setup = fold
    answers = LDA().fit(train, test, setup).predict(test.inputs).argmax(axis=1)
    assert f1_score(test.labels, answers, average="macro") > 0.7  # always N would score 0.3


@pytest.mark.slow
def test_with_equal_priors_it_is_scikit_learns_discriminant(fold, monkeypatch):
    monkeypatch.setattr(lda, "_SHRINKAGE", 0)
    monkeypatch.setattr(lda, "_BEATS_AT_ONCE", 100)
    train, test, setup = fold
    model = LDA().fit(train, test, replace(setup, training=Training(class_weights="balanced")))
    theirs = LinearDiscriminantAnalysis("lsqr", priors=np.full(3, 1 / 3))
    theirs.fit(lda.beat_features(train.inputs), train.labels)
    np.testing.assert_allclose(
        model.predict(test.inputs), theirs.predict_proba(lda.beat_features(test.inputs)), atol=1e-4
    )


@pytest.mark.slow
def test_a_class_that_training_lacks_is_never_answered(fold):
    train, test, setup = fold
    two_classes = train.select(np.flatnonzero(train.labels != 1))
    probabilities = LDA().fit(two_classes, test, setup).predict(test.inputs)
    assert not probabilities[:, 1].any()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)


@pytest.mark.slow
def test_windows_are_refused():
    with pytest.raises(InputError, match="lda gives one class to each beat"):
        planned("windows2.5s")
