"""A run folder holds its config and the user's code, names no absolute path, and can be run again elsewhere."""

import shutil
import sys
from pathlib import Path

import pytest

from ecgdl import Study
from ecgdl.config.reading import read_config
from ecgdl.files.atomic import write_atomic
from ecgdl.runs.paths import located, portable
from ecgdl.runs.storage import RunFolder
from tests.toys import assert_same_predictions, small_experiment

RECORDS = Path(__file__).parent.parent / "stored" / "format-1" / "records"
NETS = """
from sklearn.naive_bayes import GaussianNB
from source_parts.sizes import SMOOTHING

model = GaussianNB(var_smoothing=SMOOTHING)
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = tmp_path / "project"
    shutil.copytree(RECORDS, tmp_path / "data" / "ward")
    (folder / "code" / "source_parts").mkdir(parents=True)
    (folder / "code" / "nets.py").write_text(NETS)
    (folder / "code" / "unused.py").write_text("PASSWORD = 1\n")
    (folder / "code" / "source_parts" / "__init__.py").touch()
    (folder / "code" / "source_parts" / "sizes.py").write_text("SMOOTHING = 0.01\n")
    (tmp_path / "two.csv").write_text("class,types\nusual,N\nodd,PVC\n")
    (folder / "study.yaml").write_text(
        f"dataset: {{name: wfdb, path: '{tmp_path / 'data' / 'ward'}'}}\n"
        f"task: '{tmp_path / 'two.csv'}'\n"
        "transform: beats0.72s\n"
        "model: code/nets.py:model\n"
    )
    return folder


def run(config, out, *overrides):
    return Study.from_config(config, overrides).run(out, jobs=0, report=False)


@pytest.mark.slow
def test_a_coauthor_repeats_a_study_from_its_folder_alone(project, tmp_path, monkeypatch):
    first = run(project / "study.yaml", project / "run", "evaluation.folds=3")
    copied = {path.relative_to(first.folder / "source").as_posix() for path in first.folder.glob("source/**/*.*")}
    modules = {"code/nets.py", "code/source_parts/__init__.py", "code/source_parts/sizes.py"}
    assert copied == {"study.yaml", f"{tmp_path.name}/two.csv", *modules}
    files = [path for path in first.folder.rglob("*") if path.is_file()]
    assert not [path for path in files if str(tmp_path).encode() in path.read_bytes()]
    (stored,) = RunFolder(first.folder).experiments()
    assert stored.manifest["settings"]["dataset"]["path"] == str(tmp_path / "data" / "ward")

    theirs = Path(shutil.move(first.folder, tmp_path / "elsewhere" / "deep" / "run"))
    shutil.rmtree(project)
    (tmp_path / "two.csv").unlink()
    monkeypatch.setenv("ECGDL_DATA", str((tmp_path / "data").rename(tmp_path / "their-data")))
    again = run(theirs / "source" / "study.yaml", tmp_path / "again")
    assert again.experiments == first.experiments
    assert_same_predictions(theirs, again.folder)


def test_the_copy_reads_as_the_config_did_and_earlier_versions_are_kept(project, tmp_path):
    config = project / "study.yaml"
    config.write_text(
        "name: '007'\ndataset: synthetic\ntask: form\ntransform: beats1s\n"
        "model: [cnn, {name: x, a: '1e3', b: 1e3, c: }]"
    )
    for seed in (0, 0, 1):
        read_config(config, [f"seed={seed}"]).source.write(tmp_path / "run")
    assert sorted(path.name for path in (tmp_path / "run").iterdir()) == ["source", "source-1"]
    copies = [read_config(tmp_path / "run" / name / "study.yaml") for name in ("source-1", "source")]
    assert [(copy.name, copy.grids[0].parts["seed"]) for copy in copies] == [("007", [0]), ("007", [1])]
    settings = copies[1].grids[0].parts["classifier"][1]
    assert (settings["a"].guess(), settings["b"].guess(), settings["c"]) == ("1e3", 1000.0, None)


def test_imports_are_followed_through_any_folder_and_nothing_else_is_copied(tmp_path):
    imported = {
        "nets.py": "import wandb, json\nfrom layers import blocks\nfrom kit.deep.last import *\n",
        "layers/blocks.py": "from . import sizes\nfrom .. import outside\n",
        "layers/sizes.py": "def later():\n    import nets, unfinished\n",
        "unfinished.py": "def (",
        "kit/__init__.py": "from .tools import hammer\n",
        "kit/tools.py": "",
        "kit/deep/last.py": "",
    }
    others = {"wandb/run.log": "", "layers/keys.py": "", "weights/model.json": ""}
    config = "dataset: synthetic\ntask: form\ntransform: beats1s\nmodel: [nets.py:Net, {name: probe, encoder: weights}]"
    for name, text in {**imported, **others, "study.yaml": config}.items():
        write_atomic(tmp_path / name, text)
    read_config(tmp_path / "study.yaml").source.write(tmp_path / "run")
    source = tmp_path / "run" / "source"
    assert {path.relative_to(source).as_posix() for path in source.rglob("*.*")} == {*imported, "study.yaml"}
    assert "encoder: ../../weights" in (source / "study.yaml").read_text()


def test_a_study_from_python_keeps_the_files_of_its_classes(tmp_path):
    small_experiment().run(tmp_path, jobs=0, report=False)
    (copy,) = tmp_path.glob("source/**/toys.py")
    assert copy.read_bytes() == (Path(__file__).parent.parent / "toys.py").read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="its paths are of other systems")
def test_a_path_tells_nothing_of_other_parts_of_the_disk(monkeypatch):
    monkeypatch.setenv("HOME", "/home/ana")
    monkeypatch.setenv("ECGDL_DATA", "/mnt/ecg")
    run_folder = Path("/home/ana/paper/results")
    paths = ["/home/ana/paper/data", "/home/ben/ward", "/mnt/ecg/ward/2020", "/home/ana/paper/results/x"]
    assert [portable(Path(path), run_folder) for path in paths] == ["../data", "../ward", "../ward/2020", "./x"]
    assert located("../data", run_folder) == Path("/home/ana/paper/data")
