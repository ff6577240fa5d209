"""A change in an installed package that a user's code reaches makes a new experiment. Nothing else does."""

import importlib
import importlib.machinery
import json
import os
import re
import shutil
import sys
import tomllib

import numpy as np
import pytest

from ecgdl import EcgdlError, __version__
from ecgdl._support.machine import this_machine
from ecgdl.config.registry import MODELS
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.runs.executors import cluster
from ecgdl.runs.job import Job
from tests.doc_blocks import ROOT
from tests.toys import small_experiment

pytestmark = pytest.mark.slow

HOLDOUT = {"name": "holdout", "val": ["s001"], "test": ["s000"]}
ANSWERING = """
import importlib
{top}
class Mine(Classifier, Model):
    def fit(self, train, val, setup):
        {fit}
        return self

    def predict(self, inputs):
        return np.tile(np.eye(3)[self.answer], (len(inputs), 1))
"""
OUTER = """
import importlib, pathlib
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

def through():
    import lab_core
    return lab_core.answer()

def by_plugin():
    return importlib.import_module("lab_" + "core").answer()

class Base:
    def inherited(self):
        return through()

class Estimator(ClassifierMixin, BaseEstimator):
    def fit(self, x, y):
        self.answer_ = through()
        return self

    def predict(self, x):
        return np.full(len(x), self.answer_)

class Wrapper:
    def __init__(self, function):
        self.function = function
"""


class Site:
    """A folder of installed packages: `lab` calls `lab_core`, which gives the number of a class."""

    def __init__(self, folder):
        self.folder = folder
        self.write("lab/__init__.py", OUTER)
        self.write("unrelated.py", "VALUE = 1")
        self.install(0)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text)

    def install(self, answer):
        self.write("lab_core/__init__.py", "from .inner import answer")
        self.write("lab_core/inner.py", f"def answer():\n    return {answer}")
        self.restart_python()

    def restart_python(self):
        for name in list(sys.modules):
            if name.startswith(("lab", "unrelated", "ecgdl_user_")):
                del sys.modules[name]
        importlib.invalidate_caches()


@pytest.fixture
def site(own_file, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    site = Site(tmp_path / "venv" / "site-packages")
    sys.path.append(str(site.folder))
    yield site
    site.restart_python()


def run(classifier="majority", jobs=0, **parts):
    """The name of the experiment, and the classes that it predicts."""
    scores = small_experiment(classifier=classifier, evaluation=HOLDOUT, **parts).run("run", jobs=jobs, report=False)
    return scores.name, set(scores.stored.folds()[0].predictions().predicted)


def answering(own_file, fit, top=""):
    return own_file(ANSWERING.format(top=top, fit=fit))()


WAYS = {
    "module": ("import lab_core", "self.answer = lab_core.answer()"),
    "function": ("from lab_core import answer", "self.answer = answer()"),
    "import inside a function": ("", "from lab_core import answer; self.answer = answer()"),
    "through another": ("import lab", "self.answer = lab.through()"),
    "computed name": ("", "self.answer = importlib.import_module('lab_core').answer()"),
    "plugin of another": ("import lab", "self.answer = lab.by_plugin()"),
    "base class": ("import lab\nclass Helper(lab.Base): pass", "self.answer = Helper().inherited()"),
}


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_under_the_same_version_counts(site, own_file, way):
    top, fit = WAYS[way]
    assert run(answering(own_file, fit, top))[1] == {"N"}
    site.install(2)
    assert run(answering(own_file, fit, top))[1] == {"VEB"}


def test_a_reinstall_of_the_same_files_trains_nothing(site, own_file):
    top, fit = WAYS["through another"]
    names = []
    for answer in (0, 2, 2, 0):
        site.install(answer)
        names.append(run(answering(own_file, fit, top))[0])
    assert names[0] == names[3] != names[1] == names[2]


def test_a_package_that_only_the_worker_imports_counts(site, own_file, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site.folder), os.environ.get("PYTHONPATH", "")]))
    classifier = answering(own_file, "import lab_core; self.answer = lab_core.answer()")
    first = run(classifier, jobs=1)
    assert run(classifier, jobs=1) == first and "lab_core" not in sys.modules
    site.install(2)
    assert run(classifier)[1] == {"VEB"}


def test_an_estimator_of_a_package_counts(site):
    for answer, predicted in ((0, {"N"}), (2, {"VEB"})):
        site.install(answer)
        assert run(importlib.import_module("lab").Estimator())[1] == predicted


def test_an_estimator_of_a_package_gets_a_process_for_each_fold(site):
    plan = small_experiment(classifier=importlib.import_module("lab").Estimator()).plan()
    assert plan.fold_job(0, next(plan.folds()), plan.engine(this_machine())).last


def test_a_dask_worker_with_other_software_is_refused(site):
    job = Job(b"", {}, packages=["lab_core"])
    software = cluster._software(job)
    with pytest.raises(EcgdlError, match=r"this run has numpy 1\.0"):
        cluster._run_on_worker(job, "run", __version__, {**software, "numpy": "1.0"})
    site.install(2)
    with pytest.raises(EcgdlError, match="worker has lab_core with the checksum"):
        cluster._run_on_worker(job, "run", __version__, software)


def test_a_layer_inside_a_pytorch_module_counts(site):
    torch = pytest.importorskip("torch")
    site.write("lab_layers.py", "import torch\nclass Gate(torch.nn.Module):\n    pass")
    module = torch.nn.Sequential(importlib.import_module("lab_layers").Gate(), torch.nn.Linear(2, 2))
    assert "lab_layers" in small_experiment(classifier=module).plan().identity.model_reach.modules


def test_a_packages_data_counts_but_not_what_it_leaves_beside_it_nor_other_packages(site, own_file):
    reading = "import pathlib\nVALUE = int((pathlib.Path(__file__).parent / 'answer.txt').read_text())\n"
    site.write("lab_core/inner.py", reading + "def answer():\n    return VALUE")

    def after(name, text):
        site.write(name, text)
        site.restart_python()
        return run(answering(own_file, "self.answer = lab_core.answer()", "import lab_core, unrelated"))

    first = after("lab_core/answer.txt", "0")
    for name in (
        "lab_core/answer.txt",
        "lab_core/__pycache__/a.pyc",
        "lab_core/cache/a",
        "lab_core/a.log",
        "unrelated.py",
    ):
        assert after(name, "0") == first, name
    assert after("lab_core/answer.txt", "2")[1] == {"VEB"}


@pytest.mark.parametrize("way", ["import inside a function", "through another"])
def test_an_editable_install_counts(site, own_file, tmp_path, monkeypatch, way):
    checkout = tmp_path / "checkout"

    class EditableFinder:
        def find_spec(self, name, path=None, target=None):
            return importlib.machinery.PathFinder.find_spec(name, [str(checkout)]) if name == "lab_core" else None

    monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, EditableFinder()])
    for answer, predicted in ((0, {"N"}), (2, {"VEB"})):
        site.install(answer)
        shutil.copytree(site.folder / "lab_core", checkout / "lab_core", dirs_exist_ok=True)
        shutil.rmtree(site.folder / "lab_core")
        importlib.invalidate_caches()
        top, fit = WAYS[way]
        first = run(answering(own_file, fit, top))
        assert first[1] == predicted and run(answering(own_file, fit, top)) == first


def test_a_folder_of_the_users_is_no_package_for_having_an_installed_namesake(site, own_file, tmp_path):
    site.write("lab_tools/stray.py", "")
    (tmp_path / "lab_tools").mkdir()
    names = set()
    for comment in ("", "# a comment"):
        (tmp_path / "lab_tools/mine.py").write_text(f"answer = lambda: 0 {comment}")
        site.restart_python()
        names.add(run(answering(own_file, "self.answer = answer()", "from lab_tools.mine import answer"))[0])
    assert len(names) == 1


def test_a_users_function_inside_an_object_of_a_package_counts(site, own_file):
    for answer, predicted in ((0, {"N"}), (2, {"VEB"})):
        top = f"import lab\nWRAPPED = lab.Wrapper(lambda: {answer})"
        assert run(answering(own_file, "self.answer = WRAPPED.function()", top))[1] == predicted


def test_a_step_follows_its_package_where_the_start_of_the_first_record_does_not_show_it(site, own_file):
    text = """
from ecgdl.processing import Step
class Mine(Step):
    def apply_lead(self, lead_mv, fs):
        import lab
        return np.where(np.arange(len(lead_mv)) < 20 * fs, lead_mv, lab.through())
"""
    names = []
    for answer in (0, 2, 2):
        site.install(answer)
        steps = [own_file(text)()]
        names.append(run(preprocess=steps)[0])
        assert small_experiment(preprocess=steps).plan().store.signal(1)[-1, 0] == answer
    assert names[0] != names[1] == names[2]


def test_a_dataset_follows_its_package_and_a_file_that_it_does_not_name(site, own_file, tmp_path):
    text = """
from ecgdl.datasets import Annotation, Dataset
class Mine(Dataset):
    fs = 100
    records = lambda self: ["a"]
    source_files = lambda self, record: [self.folder / "a.txt"]
    get_annotation = lambda self, record: Annotation(labels=[(self.folder / "label.txt").read_text()])

    def get_signal(self, record):
        import lab
        return np.loadtxt(self.folder / "a.txt") + lab.through()
"""
    np.savetxt(tmp_path / "a.txt", np.arange(200))
    for answer, label in ((0, "N"), (2, "N"), (2, "V")):
        site.install(answer)
        (tmp_path / "label.txt").write_text(label)
        corpus = load_corpus(own_file(text)(tmp_path))
        assert (corpus.signal(0)[0, 0], corpus.recordings[0].annotation.labels) == (answer, (label,))


def test_a_scheme_follows_its_package(site, own_file):
    text = """
from ecgdl.evaluation import Fold, Scheme
class Mine(Scheme):
    def split(self, segments, seed):
        import lab
        test, val = segments.patient == lab.through(), segments.patient == 1
        yield Fold(*map(np.flatnonzero, (~test & ~val, val, test)))
"""
    for answer in (0, 2):
        site.install(answer)
        scores = small_experiment(evaluation=own_file(text)()).run("run", jobs=0, report=False)
        assert scores.stored.folds()[0].split()["test"] == [f"s00{answer}"]


def test_a_process_that_holds_the_old_code_says_so(site, own_file):
    classifier = answering(own_file, "self.answer = lab_core.answer()", "import lab_core")
    run(classifier)
    site.restart_python()
    classifier = answering(own_file, "self.answer = lab_core.answer()", "import lab_core")
    run(classifier)  # which trains nothing
    site.write("lab_core/inner.py", "def answer():\n    return 2")
    with pytest.raises(EcgdlError, match="lab_core has changed since this process imported it"):
        run(classifier)


def test_a_package_that_changes_during_a_fold_fails_it_unless_it_only_fetched_data(site, own_file):
    writing = "import lab_core; self.answer = 0; open(lab_core.__path__[0] + '/{}', 'a').write('#')"
    with pytest.raises(EcgdlError, match="lab_core was changed while it ran"):
        run(answering(own_file, writing.format("inner.py")))
    classifier = answering(own_file, writing.format("weights.bin"))
    assert run(classifier) == run(classifier)


def test_a_package_that_was_missing_counts_once_it_is_installed(site, own_file):
    fit = """self.answer = lab_core.answer()
        with contextlib.suppress(ImportError): import lab_extra; self.answer = 2"""
    assert run(answering(own_file, fit, "import contextlib, lab_core"))[1] == {"N"}
    site.write("lab_extra.py", "")
    site.restart_python()
    assert run(answering(own_file, fit, "import contextlib, lab_core"))[1] == {"VEB"}


def test_a_fold_that_noted_no_packages_resumes_until_one_is_touched(site, own_file, tmp_path):
    top, fit = WAYS["through another"]
    first = run(answering(own_file, fit, top))
    (path,) = tmp_path.glob("run/experiments/*/fold-00/fold.json")
    path.write_text(json.dumps({key: value for key, value in json.loads(path.read_text()).items() if key != "files"}))
    site.restart_python()
    assert run(answering(own_file, fit, top)) == first
    site.install(2)
    assert run(answering(own_file, fit, top))[1] == {"VEB"}


def test_built_in_models_reach_no_package():
    from ecgdl._own_code.packages import packages_reached
    from ecgdl._own_code.tracing import Reach
    from ecgdl._support.paths import BEAT_MODEL
    from ecgdl.config.registry import build

    settings = {"sklearn": {"estimator": "RandomForestClassifier"}, "answers": {"path": "answers.csv"}}
    settings |= {"ensemble": {"of": ["cnn", "majority"]}, "probe": {"encoder": str(BEAT_MODEL)}}
    for name in MODELS:
        assert not packages_reached(Reach.of(build("model", {"name": name, **settings.get(name, {})})).modules), name


def test_every_dependency_is_known_as_one():
    from ecgdl._support.libraries import LIBRARIES

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [wanted for extra, wanted in project["optional-dependencies"].items() if extra not in ("all", "dev")]
    required = {re.match(r"[\w-]+", line)[0] for lines in (project["dependencies"], *extras) for line in lines}
    assert required <= set(LIBRARIES.values())
