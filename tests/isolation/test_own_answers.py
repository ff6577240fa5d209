"""What a user's model answers is checked, and its predictions outlive a failure to store the rest."""

import numpy as np
import pytest

from ecgdl import EcgdlError, EcgdlWarning, InputError, Training, train
from ecgdl.models.probabilities import checked_probabilities
from ecgdl.report import Results
from tests.toys import small_experiment

INLINE = {"jobs": 0, "report": False}
QUICK = {
    "training": Training(epochs=1, max_segments_per_epoch=128),
    "evaluation": {"name": "holdout", "test": ["s000"]},
}
ANSWERING = """
class Mine(Classifier, Model):
    def fit(self, train, val, setup):
        {fit}
        return self

    def predict(self, inputs):
        x = inputs.batch(slice(None))[:, :3, 0]
        return {answer}
"""
UNSAVABLE = """
import keras

class Masked(keras.Layer):
    def __init__(self, mask):
        super().__init__()
        self.mask = mask

    def call(self, x):
        return x * self.mask

class Mine(Network):
    def features(self, x):
        return keras.layers.Flatten()(Masked(np.ones((72, 1), "float32"))(x))
"""
SOFTMAX = "np.exp(x) / np.exp(x).sum(axis=1, keepdims=True)"


@pytest.mark.parametrize(
    ("predicted", "multi_label", "message"),
    [
        ([[2.0, -1.0], [0.5, 0.5]], False, "logits, apply a softmax"),
        ([[2.0, 0.0], [0.5, 0.5]], True, "logits, apply a sigmoid"),
        ([[0.9, 0.8], [0.5, 0.5]], False, "sum to 1.7"),
        ([[0.0, 0.0], [0.5, 0.5]], False, "sum to 0"),
        ([[np.nan, 0.5], [0.5, 0.5]], False, "NaN"),
        ([0, 1], False, "predict_proba"),
        ([[1.0], [1.0]], False, "a column for each"),
        ([[0.5, 0.5]], False, "a row for each"),
        (["N", "VEB"], False, "array of probabilities"),
        (None, False, "array of probabilities"),
    ],
)
def test_anything_but_probabilities_is_refused_with_its_fix(predicted, multi_label, message):
    with pytest.raises(EcgdlError, match=message):
        checked_probabilities(predicted, (2, 2), multi_label, "Mine")


@pytest.mark.parametrize(
    ("predicted", "multi_label"),
    [([[True, False]], False), ([[0, 1]], False), (np.float16([[0.333, 0.666]]), False), ([[0.9, 0.8]], True)],
)
def test_probabilities_of_any_number_type_pass(predicted, multi_label):
    np.testing.assert_allclose(checked_probabilities(predicted, (1, 2), multi_label, "Mine"), np.float32(predicted))


def test_logits_are_not_scored(own_file, tmp_path):
    with pytest.raises(EcgdlError, match="If they are logits"):
        small_experiment(classifier=own_file(ANSWERING.format(fit="pass", answer="x"))()).run(
            tmp_path / "run", **INLINE
        )


def test_a_fit_cannot_change_the_labels_that_are_scored(own_file, tmp_path):
    classifiers = [own_file(ANSWERING.format(fit=fit, answer=SOFTMAX))() for fit in ("pass", "val.targets[:] = True")]
    plain, changing = (small_experiment(classifier=each).run(tmp_path / "run", **INLINE) for each in classifiers)
    assert changing.stored.folds()[0].predictions().equals(plain.stored.folds()[0].predictions())


def test_answers_that_depend_on_other_test_segments_are_pointed_out(own_file, tmp_path):
    for out, scale in (("alone", "x"), ("together", "(x - x.mean(axis=0))")):
        classifier = own_file(ANSWERING.format(fit="pass", answer=SOFTMAX.replace("(x)", f"({scale})")))()
        small_experiment(classifier=classifier).run(tmp_path / out, **INLINE)
    assert ["depend on other segments" in str(Results(tmp_path / out)) for out in ("alone", "together")] == [
        False,
        True,
    ]


def test_an_unsavable_layer_keeps_its_predictions(own_file, tmp_path):
    experiment = small_experiment(classifier=own_file(UNSAVABLE)(), **QUICK)
    with pytest.warns(EcgdlWarning, match="not stored.*Masked: give it a get_config"):
        scores = experiment.run(tmp_path / "run", **INLINE)
    assert scores.complete and not (scores.stored.folds()[0].folder / "model").exists()
    with pytest.raises(InputError, match="Masked: give it a get_config"):
        train(experiment, tmp_path / "model", jobs=0)
    assert not (tmp_path / "model").exists()


def test_odd_facts_and_history_keep_the_predictions(own_file, tmp_path):
    fit = "self.info = lambda: {'depth': np.int64(3)}; self.history = 'none'"
    classifier = own_file(ANSWERING.format(fit=fit, answer=SOFTMAX))()
    with pytest.warns(EcgdlWarning, match="history of Mine was not stored"):
        scores = small_experiment(classifier=classifier).run(tmp_path / "run", **INLINE)
    assert scores.complete and scores.stored.folds()[0].info()["model"] == {"depth": 3}
