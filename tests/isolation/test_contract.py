"""A fold's result depends on its settings, data and seed, and not on what ran before it."""

import io
import json
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgdl import Training
from ecgdl._own_code.loading import load_class
from ecgdl.config.registry import MODELS
from ecgdl.datasets import Synthetic
from ecgdl.evaluation import InterPatientCV
from ecgdl.runs.executors import choose_executor
from ecgdl.runs.storage import RunFolder
from tests.toys import small_experiment

PROJECT = Path(__file__).parent / "project"
SETTINGS = {
    "resnet": {"widths": [8]},
    "contextnet": {"simulated_records": 2},
    "sklearn": {"estimator": "RandomForestClassifier", "n_estimators": 3, "warm_start": True},
    "s4d": {"width": 8, "depth": 1},
    "leadnet": {"width": 8, "depth": 1},
    "pretrained": {"simulated_records": 2},
}


def experiment_with(classifier, **recipe):
    # After three large steps, fcn_wang would be sure of one class, and any two results would be equal.
    rate = 1e-4 if classifier == {"name": "fcn_wang"} else 1e-2
    training = Training(epochs=1, batch_size=16, learning_rate=rate, max_segments_per_epoch=48, **recipe)
    dataset = Synthetic(patients=6, duration_s=30, fs=100)
    is_bundled = isinstance(classifier, dict) and classifier["name"] == "pretrained"
    parts = {"transform": "beats2.4s" if is_bundled else "beats0.72s", "evaluation": InterPatientCV(3)}
    return small_experiment(dataset=dataset, classifier=classifier, training=training, **parts)


def own(name, **settings):
    return load_class(f"own_models.py:{name}", PROJECT)(**settings)


def last_fold(classifier, folds, recipe=None, **where):
    """The predictions and fold.json of the last fold, from a new executor that trains `folds` in turn."""
    plan = experiment_with(classifier, **recipe or {}).plan()
    with closing(choose_executor(**where)) as executor:
        engine = plan.engine(executor.machine())
        for index, fold in enumerate(plan.folds()):
            if index in folds:
                files = executor.run(plan.fold_job(index, fold, engine), lambda share, text: None)
    return pd.read_parquet(io.BytesIO(files["predictions.parquet"])), json.loads(files["fold.json"])


@pytest.fixture
def dask_address():
    """It must not outlive its test: its threads draw from `random`, which a fold in this process shares."""
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster:
        yield cluster.scheduler_address


# Answers and ensembles are not fitted at all, and a probe trains no network. The others take long to compile: fcn_wang
# stands for the PTB-XL benchmark's networks, and a small resnet, trained as rtacnn is, for the other large ones.
NOT_TRAINED = ("answers", "ensemble", "probe")
STOOD_FOR = (*NOT_TRAINED, "resnet1d_wang", "inception1d", "xresnet1d101", "rtacnn", "ribeiro", "hannun")
RECIPES = {"resnet": {"loss": "en", "sampling": "sqrt", "refit_batch_norm": True}}


@pytest.mark.parametrize("name", [name for name in MODELS if name not in STOOD_FOR])
@pytest.mark.usefixtures("warm_workers")
def test_the_last_fold_is_the_same_alone_and_after_the_others(name):
    if name == "xgboost":
        pytest.importorskip("xgboost")
    classifier = {"name": name, **SETTINGS.get(name, {})}
    alone, after = (last_fold(classifier, folds, RECIPES.get(name), jobs=1)[0] for folds in ({2}, {0, 1, 2}))
    pd.testing.assert_frame_equal(alone, after, check_exact=True)
    assert name == "majority" or alone.p_N.nunique() > 1


@pytest.mark.parametrize(
    ("name", "jobs"), [("Outliving", 0), ("Outliving", 1), ("Outliving", "dask"), ("OwnFit", 0), ("OwnFit", 1)]
)
@pytest.mark.usefixtures("warm_workers")
def test_a_fold_of_a_users_model_is_the_same_alone_and_after_another(name, jobs, request):
    where = {"cluster": request.getfixturevalue("dask_address")} if jobs == "dask" else {"jobs": jobs}
    classifier = own(name)
    alone, after = (last_fold(classifier, folds, **where)[0] for folds in ({2}, {1, 2}))
    pd.testing.assert_frame_equal(alone, after, check_exact=True)
    assert alone.p_N.nunique() > 1


@pytest.mark.parametrize("jobs", [0, 2])
@pytest.mark.usefixtures("warm_workers")
def test_every_fold_starts_from_what_the_user_supplied_and_leaves_it_alone(jobs, tmp_path):
    classifier = own("OwnFit")
    module = sys.modules[type(classifier).__module__]
    supplied = {"fits": 1, "steps": 1, "sum": module.weight_sum(module.COMPILED)}
    experiment = experiment_with(classifier)
    name = experiment.plan().name
    experiment.run(tmp_path, jobs=jobs, report=False)
    (stored,) = RunFolder(tmp_path).experiments()
    assert [fold.info()["model"] for fold in stored.folds()] == [supplied] * 3
    assert (module.FITS, experiment.plan().name, stored.suspect) == ([], name, None)


@pytest.mark.parametrize("jobs", [0, 1])
@pytest.mark.usefixtures("warm_workers")
def test_a_module_that_a_script_has_changed_is_used_as_it_is(own_file, tmp_path, jobs):
    (tmp_path / "priors.py").write_text("SHARES = [1.0, 0.0, 0.0]\n")
    classifier = own_file("""
class Mine(Classifier, Model):
    def fit(self, train, val, setup):
        import priors
        self.shares = list(priors.SHARES)
        priors.SHARES.reverse()
        return self

    def predict(self, inputs):
        return np.tile(self.shares, (len(inputs), 1))
""")()
    import priors

    before = experiment_with(classifier).plan().name
    priors.SHARES[:] = [0.25, 0.0, 0.75]
    assert experiment_with(classifier).plan().name != before
    assert set(last_fold(classifier, {1, 2}, jobs=jobs)[0].p_VEB) == {0.75}
    assert priors.SHARES == [0.25, 0.0, 0.75]


def test_a_model_of_an_installed_package_is_put_back(own_file, tmp_path):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/zoo.py").write_text("import keras\nCOUNT = keras.Variable(0.0)\n")
    sys.path.append(str(tmp_path / "site-packages"))
    classifier = own_file("""
class Mine(Classifier, Model):
    def fit(self, train, val, setup):
        import zoo
        self.count = float(zoo.COUNT.numpy())
        zoo.COUNT.assign_add(1.0)
        return self

    def predict(self, inputs):
        return np.full((len(inputs), 3), 1 / 3)

    def info(self):
        return {"count": self.count}
""")()
    assert last_fold(classifier, {1, 2}, jobs=0)[1]["model"] == {"count": 0}
    import zoo

    try:
        assert last_fold(classifier, {1, 2}, jobs=0)[1]["model"] == {"count": 0} and zoo.COUNT.numpy() == 0
    finally:
        del sys.modules["zoo"]


def test_a_fold_in_this_process_leaves_its_random_numbers_alone():
    classifier = own("Outliving", kinds=["constants"])
    np.random.seed(5)
    last_fold(classifier, {2}, jobs=0)
    assert np.random.random() == np.random.RandomState(5).random()
