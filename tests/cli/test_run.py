import os
import subprocess
import sys

import pandas as pd
import pytest

from ecgdl.cli.main import main

QUICK = ["--set", "model=majority", "--set", "transform=beats0.72s", "--set", "dataset.duration_s=20"]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as exit_:
        main(list(map(str, arguments)))
    return exit_.value.code, *capsys.readouterr()


def modules_loaded_by(*arguments):
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
        "from ecgdl.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


@pytest.mark.parametrize("command", ["--help", "list"])
def test_quick_commands_load_nothing_heavy(command):
    loaded = modules_loaded_by(command)
    assert "typer" in loaded
    assert not loaded & {"tensorflow", "keras", "jax", "pandas", "scipy", "sklearn", "matplotlib", "wfdb"}


def test_list_names_every_part(capsys):
    status, out, _ = run(capsys, "list")
    assert status == 0
    assert all(name in out for name in ("mitdb", "missing", "aami5", "beats<S>s", "rtacnn", "patient-specific", "demo"))


def test_bad_input_is_one_message_and_status_2(capsys):
    status, out, err = run(capsys, "run", "demo", "--set", "training.epoch=1")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "--set training.epoch=1" in err and "Did you mean 'epochs'" in err


def test_a_mistake_in_a_users_class_names_its_line(capsys, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from ecgdl.datasets import Synthetic\nclass Mine(Synthetic):\n    def records(self):\n        return 1 / 0\n"
    )
    status, _, err = run(capsys, "run", "demo", "--set", f"dataset={tmp_path}/mine.py:Mine", "--dry-run")
    assert (status, err) == (2, f"error: {tmp_path}/mine.py, line 4: ZeroDivisionError: division by zero\n")


@pytest.mark.usefixtures("warm_workers")
def test_a_dry_run_lists_experiments_and_missing_data(capsys, tmp_path):
    status, out, _ = run(
        capsys, "run", "demo", "--dry-run", "--out", tmp_path / "out", "--set", "dataset=[synthetic, mitdb]"
    )
    assert status == 0
    assert "8 experiments" in out and "5 folds" in out and "Missing data: mitdb" in out
    assert not (tmp_path / "out").exists()


def test_a_studys_name_cannot_move_its_folder(capsys, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert run(capsys, "run", "demo", *QUICK, "--jobs", 0, "--no-report", "--set", "name=../../x")[0] == 0
    assert (tmp_path / "here/results/x/summary.csv").exists()
    assert os.listdir(tmp_path) == ["here"]


@pytest.mark.slow
def test_the_demo_beats_the_majority_quietly_and_is_not_trained_again(tmp_path):
    arguments = [
        "run",
        "demo",
        "--out",
        tmp_path,
        "--no-report",
        "--jobs",
        1,
        "--set",
        "transform=beats0.72s",
    ]
    arguments += ["--set", "evaluation=[{name: inter-patient, folds: 3}, {name: intra-patient, folds: 3}]"]
    done = subprocess.run(
        [sys.executable, "-m", "ecgdl", *map(str, arguments)], capture_output=True, text=True, check=True
    )
    assert "Macro F1" in done.stdout
    assert all(line.startswith(("[", "warning: ", "Results")) for line in done.stderr.splitlines())
    score = pd.read_csv(tmp_path / "summary.csv").set_index(["model", "evaluation"]).macro_f1
    assert score["majority", "inter-patient"] + 0.2 < score["cnn", "inter-patient"] < score["cnn", "intra-patient"]

    stored = {path: path.stat().st_mtime_ns for path in tmp_path.glob("experiments/*/fold-*/*")}
    assert not modules_loaded_by(*arguments) & {"tensorflow", "keras", "jax"}
    assert stored == {path: path.stat().st_mtime_ns for path in tmp_path.glob("experiments/*/fold-*/*")}
