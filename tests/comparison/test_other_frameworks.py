"""scikit-learn estimators and PyTorch modules as models."""

import importlib.util
import sys

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecgdl import EcgdlError, Experiment, InputError, Study
from ecgdl._own_code.values import digest
from ecgdl.datasets import Synthetic
from ecgdl.evaluation import Holdout, InterPatientCV
from ecgdl.models import Sklearn, TorchNetwork
from tests.toys import small_experiment

INLINE = {"jobs": 0, "report": False}
HOLDOUT = Holdout(test=["s000", "s001"], val=["s002"])
needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")


def probabilities(scores, split="test"):
    return scores.stored.folds()[0].raw_predictions(split).filter(like="p_").to_numpy()


def arrays(experiment):
    plan = experiment.plan()
    train_part, _, test_part = (plan.part(ids).examples for ids in next(plan.folds()).parts().values())
    x, x_test = (part.inputs.batch(slice(None))[..., 0] for part in (train_part, test_part))
    return x, train_part.targets, x_test


def test_a_pipeline_gives_what_it_gives_by_hand_and_nothing_is_pickled(tmp_path):
    pipeline = make_pipeline(StandardScaler(), LogisticRegression(C=0.1))
    experiment = small_experiment(classifier=pipeline, evaluation=HOLDOUT, training={"class_weights": {"VEB": 3}})
    scores = experiment.run(tmp_path, **INLINE)
    assert not hasattr(pipeline[-1], "coef_") and "LogisticRegression" in scores.name
    x, targets, x_test = arrays(experiment)
    pipeline.fit(x, targets.argmax(axis=1), logisticregression__sample_weight=np.float32(targets @ [1, 1, 3]))
    np.testing.assert_allclose(probabilities(scores), pipeline.predict_proba(x_test), atol=1e-3)
    assert {path.suffix for path in tmp_path.glob("experiments/**/*.*") if path.is_file()} == {
        ".json",
        ".csv",
        ".parquet",
    }


def test_a_class_that_training_lacks_and_an_estimator_with_no_probabilities(tmp_path):
    task = {"classes": {"fusion": "F", "usual": "N", "odd": ["PAC", "PVC"]}}
    experiment = small_experiment(classifier=RidgeClassifier(), evaluation=HOLDOUT, task=task)
    answered = probabilities(experiment.run(tmp_path, **INLINE))
    x, targets, x_test = arrays(experiment)
    assert not answered[:, 0].any()
    assert answered.argmax(axis=1).tolist() == RidgeClassifier().fit(x, targets.argmax(axis=1)).predict(x_test).tolist()


def test_features_a_multi_label_task_and_tuning(tmp_path):
    model = Sklearn(make_pipeline(StandardScaler(), LogisticRegression()), "features")
    experiment = small_experiment(
        dataset=Synthetic(patients=30, level="recording", fs=100),
        task={"name": "form", "multi_label": True},
        transform="sequence10s",
        classifier=model,
        evaluation=InterPatientCV(3),
        tune={"model.logisticregression__C": [1e-9, 1.0], "training.learning_rate": [1, 2], "score": "macro_auc"},
    )
    scores = experiment.run(tmp_path, **INLINE)
    assert scores.stored.manifest["trials"] == 2 and scores.per_class.auc_mean["VEB"] > 0.7


def test_a_config_names_an_estimator_in_one_line(own_file, tmp_path):
    own_file("from sklearn.svm import SVC\nMACHINE = SVC(C=2)\nclass Mine: pass")
    specs = [
        {"name": "sklearn", "estimator": "randomforestclassifier", "inputs": "features", "max_features": 1},
        {"name": "sklearn.ensemble:RandomForestClassifier", "inputs": "features", "max_features": 1},
        Sklearn(RandomForestClassifier(max_features=1.0), "features"),
        "nets.py:MACHINE",
    ]
    plans = [small_experiment(classifier=spec).plan() for spec in specs]
    assert plans[0].name == plans[1].name != plans[2].name
    assert plans[3].settings["model"] == {"name": "SVC", "estimator": "SVC", "inputs": "segment", "C": 2, "fs": 100}
    for spec, message in [(LinearRegression(), "not a classifier"), ({**specs[0], "max_feature": 1}, "Did you mean")]:
        with pytest.raises(InputError, match=message):
            small_experiment(classifier=spec)


MODULE = """
import torch
from torch import nn

class Mine(nn.Module):
    fs = 50
    recipe = {"learning_rate": 0.02, "batch_size": 32, "optimizer": "adamw"}

    def __init__(self, in_channels, num_classes, width=4):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(in_channels, width, 5), nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(0.1), nn.Flatten(),
            nn.LazyLinear(num_classes),
        )

    def forward(self, x):
        return self.layers(x)

FEATURES = nn.Sequential(nn.Conv1d(2, 2, 5, 4), nn.Flatten())
SQUASHED = nn.Sequential(nn.Flatten(), nn.Linear(144, 3), nn.Softmax(dim=1))
"""


@needs_torch
@pytest.mark.usefixtures("warm_workers")
def test_pytorch_and_keras_in_one_study(own_file, tmp_path):
    import shutil

    import torch

    module = own_file(MODULE)
    supplied = sys.modules[module.__module__].FEATURES[0].weight.clone()
    parts = {
        "dataset": Synthetic(patients=6, duration_s=40, fs=100, lead="all"),
        "task": "form",
        "transform": "beats0.72s",
    }
    mine = Experiment(**parts, model="nets.py:Mine", evaluation=InterPatientCV(3), training={"epochs": 6})
    others = Study.grid(
        **parts, model=["nets.py:FEATURES", {"name": "cnn", "fs": 50}], evaluation=HOLDOUT, training={"epochs": 1}
    )
    result = Study([mine, *others.experiments]).run(tmp_path / "run", jobs=1, report=False)
    assert not result.failures
    scores, features, cnn = result.scores()
    assert [each.stored.manifest["engine"]["backend"] == "torch" for each in (scores, features, cnn)] == [
        True,
        True,
        False,
    ]
    assert features.stored.folds()[0].info()["model"]["parameters"] == (2 * 2 * 5 + 2) + (2 * 17 * 3 + 3)
    assert torch.equal(sys.modules[module.__module__].FEATURES[0].weight, supplied)

    # Plain PyTorch gives the stored predictions, with the weights and batch statistics of the best epoch.
    plan, last = mine.plan(), scores.stored.folds()[-1]
    history, stored = last.history(), last.predictions("val")
    fold = list(plan.folds())[-1]
    x = plan.part(fold.val, plan.scale(fold)).examples
    plain = module(2, 3)
    with np.load(last.folder / "model/weights.npz") as weights:
        plain.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    logits = plain.eval()(torch.tensor(x.inputs.batch(slice(None))).transpose(1, 2))
    np.testing.assert_allclose(logits.softmax(dim=1).detach(), stored.filter(like="p_"), atol=1e-5)
    assert torch.nn.functional.cross_entropy(logits, torch.tensor(x.labels)).item() == pytest.approx(
        history.val_loss.min(), rel=1e-4
    )
    assert history.val_loss.argmin() < 5 and history.loss.iloc[-1] < history.loss[0] / 2

    # The last fold alone is what it was after the others.
    before = last.predictions()
    shutil.rmtree(last.folder)
    assert mine.run(tmp_path / "run", jobs=1, report=False).stored.folds()[-1].predictions().equals(before)


@needs_torch
@pytest.mark.usefixtures("warm_workers")
def test_mistakes_with_a_module_are_named(own_file, tmp_path):
    own_file(MODULE)
    with pytest.raises(InputError, match="Did you mean 'width'"):
        small_experiment(classifier={"name": "nets.py:Mine", "widht": 3})
    names = {small_experiment(classifier={"name": "nets.py:Mine", "width": width}).plan().name for width in (4, 8)}
    names.add(small_experiment(classifier=own_file(MODULE.replace("ReLU", "Tanh"))).plan().name)
    assert len(names) == 3
    dataset = Synthetic(patients=4, duration_s=20, fs=100, lead="all")
    with pytest.raises(EcgdlError, match="Remove its last softmax"):
        small_experiment(dataset=dataset, classifier="nets.py:SQUASHED", evaluation=HOLDOUT).run(
            tmp_path / "run", jobs=1
        )


@needs_torch
@pytest.mark.slow
def test_whatever_changes_a_module_object_changes_its_hash():
    import torch
    from torch import nn

    class Scaled(nn.Module):
        def __init__(self, scale=1, shift=0.0, frozen=False, norm_first=False, hooked=False):
            super().__init__()
            torch.manual_seed(0)
            self._scale = scale
            self.register_buffer("shift", torch.tensor(shift), persistent=False)
            self.attention = nn.TransformerEncoderLayer(2, 1, 2, norm_first=norm_first)
            self.recurrent, self.last = nn.GRU(2, 2).requires_grad_(not frozen), nn.LazyLinear(3)
            if hooked:
                self.last.register_forward_hook(lambda layer, inputs, output: -output)

    changes = [{}, {"scale": 2}, {"shift": 1.0}, {"frozen": True}, {"norm_first": True}, {"hooked": True}]
    hashes = [digest(Scaled(**change), exact=True) for change in changes]
    assert len(set(hashes)) == len(changes) and digest(Scaled().eval(), exact=True) == hashes[0]


@needs_torch
@pytest.mark.slow
def test_a_last_sigmoid_is_refused_and_an_inner_one_is_not():
    from torch import nn

    class Gated(nn.Module):
        def __init__(self, squashed, fs=250):
            super().__init__()
            self.squashed, self.linear, self.gate = squashed, nn.Linear(4, 3), nn.Sigmoid()

        def forward(self, x):
            logits = self.linear(x * self.gate(x))
            return (logits.sigmoid() if self.squashed else logits).flatten(1)

    network = TorchNetwork(Gated, squashed=False)
    assert (network.fs, network._width(Gated(False), 4, 1)) == (250, 3)
    with pytest.raises(InputError, match="Remove its last softmax or sigmoid"):
        network._width(Gated(True), 4, 1)


def test_an_estimator_that_keeps_its_fit_is_refused():
    frozen = pytest.importorskip("sklearn.frozen").FrozenEstimator
    fitted = LogisticRegression().fit([[0], [1]], [0, 1])
    for estimator in (frozen(fitted), make_pipeline(StandardScaler(), frozen(fitted))):
        with pytest.raises(InputError, match="keeps its fit in every fold"):
            Sklearn(estimator)


def test_an_estimator_sees_the_tasks_class_numbers_although_training_lacks_one():
    fitted = Sklearn(LogisticRegression())._fitted(np.array([[0.0], [1.0]]), np.array([0, 2]), None, seed=0)
    assert fitted.estimator.classes_.tolist() == [0, 2]
