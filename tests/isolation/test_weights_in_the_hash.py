"""Other weights make another experiment, wherever they come from. The same weights do not."""

import pickle
import sys

import numpy as np
import pytest

from ecgdl._own_code.shipping import pickled, travelling
from ecgdl._own_code.values import digest
from ecgdl._support.randomness import seeded
from ecgdl.report import Results
from ecgdl.runs.storage import RunFolder
from tests.toys import small_experiment

INLINE = {"jobs": 0, "report": False}
AWKWARD = """
import keras
from keras import layers, ops

class Scaled(keras.Layer):
    def __init__(self, factors):
        super().__init__()
        self.factors, self.inner = factors, {"dense": [layers.Dense(4)]}

    def call(self, x):
        return self.inner["dense"][0](x) * self.factors + 1

class Subclassed(keras.Model):
    def __init__(self):
        super().__init__()
        self.recurrent = layers.Bidirectional(layers.GRU(2))

    def call(self, x):
        return self.recurrent(x)

def encoder():
    x = keras.Input((12, 1))
    shared, frozen = layers.Conv1D(4, 3, padding="same"), layers.BatchNormalization(trainable=False)
    hidden = layers.Lambda(lambda t: ops.tanh(t))(frozen(shared(x)) + shared(2 * x))
    hidden = keras.Sequential([Scaled(np.arange(4, dtype="float32")), layers.Dropout(0.5)])(hidden)
    return keras.Model(x, Subclassed()(hidden))

class Mine(Network):
    def __init__(self, encoder=None):
        self.encoder = encoder

    def features(self, x):
        return self.encoder(x)
"""
READING = """
import h5py, importlib, pathlib
HERE = pathlib.Path(__file__).parent

class Mine(Classifier, Model):
    def fit(self, train, val, setup):
        self.shares = {expression}
        return self

    def predict(self, inputs):
        return np.tile(self.shares, (len(inputs), 1))
"""


def name_of(classifier):
    return small_experiment(classifier=classifier).plan().name


@pytest.mark.slow
def test_a_keras_model_counts_by_its_weights_structure_and_code(own_file):
    network = own_file(AWKWARD)
    first, second = (sys.modules[network.__module__].encoder() for _ in range(2))
    assert name_of(network(first)) != name_of(network(second))
    second.set_weights(first.get_weights())
    assert name_of(network(first)) == name_of(network(second))
    second.layers[-1].trainable = False
    assert name_of(network(first)) != name_of(network(second))

    for old, new in [("+ 1", "+ 2"), ("ops.tanh", "ops.sin"), ("np.arange", "np.ones"), ("2 * x", "3 * x")]:
        edited = own_file(AWKWARD.replace(old, new))
        other = sys.modules[edited.__module__].encoder()
        other.set_weights(first.get_weights())
        assert name_of(edited(other)) != name_of(network(first)), new


def test_a_copy_computes_the_same_and_shares_nothing(own_file):
    module = own_file(AWKWARD).__module__
    original, x = sys.modules[module].encoder(), np.random.default_rng(0).normal(size=(3, 12, 1)).astype("float32")
    with travelling([]):
        copy, layer = pickle.loads(pickled((original, original.layers[-1])))  # noqa: S301
    np.testing.assert_array_equal(copy(x), original(x))
    assert digest(copy) == digest(original) and layer is copy.layers[-1]
    assert [weight.trainable for weight in copy.weights] == [weight.trainable for weight in original.weights]
    assert not {id(weight) for weight in copy.weights} & {id(weight) for weight in original.weights}
    copy.trainable = original.trainable = True
    assert len(copy.trainable_weights) == len(original.trainable_weights)


def test_a_model_that_a_file_makes_has_one_hash_in_every_run(own_file):
    text = AWKWARD + "ENCODER = encoder()\nclass Global(Network):\n    features = lambda self, x: ENCODER(x)\n"
    assert name_of(own_file(text, "Global", "first.py")()) == name_of(own_file(text, "Global", "second.py")())


def test_fitted_models_of_other_libraries_count_by_their_fit():
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.neighbors import KNeighborsClassifier

    x = np.random.default_rng(0).normal(size=(20, 2))
    for estimator in (RandomForestClassifier(2, random_state=0), KNeighborsClassifier()):
        first, again, other = (digest(estimator.fit(rows, np.arange(20) % 2)) for rows in (x, x.copy(), x[::-1]))
        assert first == again != other


def test_special_methods_count(own_file):
    text = "class Rows:\n    def __len__(self):\n        return 1\n"
    text += "class Mine(Network):\n    features = lambda self, x: Rows()\n"
    assert name_of(own_file(text)()) != name_of(own_file(text.replace("return 1", "return 2"))())


def write_numpy(folder, shares):
    np.save(folder / "prior.npy", shares)


def write_hdf5(folder, shares):
    import h5py

    with h5py.File(folder / "prior.weights.h5", "w") as file:
        file["shares"] = shares


def write_module(folder, shares):
    (folder / "prior.py").write_text(f"SHARES = {shares}\n" + "#" * int(10 * shares[0]))


@pytest.mark.parametrize(
    ("expression", "write"),
    [
        ("np.load('prior.npy')", write_numpy),
        # The name is computed, so only the opening shows it.
        ("h5py.File(next(HERE.glob('prior.*')))['shares'][:]", write_hdf5),
        ("importlib.import_module('prior').SHARES", write_module),
    ],
)
@pytest.mark.slow
def test_a_file_that_a_fold_read_counts(own_file, tmp_path, expression, write):
    experiment = small_experiment(classifier=own_file(READING.format(expression=expression))(), out=tmp_path / "run")
    answers = []
    for shares in ([1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]):
        write(tmp_path, shares)
        scores = experiment.run(**INLINE)
        assert experiment.evaluate().name == scores.name
        answers.append(set(scores.stored.folds()[0].predictions().predicted))
    assert answers == [{"N"}, {"VEB"}, {"VEB"}, {"N"}]
    assert len(RunFolder(tmp_path / "run").experiments(everything=True)) == 2


@pytest.mark.slow
def test_a_checkpoint_that_passes_between_folds_is_suspect(own_file, tmp_path):
    text = READING.replace("self.shares = {expression}", "self.shares = [1.0, 0, 0]\n        {expression}")
    warm_start = "path = HERE / 'best.keras'; path.exists() and path.read_bytes(); path.write_bytes(b'weights')"
    own_checkpoint = "path = HERE / 'own.keras'; path.write_bytes(b'weights'); path.read_bytes()"
    for out, expression in (("warm", warm_start), ("own", own_checkpoint)):
        for _ in range(2):
            small_experiment(classifier=own_file(text.format(expression=expression))()).run(tmp_path / out, **INLINE)
    (warm,), (own,) = (RunFolder(tmp_path / out).experiments(everything=True) for out in ("warm", "own"))
    assert "best.keras" in warm.suspect and own.suspect is None
    assert "best.keras" in str(Results(tmp_path / "warm"))


def test_folds_that_ran_at_once_may_read_each_others_checkpoint():
    from ecgdl._own_code.inputs import passed_between_folds

    def fold(*during):
        return {"read": {}, "written": {"/a/best.h5": "x"}, "read_back": ["/a/best.h5"], "during": during}

    assert passed_between_folds([fold(0, 5), fold(4, 9)]) == ["best.h5"]
    assert passed_between_folds([fold(0, 5), fold(6, 9)]) == []


@pytest.mark.slow
def test_a_generator_with_no_seed_follows_the_folds_seed(own_file, tmp_path):
    text = READING.format(expression="np.random.default_rng().dirichlet(PRIOR)")
    text += "PRIOR = 1 + np.random.default_rng().random(3)\n"
    first, again = (small_experiment(classifier=own_file(text, file=f"{run}.py")()).run(run, **INLINE) for run in "ab")
    shares = [[fold.predictions().p_N[0] for fold in scores.stored.folds()] for scores in (first, again)]
    assert first.name == again.name and shares[0] == shares[1] and len(set(shares[0])) == 4

    with seeded(0):
        inside = np.random.default_rng().random()
    with seeded(0):
        pass
    assert np.random.default_rng().random() != inside


def test_the_example_of_the_docs(own_file, tmp_path):
    import keras

    from tests.doc_blocks import blocks

    names = []
    for seed in (1, 2, 1):
        keras.utils.set_random_seed(seed)
        keras.Sequential([keras.Input((72, 1)), keras.layers.Conv1D(2, 5)]).save(tmp_path / "encoder.keras")
        (source,) = blocks("docs/extending.md#how-your-code-is-run", "python")
        names.append(name_of(own_file(source, "FineTuned", f"{len(names)}.py")()))
    assert names[0] == names[2] != names[1]
