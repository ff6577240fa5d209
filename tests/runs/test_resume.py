"""Stopped, doubled and failing runs, through the real command."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from ecgdl import EcgdlError, EcgdlWarning, InputError, Study
from ecgdl.datasets import Annotation, Synthetic
from ecgdl.runs.storage import RunFolder
from tests import toys
from tests.toys import assert_same_predictions, predictions, small_experiment, wait_for


@pytest.fixture
def gate(tmp_path, monkeypatch):
    (tmp_path / "gate").mkdir()
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))
    return tmp_path / "gate"


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(
        "dataset: {name: synthetic, patients: 8, duration_s: 40, fs: 100}\ntask: form\ntransform: beats0.72s\n"
        f"model: {toys.__file__}:Gated\nevaluation: {{name: inter-patient, folds: 4}}\n"
    )
    return path


@pytest.fixture
def start():
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return processes[-1]

    # A background job ignores SIGINT, and its children would too. A handler is not inherited.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield start
    signal.signal(signal.SIGINT, before)
    for process in processes:
        process.kill()
        process.communicate()


def fits(gate):
    """The seed, the process and its parent for each fit so far."""
    paths = sorted(gate.glob("fit-*"), key=lambda path: int(path.name.rpartition("-")[2]))
    return [tuple(map(int, path.name.split("-")[1:4])) for path in paths]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_equals_a_plain_run(config, out):
    Study.from_config(config).run(out.with_name("plain"), jobs=0, report=False)
    assert_same_predictions(out, out.with_name("plain"))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_stopped_run_is_partial_and_resumes(config, gate, start, tmp_path, stop):
    out = tmp_path / "out"
    run = start("ecgdl", "run", config, "--out", out, "--jobs", 1, "--no-report")
    wait_for(lambda: len(fits(gate)) == 3)
    run.send_signal(stop)
    assert "Traceback" not in run.communicate()[1]
    assert run.returncode != 0
    wait_for(lambda: has_ended(fits(gate)[-1][1]))
    (row,) = pd.read_csv(out / "summary.csv").itertuples()
    assert row.folds_done < row.folds
    assert "partial" in "".join(path.read_text() for path in out.glob("tables/*.md")).lower()
    assert len(predictions(out)) == 2

    (gate / "open").touch()
    Study.from_config(config).run(out, jobs=0, report=False)
    assert len(fits(gate)) == 5
    assert pd.read_csv(out / "summary.csv").folds_done.tolist() == [4]
    assert_equals_a_plain_run(config, out)


@pytest.mark.slow
def test_two_runs_into_one_folder_train_each_fold_once(config, gate, start, tmp_path):
    arguments = ("ecgdl", "run", config, "--out", tmp_path / "out", "--jobs", 1, "--no-report")
    first = start(*arguments)
    wait_for(lambda: len(fits(gate)) == 3)
    second = start(*arguments)
    assert any("Another run" in line for line in second.stderr)
    (gate / "open").touch()
    assert first.communicate()[0] == second.communicate()[0]
    assert (first.returncode, second.returncode, len(fits(gate))) == (0, 0, 4)
    assert_equals_a_plain_run(config, tmp_path / "out")


def test_a_full_disk_leaves_no_half_fold(tmp_path, monkeypatch):
    write, written = Path.write_bytes, []

    def filling(path, content):
        written.extend([path] * (path.name == "predictions.parquet"))
        if len(written) > 2:
            write(path, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        with pytest.raises(EcgdlError, match="free some space"):
            small_experiment().run(tmp_path / "out", jobs=0, report=False)
    (stored,) = RunFolder(tmp_path / "out").experiments()
    assert {path.name for path in stored.folder.iterdir()} == {"cohort.parquet", "fold-00", "fold-01", "manifest.json"}
    assert pd.read_csv(tmp_path / "out/summary.csv").folds_done[0] < 4
    for out in ("out", "plain"):
        small_experiment().run(tmp_path / out, jobs=0, report=False)
    assert_same_predictions(tmp_path / "out", tmp_path / "plain")


@pytest.mark.slow
def test_failures_do_not_stop_the_grid(config, start, tmp_path):
    models = ", ".join(f"'{toys.__file__}:{name}'" for name in ("Raises", "Crashes", "Centroids"))
    run = start(
        "ecgdl",
        "run",
        config,
        "--out",
        tmp_path / "out",
        "--jobs",
        1,
        "--no-report",
        "--set",
        f"model=[{models}]",
    )
    table, messages = run.communicate()
    assert run.returncode == 1
    assert "Centroids" in table
    assert all(text in messages for text in ("2 of 3 experiments failed", "this one is broken", "status 7"))
    assert "Traceback" not in messages
    assert "Traceback" in RunFolder(tmp_path / "out").experiments()[0].error()
    assert pd.read_csv(tmp_path / "out/summary.csv").folds_done.tolist() == [0, 0, 4]


@pytest.mark.slow
def test_a_changed_setting_replaces_the_row_and_keeps_the_folds(tmp_path):
    for epochs in (1, 2):
        small_experiment(training={"epochs": epochs}).run(tmp_path, jobs=0, report=False)
    assert [stored.manifest["settings"]["training"]["epochs"] for stored in RunFolder(tmp_path).experiments()] == [2]
    assert small_experiment(training={"epochs": 1}).evaluate(tmp_path).folds_done == 4
    with pytest.raises(InputError, match="Call run"):
        small_experiment(training={"epochs": 3}).evaluate(tmp_path)


def test_results_on_earlier_data_leave_the_tables(tmp_path):
    small_experiment(classifier="majority").run(tmp_path, jobs=0, report=False)
    with pytest.warns(EcgdlWarning, match="leave the tables"):
        small_experiment(dataset=Synthetic(patients=9, duration_s=40)).run(tmp_path, jobs=0, report=False)
    assert pd.read_csv(tmp_path / "summary.csv").model.tolist() == ["Centroids"]


def test_a_new_damaged_record_is_stored_without_training_again(tmp_path):
    content = {str(index): (toys.noise(3, index), Annotation([100, 200], ["N", "V"])) for index in range(4)}
    for more in ({}, {"z": (np.zeros(300), Annotation())}):
        small_experiment(dataset=toys.Given(content | more)).run(tmp_path, jobs=0, report=False)
    (stored,) = RunFolder(tmp_path).experiments(everything=True)
    assert stored.manifest["data"]["left_out"] == {"z": "flat"}


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker_and_matches_a_local_run(config, gate, start, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start("dask", "scheduler", *local, "--port", 0, "--scheduler-file", tmp_path / "scheduler.json")
    with distributed.Client(scheduler_file=tmp_path / "scheduler.json", timeout=120) as client:
        address = client.scheduler.address
        worker = (
            "dask",
            "worker",
            address,
            *local,
            "--nthreads",
            1,
            "--no-nanny",
            "--local-directory",
            tmp_path,
        )
        workers = {process.pid: process for process in (start(*worker), start(*worker))}
        client.wait_for_workers(2, timeout=120)
    run = start("ecgdl", "run", config, "--out", tmp_path / "out", "--cluster", address, "--no-report")
    wait_for(lambda: len(fits(gate)) >= 3 and len({parent for _, _, parent in fits(gate)}) == 2)
    seed, child, parent = fits(gate)[-1]
    workers[parent].kill()
    wait_for(lambda: has_ended(child))
    (gate / "open").touch()
    messages = run.communicate()[1]
    assert run.returncode == 0, messages
    assert [fit[0] for fit in fits(gate)].count(seed) == 2
    assert len(predictions(tmp_path / "out")) == 4
    assert_equals_a_plain_run(config, tmp_path / "out")


@pytest.mark.slow
def test_an_unreachable_scheduler_is_an_error(tmp_path, monkeypatch):
    import socket

    pytest.importorskip("distributed")
    monkeypatch.setattr("ecgdl.runs.executors.cluster._CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            small_experiment().run(tmp_path, cluster=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
