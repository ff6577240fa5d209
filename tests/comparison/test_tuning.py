"""Settings are chosen on validation patients alone, and a stopped search goes on."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from ecgdl import EcgdlError, EcgdlWarning, InputError, Study, load_model, train
from ecgdl.datasets import Synthetic
from ecgdl.evaluation import Holdout, InterPatientCV
from ecgdl.models import Classifier, Model
from ecgdl.report import Results
from ecgdl.report.settings import used_settings
from ecgdl.runs.storage import RunFolder
from ecgdl.runs.tuning.search import Search
from ecgdl.runs.tuning.space import Tuning
from tests.toys import predictions, small_experiment

INLINE = {"jobs": 0, "report": False}
HOLDOUT = Holdout(test=["s000", "s001"], val=["s002", "s003"])


class Windowed(Classifier):
    """Class means over the first `width` samples. It logs each fit and each record asked about in $LOG."""

    def __init__(self, width=72, sharpness=1.0):
        self.width, self.sharpness = width, sharpness

    def fit(self, train, val, setup):
        if self.width < 0:
            raise ValueError("no such width")
        log(f"fit {setup.seed} {self.width} {self.sharpness}")
        if os.environ.get("STOP_AT") == str(self.width):
            raise KeyboardInterrupt
        x = train.inputs.batch(slice(None))
        return WindowedModel(np.stack([x[has].sum(axis=0) / max(has.sum(), 1) for has in train.targets.T]), self.width)


class WindowedModel(Model):
    def __init__(self, means, width):
        self.means, self.width = means, width

    def predict(self, inputs):
        log(*(f"asked {record} {self.width}" for record in np.unique(inputs.record)))
        distance = ((inputs.batch(slice(None))[:, None] - self.means)[:, :, : self.width] ** 2).mean(axis=(2, 3))
        return np.exp(-distance) / np.exp(-distance).sum(axis=1, keepdims=True)


def log(*lines):
    if os.environ.get("LOG"):
        with open(os.environ["LOG"], "a") as file:
            file.writelines(f"{line}\n" for line in lines)


@pytest.fixture
def logged(tmp_path, monkeypatch):
    monkeypatch.setenv("LOG", str(tmp_path / "log"))
    return lambda kind: [line.split()[1:] for line in Path(tmp_path / "log").read_text().splitlines() if kind in line]


class Shuffled(Synthetic):
    def get_annotation(self, record):
        annotation = super().get_annotation(record)
        if record not in HOLDOUT.test:
            return annotation
        return replace(annotation, beat_labels=np.random.default_rng(0).permutation(annotation.beat_labels))


def trials_of(folder):
    (stored,) = RunFolder(folder).experiments()
    return [pd.read_csv(fold.folder / "trials.csv") for fold in stored.folds()]


def test_the_best_validation_score_wins_and_only_the_winner_sees_the_test_patients(tmp_path, logged):
    experiment = small_experiment(classifier=Windowed(), evaluation=HOLDOUT, tune={"model.width": [3, 72, 10]})
    (fold,) = experiment.run(tmp_path / "run", **INLINE).stored.folds()
    (trials,) = trials_of(tmp_path / "run")
    (winner,) = trials[trials.chosen].itertuples()
    width, val = trials["model.width"][winner.Index], fold.predictions("val")
    assert winner.val_score == trials.val_score.max() > trials.val_score.min()
    assert winner.val_score == pytest.approx(f1_score(val.label, val.predicted, average="macro"))
    assert {int(asked) for record, asked in logged("asked") if record in "01"} == {width}
    assert fold.info()["tuning"]["chosen"] == {"model.width": width} and not list(fold.folder.parent.glob("trials-*"))


@pytest.mark.parametrize("tune", [{"model.width": [3, 20, 72]}, {"model.width": {"low": 2, "high": 72}, "trials": 5}])
def test_shuffling_the_test_labels_changes_no_choice_and_no_prediction(tune, tmp_path):
    if "trials" in tune:
        pytest.importorskip("optuna")
    for cls in (Synthetic, Shuffled):
        dataset = cls(patients=8, duration_s=60, fs=100)
        experiment = small_experiment(dataset=dataset, classifier=Windowed(), evaluation=HOLDOUT, tune=tune)
        experiment.run(tmp_path / cls.__name__, **INLINE)
    folders = [tmp_path / "Synthetic", tmp_path / "Shuffled"]
    (true,), (shuffled,) = (predictions(folder).values() for folder in folders)
    assert (true.label != shuffled.label).any()
    pd.testing.assert_frame_equal(true.drop(columns="label"), shuffled.drop(columns="label"), check_exact=True)
    pd.testing.assert_frame_equal(*(trials_of(folder)[0].drop(columns="train_s") for folder in folders))


def test_a_stopped_search_repeats_no_finished_trial_and_ends_as_an_unbroken_one(tmp_path, logged, monkeypatch):
    pytest.importorskip("optuna")
    tune = {
        "model.width": {"low": 2, "high": 72},
        "model.sharpness": {"low": 0.1, "high": 10, "log": True},
        "trials": 6,
    }
    experiment = small_experiment(classifier=Windowed(), evaluation=HOLDOUT, tune=tune)
    experiment.run(tmp_path / "whole", jobs=2, report=False)
    (whole,) = trials_of(tmp_path / "whole")
    (tmp_path / "log").unlink()

    widths = whole["model.width"].tolist()
    stop = next(number for number in (4, 3, 2) if widths[number] not in widths[:number])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("STOP_AT", str(widths[stop]))
        experiment.run(tmp_path / "stopped", **INLINE)
    experiment.run(tmp_path / "stopped", **INLINE)
    # The trial that was cut short starts over, and the winner is fitted once more for the test.
    fitted = [int(width) for _, width, _ in logged("fit")]
    assert fitted == [*widths[: stop + 1], *widths[stop:], widths[whole.chosen.argmax()]]
    pd.testing.assert_frame_equal(
        trials_of(tmp_path / "stopped")[0].drop(columns="train_s"), whole.drop(columns="train_s")
    )


def test_optuna_learns_from_earlier_trials():
    pytest.importorskip("optuna")
    search = Search(Tuning.of({"training.learning_rate": {"low": 1e-6, "high": 1, "log": True}, "trials": 30}), seed=0)
    misses = []
    for number in range(30):
        assert search.can_start(number) and search.can_start(number + 1) == (number < 9)
        draw = search.draw(number)
        misses.append(abs(np.log10(draw["training.learning_rate"]) + 2))
        search.finished[number] = {"draw": draw, "val_score": 1 / (1 + misses[-1])}
    # Half of all blind draws miss by more than 1.5 decades.
    assert len(misses) == 30 and np.median(misses[10:]) < 0.75


def test_a_tuned_network_is_the_untuned_one_with_the_winning_settings(tmp_path):
    parts = {"classifier": {"name": "cnn", "fs": 50}, "evaluation": HOLDOUT, "engine": {"threads": 1}}
    tuned = small_experiment(**parts, training={"epochs": 3}, tune={"training": {"learning_rate": [1e-7, 1e-2]}})
    (fold,) = tuned.run(tmp_path / "tuned", **INLINE).stored.folds()
    (trials,) = trials_of(tmp_path / "tuned")
    best = trials["training.learning_rate"][trials.val_score.argmax()]
    assert fold.info()["tuning"]["chosen"] == {"training.learning_rate": best}
    plain = small_experiment(**parts, training={"epochs": 3, "learning_rate": best})
    (plain_fold,) = plain.run(tmp_path / "plain", **INLINE).stored.folds()
    assert fold.predictions().equals(plain_fold.predictions()) and len(fold.history()) == 3
    assert (fold.folder / "model/model.keras").exists()

    saved = load_model(train(tuned, tmp_path / "model", jobs=0))
    trials = pd.read_csv(tmp_path / "model/trials.csv")
    assert saved.about["training"]["learning_rate"] == trials["training.learning_rate"][trials.chosen].item()


def test_trials_run_on_dask_as_they_do_here(tmp_path):
    distributed = pytest.importorskip("distributed")
    experiment = small_experiment(classifier=Windowed(), evaluation=HOLDOUT, tune={"model.width": [3, 72]})
    options = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "protocol": "tcp://"}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster:
        experiment.run(tmp_path / "dask", cluster=cluster.scheduler_address, report=False)
    experiment.run(tmp_path / "here", **INLINE)
    assert trials_of(tmp_path / "dask")[0].val_score.tolist() == trials_of(tmp_path / "here")[0].val_score.tolist()


def test_a_failing_candidate_is_left_out_and_all_failing_is_an_error(tmp_path):
    with pytest.warns(EcgdlWarning, match="no such width"):
        small_experiment(classifier=Windowed(), tune={"model.width": [-1, 9]}).run(tmp_path / "one", **INLINE)
    assert [table.chosen.tolist() for table in trials_of(tmp_path / "one")] == [[False, True]] * 4
    with pytest.raises(EcgdlError, match=r"Every candidate of tune failed.*no such width"):
        small_experiment(classifier=Windowed(), tune={"model.width": [-1, -2]}).run(tmp_path / "all", **INLINE)


def test_each_model_of_a_config_is_tuned_in_the_settings_that_it_has(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "dataset: {name: synthetic, patients: 10, duration_s: 20}\ntask: form\ntransform: beats0.72s\n"
        "model: [majority, cnn, resnet]\ntraining: {optimizer: sgd}\n"
        "tune:\n  training.optimizer.momentum: [0, 0.9]\n  model.widths: [[8], [8, 8], [4, 4, 4]]\n"
    )
    majority, cnn, resnet = Study.from_config(tmp_path / "study.yaml").plan()
    assert (majority.tuning, cnn.tuning.trials, resnet.tuning.trials) == (None, 2, 6)
    last = resnet.of_candidate(resnet.tuning.grid()[-1])
    assert (last.experiment.classifier.depths, last.training.optimizer) == ((1, 1, 1), {"name": "sgd", "momentum": 0.9})
    changed = Study.from_config(tmp_path / "study.yaml", ["tune.training.optimizer.momentum=[0.5]"]).plan()[1]
    assert changed.tuning.trials == 1 and changed.name != cnn.name


@pytest.mark.parametrize(
    ("tune", "message"),
    [
        ({"model.widht": [1]}, "Did you mean 'width'"),
        ({"training.learning_rat": [1]}, "Did you mean 'learning_rate'"),
        ({"transform": ["beats1s"]}, "same segments and folds"),
        ({"training.epochs": 5}, "needs a list"),
        ({"training.epochs": [5, 0]}, "epochs must be a whole number"),
        ({"training.epochs": {"low": 1, "high": 5}}, "needs a number of trials"),
        ({"training.epochs": {"low": 5, "high": 1}, "trials": 2}, "low the smaller"),
        ({"model.width": list(range(2000))}, "over the limit"),
    ],
)
def test_mistakes_show_before_training(tune, message):
    with pytest.raises(InputError, match=message):
        small_experiment(classifier=Windowed(), tune=tune).plan()


def test_the_evaluations_seed_fixes_the_folds():
    def test_sets(scheme, seed):
        return [fold.test.tolist() for fold in small_experiment(evaluation=scheme, seed=seed).plan().folds()]

    assert (
        test_sets(InterPatientCV(4, seed=1), 0)
        == test_sets(InterPatientCV(4, seed=1), 7)
        == test_sets(InterPatientCV(4), 1)
    )
    assert test_sets(InterPatientCV(4), 0) != test_sets(InterPatientCV(4), 1)


def test_shares_of_the_training_patients_are_nested_and_change_nothing_else(tmp_path):
    dataset = Synthetic(patients=24, duration_s=20, fs=100)
    study = Study.grid(
        dataset=dataset,
        task="form",
        transform="beats1s",
        model="majority",
        evaluation=HOLDOUT,
        train_share=[0.1, 0.5, 1],
    )
    folds = [scores.stored.folds()[0] for scores in study.run(tmp_path, **INLINE).scores()]
    tenth, half, whole = (fold.split() for fold in folds)
    assert [len(split["train"]) for split in (tenth, half, whole)] == [2, 10, 20]
    assert set(tenth["train"]) < set(half["train"]) < set(whole["train"])
    assert all(split[part] == whole[part] for split in (tenth, half) for part in ("val", "test"))
    assert all(folds[0].info()["class_counts"]["train"].values())
    assert study.plan()[2].name == replace(study.experiments[2], train_share=None).plan().name
    with pytest.raises(InputError, match="trains on its test patients"):
        small_experiment(evaluation="intra-patient", train_share=0.5).plan()


def test_a_whole_and_a_real_range_are_two_experiments():
    pytest.importorskip("optuna")
    tunes = [{"training.weight_decay": {"low": low, "high": low + 9}, "trials": 3} for low in (0, 0.0)]
    whole, real = (small_experiment(classifier="cnn", tune=tune).plan().name for tune in tunes)
    assert whole != real


def test_keeping_the_best_epoch_keeps_the_monitored_score():
    plan = small_experiment(classifier="cnn", training={"monitor": "macro_f1"}).plan()
    best, last = (plan.of_candidate({"training.keep": keep}).training for keep in ("best", "last"))
    assert (best.monitor, last.monitor) == ("macro_f1", None)


def test_a_setting_that_no_model_uses_gets_a_warning():
    with pytest.warns(EcgdlWarning, match="makes no difference to majority"):
        small_experiment(classifier="majority", tune={"training.learning_rate": [0.1, 0.2]}).plan()


def test_a_rate_that_a_candidate_optimiser_brings_counts_as_tuned():
    tune = {"training.optimizer": [{"name": "sgd", "learning_rate": 0.1}, "adamw"]}
    settings = small_experiment(classifier="cnn", tune=tune).plan().settings
    assert used_settings({"settings": settings})["training"]["learning_rate"] == "tuned: 0.1/the recipe's"


def test_the_report_knows_that_seeds_drew_other_shares_and_that_an_estimator_has_weights(tmp_path):
    study = Study.grid(
        dataset=Synthetic(patients=8, duration_s=30, fs=100),
        task="form",
        transform="beats0.72s",
        model={"name": "sklearn", "estimator": "RidgeClassifier", "class_weight": "balanced"},
        evaluation={"name": "holdout", "test": ["s006"], "val": ["s007"]},
        train_share=0.34,
        seed=[0, 1],
    )
    study.run(tmp_path, jobs=0, report=False)
    results = Results(tmp_path)
    assert results.entries[0].seeds_vary_folds and "with its own class weights" in results.methods.text
