"""`ecgdl reference`."""

import shutil

import pytest

from ecgdl import EcgdlError, InputError, Study
from ecgdl._own_code.values import plain
from ecgdl._support.machine import this_machine
from ecgdl.cli.main import main
from ecgdl.models import Chance
from ecgdl.reference import check, rebuild, store, stored_results
from ecgdl.reference.config import config_text
from ecgdl.reference.planning import experiment_of
from ecgdl.reference.row import read_manifest
from ecgdl.runs.manifest import manifest_of
from ecgdl.runs.settings import given_settings
from ecgdl.runs.train import Scheduler
from tests.doc_blocks import all_blocks, run_command
from tests.reference.lab import edit_json, without_hashes


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_without_hashes_gives_the_same_rows_unless_its_data_has_changed(lab, tmp_path):
    old = without_hashes(lab / "run", tmp_path / "old")
    store(old, tmp_path / "rows")
    assert contents(tmp_path / "rows") == contents(lab / "rows")
    for override, part in (("dataset.seed=1", "data"), ("evaluation.folds=4", "folds")):
        with pytest.raises(InputError, match=f"The {part} of .* are not those"):
            store(old, tmp_path / "other", overrides=[override])
    assert not (tmp_path / "other").exists()


def test_storing_leaves_out_partial_experiments_and_replaces_only_when_asked(lab, tmp_path):
    rows = shutil.copytree(lab / "rows", tmp_path / "rows")
    Study.from_config(lab / "lab.yaml", ["model.fs=50"]).run(tmp_path / "run", jobs=0, report=False)
    shutil.rmtree(next(tmp_path.glob("run/experiments/*majority*/fold-01")))
    with pytest.warns(UserWarning) as caught:
        store(tmp_path / "run", rows)
    assert "only 2 of its 3 folds" in str(caught[0].message) and "--replace" in str(caught[1].message)
    assert sorted(stored_results(rows).summary.variant) == ["", "fs=100", "fs=50"]
    store(tmp_path / "run", rows, replace=True)
    assert sorted(read_manifest(row)["model"]["fs"] for row in rows.iterdir()) == [50, 100]


@pytest.mark.parametrize(
    "overrides",
    [
        ["model=contextnet", "transform=beats2.4s", "training={epochs: 3, class_weights: {N: 0.5}, augment: true}"],
        ["model=resnet", "training={optimizer: {name: sgd, momentum: 0.9}, loss: focal, monitor: macro_auc}"],
        ["model=cnn", "tune={training.learning_rate: {low: 1e-3, high: 1.0}, model.fs: [50, 100], trials: 2}"],
        ["model=chance", "preprocess=[bandpass]", "train_share=0.5", "task={classes: {usual: N, odd: [PAC, PVC]}}"],
        ["model=chance", "dataset.records=[s000, s001, s002]", "evaluation={name: holdout, val: s000, test: s001}"],
        ["model=chance", "evaluation={name: cross-database, test: {name: synthetic, patients: 3, seed: 4}}"],
    ],
)
def test_the_config_of_a_row_gives_the_same_experiment(lab, overrides):
    if "trials" in overrides[1]:
        pytest.importorskip("optuna")
    plan = Study.from_config(lab / "lab.yaml", overrides).experiments[0].plan()
    assert experiment_of(config_text(manifest_of(plan, this_machine()))).plan().name == plan.name


@pytest.mark.parametrize(
    "name", ["bench-beats", "bench-mitdb-beats", "bench-mitdb-rhythm", "bench-cinc2017", "bench-ptbxl"]
)
def test_the_config_of_a_benchmarks_row_has_its_settings(name):
    experiment = Study.from_config(name).experiments[0]
    assert experiment.reference == [True]
    settings = given_settings(experiment)
    assert plain(given_settings(experiment_of(config_text({"settings": settings})))) == plain(settings)


def test_a_check_trains_again_and_says_what_was_to_be_expected(lab, tmp_path, monkeypatch):
    found = check("chance", lab / "rows", folds=[1], jobs=0)
    assert found.identical and found.agrees and list(found.folds.index) == [1] and not found.differences

    fit = Chance.fit
    monkeypatch.setattr(Chance, "fit", lambda self, train, val, setup: fit(self, val, train, setup))
    found = check("chance", lab / "rows", jobs=0, tolerance=1)
    assert not found.agrees and "should be identical" in found.verdict

    rows = shutil.copytree(lab / "rows", tmp_path / "rows")
    edit_json(next(rows.glob("*chance*/row.json")), lambda row: row["manifest"]["hardware"].update(processor="Z80"))
    found = check("chance", rows, jobs=0, tolerance=1)
    assert found.agrees and not found.identical and found.differences == ["the processor"]
    assert not check("chance", rows, jobs=0, tolerance=0).agrees


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check synthetic", "2 stored rows match"),
        ("check resnet", "No stored row is called"),
        ("check chance --fold 3", "A fold of"),
        ("check chance --set dataset.seed=1", "its signals differ"),
    ],
)
def test_a_check_that_cannot_be_made_is_refused(lab, capsys, arguments, message):
    with pytest.raises(SystemExit) as stopped:
        main(["reference", *arguments.split(), "--rows", str(lab / "rows"), "--jobs", "0"])
    assert stopped.value.code == 2 and message in capsys.readouterr().err


def test_a_rebuild_goes_on_past_a_failure_and_resumes(lab, tmp_path, monkeypatch):
    rows = shutil.copytree(lab / "rows", tmp_path / "rows")
    options = {"work": tmp_path / "work", "jobs": 0}
    with monkeypatch.context() as patch:
        patch.setattr(Chance, "fit", lambda *arguments: 1 / 0)
        with pytest.raises(EcgdlError, match="1 of 2 rows were not rebuilt"):
            rebuild(tmp_path / "new", rows, **options)
    assert list(stored_results(tmp_path / "new").summary.model) == ["majority"]

    rebuild(tmp_path / "new", rows, **options)
    monkeypatch.setattr(Scheduler, "run", lambda self: pytest.fail("a finished fold was trained again"))
    assert rebuild(rows, rows, **options) == sorted(rows.iterdir())
    scores = ["experiment", "macro_f1", "ci_low", "macro_auc"]
    assert stored_results(rows).summary[scores].equals(stored_results(lab / "rows").summary[scores])


@pytest.mark.slow
def test_the_page_of_baselines(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for block in all_blocks("docs/benchmarks.md#stored-baselines"):
        if block.file:
            (tmp_path / block.file).write_text(block.text)
        elif block.language == "python":
            exec(block.text, {})
        elif block.language == "sh" and "bench-" not in block.text:
            for line in block.text.splitlines():
                quick = {"run": ["--jobs", "0", "--no-report"], "check": ["--jobs", "0"], "rebuild": ["--jobs", "0"]}
                run_command(line, *(option for word in line.split()[1:3] for option in quick.get(word, [])))
    shown = capsys.readouterr().out
    for text in ("Against the stored baselines", "Stored baselines for synthetic", "Identical", "is ahead of"):
        assert text in shown
