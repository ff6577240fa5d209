"""The caches and scratch files of libraries are no inputs, so an unchanged command trains nothing."""

import json

import numpy as np
import pytest

from ecgdl import Study
from ecgdl.runs.storage import RunFolder
from tests.toys import small_experiment

pytestmark = pytest.mark.slow

INLINE = {"jobs": 0, "report": False}
HOLDOUT = {"name": "holdout", "val": ["s001"], "test": ["s000"]}
FITTING = """
import os, pathlib, subprocess, sys, time
class Mine(Classifier, Model):
    def fit(self, train, val, setup):
        self.shares = [1.0, 0, 0]
        {fit}
        return self

    def predict(self, inputs):
        return np.tile(self.shares, (len(inputs), 1))
"""
JAX_PROGRAM = f"jit_step-{'0f' * 32}-cache"


def study_of(classifier):
    transforms = ("beats0.72s", "beats2.4s")
    return Study([small_experiment(classifier=classifier, evaluation=HOLDOUT, transform=each) for each in transforms])


def test_what_jax_compiled_for_another_transform_is_no_input(own_file, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    study = study_of(own_file(FITTING.format(fit="import jax; jax.jit(jax.numpy.square)(3.0)"))())
    first, again = (study.run(tmp_path / "run", jobs=1, report=False) for _ in range(2))
    assert not first.failures and again.experiments == first.experiments
    assert "differ in code" not in again.table


@pytest.mark.parametrize("place", ["{temporary}/tmpab12cd/table", "{home}/.cache/any_library/table", "fit.py311.nbi"])
def test_a_cache_of_any_library_may_be_deleted_or_written_again(own_file, tmp_path_factory, tmp_path, place):
    cached = tmp_path / place.format(temporary=tmp_path_factory.mktemp("t"), home=tmp_path_factory.mktemp("home"))
    cached.parent.mkdir(parents=True, exist_ok=True)
    fit = f"path = pathlib.Path('{cached}'); path.read_text() if path.exists() else path.write_text(str(time.time()))"
    study = study_of(own_file(FITTING.format(fit=fit))())
    names = study.run(tmp_path / "run", **INLINE).experiments
    cached.unlink()
    assert study.run(tmp_path / "run", **INLINE).experiments == names
    small_experiment(classifier=study.experiments[0].classifier, evaluation=HOLDOUT, seed=1).run("run", **INLINE)
    assert cached.exists() and study.run(tmp_path / "run", **INLINE).experiments == names


def test_the_signal_cache_is_no_input_however_its_folder_is_spelled(own_file, tmp_path, monkeypatch):
    monkeypatch.setenv("ECGDL_CACHE", str(tmp_path / ".." / tmp_path.name / "decoded"))
    classifier = own_file(FITTING.format(fit="train.inputs.batch([0])"))()
    scores = small_experiment(classifier=classifier, evaluation=HOLDOUT).run("run", **INLINE)
    assert "files" not in scores.stored.folds()[0].info()


def test_weights_in_a_cache_still_count_by_their_content(own_file, tmp_path_factory):
    weights = tmp_path_factory.mktemp("home") / ".cache" / "shares.txt"
    weights.parent.mkdir()
    classifier = own_file(FITTING.format(fit=f"self.shares = np.loadtxt('{weights}')"))()
    for shares, predicted in (("1 0 0", {"N"}), ("0 0 1", {"VEB"})):
        weights.write_text(shares)
        scores = small_experiment(classifier=classifier, evaluation=HOLDOUT).run("run", **INLINE)
        assert set(scores.stored.folds()[0].predictions().predicted) == predicted


def test_a_checkpoint_that_compiled_code_wrote_is_no_input(own_file):
    """Another process stands for torch.save, whose writing Python does not see either."""
    write = "subprocess.run([sys.executable, '-S', '-c', f'open(\"best.pt\", \"w\").write(\"{setup.seed}\")'])"
    fit = f"time.sleep(0.02); {write}; open('best.pt').close()"
    experiment = small_experiment(classifier=own_file(FITTING.format(fit=fit))())
    first, again = (experiment.run("run", **INLINE) for _ in range(2))
    assert again.name == first.name and again.stored.suspect is None


@pytest.mark.parametrize(
    "fit",
    [
        "self.shares = np.load('prior.npy') if os.path.exists('prior.npy') else self.shares",
        "self.shares = [0, 0, 1.0] if os.path.exists('prior.npy') and os.path.getsize('prior.npy') else self.shares",
    ],
    ids=["looked for", "opened unseen"],
)
def test_weights_that_the_code_names_count_though_python_never_opened_them(own_file, tmp_path, fit):
    experiment = small_experiment(classifier=own_file(FITTING.format(fit=fit))(), evaluation=HOLDOUT)
    assert set(experiment.run("run", **INLINE).stored.folds()[0].predictions().predicted) == {"N"}
    np.save(tmp_path / "prior.npy", [0, 0, 1.0])
    assert set(experiment.run("run", **INLINE).stored.folds()[0].predictions().predicted) == {"VEB"}


def test_a_file_that_was_replaced_while_the_fold_ran_is_not_taken_for_what_it_read(own_file, tmp_path):
    (tmp_path / "shares.txt").write_text("1 0 0")
    replace = "subprocess.run([sys.executable, '-S', '-c', 'open(\"shares.txt\", \"w\").write(\"0 0 1\")'])"
    classifier = own_file(FITTING.format(fit=f"self.shares = np.loadtxt('shares.txt'); time.sleep(0.02); {replace}"))()
    for predicted in ({"N"}, {"VEB"}):
        scores = small_experiment(classifier=classifier, evaluation=HOLDOUT).run("run", **INLINE)
        assert set(scores.stored.folds()[0].predictions().predicted) == predicted


def test_a_fold_of_an_earlier_release_that_noted_a_program_resumes(own_file, tmp_path):
    experiment = small_experiment(classifier=own_file(FITTING.format(fit="pass"))())
    stored = experiment.run("run", **INLINE).stored
    for fold in stored.folds():
        read = {f"/scratch/job-{fold.index % 2}/ecgdl-k3j9/{JAX_PROGRAM}": f"{fold.index}" * 64}
        files = {"read": read, "written": {}, "read_back": [], "during": [fold.index, fold.index + 1]}
        (fold.folder / "fold.json").write_text(json.dumps({**fold.info(), "files": files}))
    again = experiment.run("run", **INLINE)
    assert again.name == stored.name and again.stored.suspect is None
    assert len(RunFolder(tmp_path / "run").experiments(everything=True)) == 1
