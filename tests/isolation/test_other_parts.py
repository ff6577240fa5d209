"""Users' steps, transforms, schemes and datasets cannot give a stale or flattering score unnoticed."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest

from ecgdl import InputError, Study
from ecgdl._own_code.inputs import passed_between_folds
from ecgdl.datasets import Annotation
from ecgdl.evaluation import Fold, Scheme
from ecgdl.processing import Step
from ecgdl.report import Results
from tests.toys import Given, noise, small_experiment

INLINE = {"jobs": 0, "report": False}
HOLDOUT = {"name": "holdout", "val": ["s001"], "test": ["s000"]}
ANSWERING = """
import pathlib, pickle, runpy
{top}
class Mine(Classifier, Model):
    def fit(self, train, val, setup):
        self.shares = [1.0, 0, 0]
        {fit}
        return self

    def predict(self, inputs):
        {predict}
        return np.tile(self.shares, (len(inputs), 1))
"""


def answering(own_file, top="", fit="pass", predict="pass"):
    return own_file(ANSWERING.format(top=top, fit=fit, predict=predict))()


@dataclass(frozen=True)
class Gain(Step):
    file: str

    def apply_lead(self, lead_mv, fs):
        return lead_mv * float(np.loadtxt(self.file))


def test_a_step_that_reads_a_file_follows_it(tmp_path):
    experiment = small_experiment(classifier="majority", evaluation=HOLDOUT, preprocess=[Gain(str(tmp_path / "gain"))])
    names, first_samples = [], []
    for gain in ("1", "2", "1"):
        (tmp_path / "gain").write_text(gain)
        names.append(experiment.run(tmp_path / "run", **INLINE).name)
        first_samples.append(experiment.plan().store.signal(0)[0, 0])
    assert names[0] == names[2] != names[1]
    assert first_samples[1] == 2 * first_samples[0] != 0


class Shuffled(Scheme):
    def split(self, segments, seed):
        yield Fold(*np.array_split(np.random.permutation(len(segments)), 3))


@dataclass
class Picky(Scheme):
    pick: slice | list
    folds: int = 1

    def split(self, segments, seed):
        test, val = (np.flatnonzero(segments.patient == patient) for patient in (0, 1))
        for _ in range(self.folds):
            yield Fold(np.flatnonzero(segments.patient > 1), val, test[self.pick])


def test_a_random_scheme_has_one_set_of_folds_and_is_marked_if_it_shares_patients(tmp_path):
    first, second = (small_experiment(evaluation=Shuffled()).plan() for _ in range(2))
    assert first.name == second.name and np.array_equal(next(first.folds()).test, next(second.folds()).test)
    assert small_experiment(evaluation=Shuffled()).run(tmp_path, **INLINE).optimistic


def test_a_distorted_test_set_is_refused_or_noted():
    def notes(*settings):
        return " ".join(small_experiment(evaluation=Picky(*settings)).plan().notes)

    with pytest.raises(InputError, match="a segment twice"):
        notes([0, 1, 1])
    assert "untested" in notes(slice(5)) and "in several folds" in notes(slice(None), 2)
    assert "Picky" not in notes(slice(None))


def test_spellings_of_a_patient_are_one_patient():
    content = {str(index): (noise(3, index), Annotation([100, 200], ["N", "V"])) for index in range(8)}
    patients = dict(zip(content, [1, 1.0, "a", "a ", "b", "B", "01", "c"], strict=True))
    plan = small_experiment(dataset=Given(content, patients)).plan()
    assert [item.patient for item in plan.corpus.recordings] == ["1", "1", "a", "a", "b", "b", "1", "c"]
    assert any("'B' = 'b'" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("1", "1.0"),
        ("np.eye(2).dot", "np.eye(3).dot"),
        ("{'a': 1, 'b': 2}", "{'b': 2, 'a': 1}"),
        ("Slotted(1)", "Slotted(2)"),
        ("KDTree(np.eye(2))", "KDTree(np.eye(3))"),
    ],
)
def test_values_that_look_alike_have_their_own_hashes(own_file, first, second):
    top = "from scipy.spatial import cKDTree as KDTree\nclass Slotted:\n    __slots__ = ('n',)\n"
    top += "    def __init__(self, n): self.n = n\nVALUE = "
    texts = (first, second, first + " # again")
    names = [small_experiment(classifier=answering(own_file, top + text, "VALUE")).plan().name for text in texts]
    assert names[0] == names[2] != names[1]


def test_a_config_reloads_a_file_whose_inputs_have_changed(own_file, tmp_path):
    names = []
    for text in ("1", "2"):
        (tmp_path / "weights.txt").write_text(text)
        classifier = answering(own_file, "WEIGHTS = pathlib.Path('weights.txt').read_text()", "WEIGHTS")
        names.append(small_experiment(classifier=classifier).plan().name)
    assert names[0] != names[1]


def test_a_script_that_a_fold_runs_counts(own_file, tmp_path):
    classifier = answering(own_file, fit="self.shares = runpy.run_path('prior.py')['SHARES']")
    names = set()
    for shares in ([1, 0, 0], [0, 1, 0]):
        (tmp_path / "prior.py").write_text(f"SHARES = {shares}")
        names.add(small_experiment(classifier=classifier, evaluation=HOLDOUT).run(tmp_path / "run", **INLINE).name)
    assert len(names) == 2


def test_a_checkpoint_of_another_experiment_is_suspect(own_file, tmp_path):
    fit = "path = pathlib.Path('a.pkl'); path.read_bytes() if path.exists() else path.write_bytes(b'fitted')"
    parts = {"classifier": answering(own_file, fit=fit), "evaluation": HOLDOUT}
    Study([small_experiment(**parts, seed=seed) for seed in (0, 1)]).run(tmp_path / "run", **INLINE)
    assert Results(tmp_path / "run").summary.suspect.tolist() == [False, True]

    racing = {"read": {}, "written": {"best.h5": "x"}, "read_back": ["best.h5"], "during": [0, 5]}
    assert passed_between_folds([racing], [dict(racing)]) == ["best.h5"]


def test_a_model_that_needs_many_segments_at_once_is_pointed_out(own_file, tmp_path):
    classifier = answering(
        own_file, predict="assert len(inputs) > 9; p = len(inputs) / 200; self.shares = [p, 1 - p, 0]"
    )
    scores = small_experiment(classifier=classifier, evaluation=HOLDOUT).run(tmp_path / "run", **INLINE)
    assert scores.stored.folds()[0].info()["depends_on_company"]


def test_a_fit_in_this_process_can_pickle_its_own_class(own_file, tmp_path):
    classifier = answering(own_file, fit="assert isinstance(pickle.loads(pickle.dumps(self)), Mine)")
    assert small_experiment(classifier=classifier, evaluation=HOLDOUT).run(tmp_path / "run", **INLINE).complete
    assert sys.modules[type(classifier).__module__].Mine is type(classifier)


def test_preprocessing_layers_are_copied_and_given_names_count():
    import pickle

    import keras

    from ecgdl._own_code.shipping import pickled
    from ecgdl._own_code.values import digest

    x = np.random.default_rng(0).normal(3, 2, size=(9, 4, 1)).astype("float32")
    layer = keras.layers.Normalization()
    layer.adapt(x)
    np.testing.assert_array_equal(pickle.loads(pickled(layer))(x), layer(x))  # noqa: S301

    def named(*names):
        return digest(keras.Sequential([keras.layers.ReLU(name=name) for name in names]))

    assert named(None, None) == named(None, None) != named("embed", None) != named(None, "embed")
