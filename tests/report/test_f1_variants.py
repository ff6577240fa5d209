"""Capped F1 and the CinC 2017 score as metrics, against scikit-learn and by hand."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from ecgdl import Study, Training
from ecgdl.datasets import Synthetic
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.evaluation.metrics import capped
from ecgdl.reference import store, stored_results
from ecgdl.report import Results
from tests.toys import Centroids, small_experiment


def test_only_a_class_with_more_than_a_hundred_outcomes_is_scaled():
    counts = np.array([[[300, 60, 40], [30, 6, 4], [0, 0, 0]]])
    assert capped(counts).tolist() == [[[75, 15, 10], [30, 6, 4], [0, 0, 0]]]


def weighted_by_scikit_learn(rows, classes):
    scores = []
    for name in classes:
        truth, answer = rows.label == name, rows.predicted == name
        outcomes = (truth | answer).groupby(rows.patient, observed=True).transform("sum")
        scores.append(f1_score(truth, answer, sample_weight=100 / outcomes.clip(lower=100)))
    return np.mean(scores)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
@pytest.mark.parametrize("scheme", ["inter-patient", "intra-patient"])
def test_capped_f1_is_the_same_from_predictions_and_from_stored_rows(tmp_path, scheme):
    parts = {"dataset": Synthetic(patients=8, duration_s=200, fs=100), "evaluation": {"name": scheme, "folds": 4}}
    study = Study([small_experiment(classifier=model, **parts) for model in (Centroids(), "chance")])
    assert not study.run(tmp_path / "run", jobs=0, report=False).failures
    store(tmp_path / "run", tmp_path / "rows")
    full, kept = Results(tmp_path / "run", metric="capped_f1"), stored_results(tmp_path / "rows", metric="capped_f1")

    by_model = full.tables["capped_f1"].frame.set_index("model")
    for model, found in by_model.iterrows():
        scores = full.scores(model=model)
        rows = pd.concat([fold.predictions("test") for fold in scores.stored.folds()], ignore_index=True)
        assert found.capped_f1 == pytest.approx(weighted_by_scikit_learn(rows, scores.classes))
        assert found.capped_f1 != pytest.approx(scores.macro_f1_pooled)
        assert found.capped_f1_ci_low < found.capped_f1 < found.capped_f1_ci_high

    second = next(table for name, table in Results(tmp_path / "run").tables.items() if name.startswith("capped_comp"))
    columns = ["difference", "ci_low", "ci_high", "p_holm", "detectable"]
    assert full.comparisons.difference[0] == pytest.approx(np.ptp(by_model.capped_f1))
    assert np.allclose(full.comparisons[columns], kept.comparisons[columns])
    assert np.allclose(full.comparisons[columns], second.frame[columns])


def test_the_challenge_score_has_an_interval_and_a_test():
    results = stored_results(dataset="cinc2017", metric="cinc2017_score")
    for entry in results.entries:
        official = np.mean([run.stored.challenge["cinc2017_score"] for run in entry.runs])
        assert entry.pooled.low < entry.pooled.value == pytest.approx(official)
    assert "in challenge score" in results.comparisons.sentence[0]
    with pytest.warns(EcgdlWarning, match="compared by macro F1"):
        assert stored_results(dataset="arr10000", metric="cinc2017_score").metric == "macro_f1"


def test_neither_chooses_an_epoch():
    with pytest.raises(InputError, match="monitor"):
        Training(monitor="capped_f1")
