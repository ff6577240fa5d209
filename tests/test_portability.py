"""What differs on Windows and macOS, imitated on the system that runs the tests."""

import ast
import io
import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import pytest

import ecgdl
from ecgdl.cli.main import main
from ecgdl.files import atomic
from ecgdl.files import escaping as names
from ecgdl.runs import tracking
from ecgdl.runs.executors import worker
from ecgdl.runs.executors.worker import Worker
from ecgdl.runs.job import Job, JobFailed

WINDOWS = SimpleNamespace(platform="win32", executable=sys.executable)


def run_in_worker(function, **environment):
    with closing(Worker(environment)) as process:
        return process.run(Job(cloudpickle.dumps(function), environment), print)


def test_a_job_may_print_what_the_systems_encoding_lacks():
    def function(progress):
        print("━━━ 1/1", flush=True)
        return "printed"

    assert run_in_worker(function, PYTHONIOENCODING="cp1252") == "printed"


def test_no_thread_of_a_worker_waits_on_standard_input():
    def function(progress):
        return os.path.samestat(os.fstat(0), os.stat(os.devnull))

    assert run_in_worker(function)


def test_a_worker_that_exits_reports_its_own_status():
    with pytest.raises(JobFailed, match=r"died with status 3\.\n"):
        run_in_worker(lambda progress: sys.exit(3))


def test_ctrl_c_does_not_reach_a_worker_on_windows(monkeypatch):
    options = {}
    monkeypatch.setattr(worker, "sys", WINDOWS)
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **given: options.update(given))
    Worker({})
    options["stderr"].close()
    assert options["creationflags"] == 0x200


def hold_busy(monkeypatch, refusals):
    """Refuse to replace a file so many times, as Windows does while another program has it open."""
    replace, attempts = os.replace, []

    def replace_unless_busy(source, target):
        attempts.append(target)
        if len(attempts) <= refusals:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_busy)
    monkeypatch.setattr(atomic, "sys", WINDOWS, raising=False)
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=lambda seconds: None), raising=False)


def test_a_file_that_is_briefly_busy_is_written(tmp_path, monkeypatch):
    hold_busy(monkeypatch, refusals=2)
    atomic.write_atomic(tmp_path / "summary.csv", "new")
    assert (tmp_path / "summary.csv").read_bytes() == b"new"


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    (tmp_path / "summary.csv").write_bytes(b"old")
    hold_busy(monkeypatch, refusals=100)
    with pytest.raises(PermissionError, match=r"summary\.csv.*close it"):
        atomic.write_atomic(tmp_path / "summary.csv", "new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_no_file_is_named_like_a_device_on_windows(monkeypatch):
    monkeypatch.setattr(names, "sys", WINDOWS, raising=False)
    given = ["aux", "NUL", "com1.v2", "control"]
    assert [names.file_name(name) for name in given] == ["_aux", "_NUL", "_com1.v2", "control"]


@pytest.mark.parametrize("path", ["ward/smith.csv", "ward\\smith.csv"])
def test_tracking_leaves_out_paths_with_either_slash(path):
    settings = {"dataset": {"name": "table", "index": path}, "task": {}, "evaluation": {}}
    assert tracking._public(settings)["dataset"] == {"name": "table"}


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_redirected_output_holds_names_in_any_script(tmp_path, monkeypatch, flags):
    (tmp_path / "task.csv").write_text("class,type\n正常,N\nother,PVC\n", encoding="utf-8")
    file = io.BytesIO()
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(file, "cp1252", write_through=True))
    with pytest.raises(SystemExit) as stopped:
        main(["inspect", "synthetic", "--task", str(tmp_path / "task.csv"), *flags])
    assert stopped.value.code == 0
    printed = file.getvalue().decode("utf-8")
    assert "正常" in (json.loads(printed)["classes"] if flags else printed)


def takes_the_systems_encoding(call):
    """Whether a call reads or writes text without naming an encoding."""
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    function = ast.unparse(call.func)
    if function.endswith(".read_text"):
        return not call.args
    if function.endswith(".write_text"):
        return len(call.args) < 2
    if function.startswith("subprocess."):
        return "text" in keywords
    if function == "open" or function.endswith(".open"):
        arguments = [*call.args, keywords.get("mode")]
        modes = [argument.value for argument in arguments if isinstance(argument, ast.Constant)]
        has_default_mode = not modes and len(call.args) == (1 if function == "open" else 0)
        return has_default_mode or any(mode in ("r", "w", "a", "x", "r+", "w+") for mode in modes)
    return False


def test_all_text_has_a_stated_encoding():
    places = []
    for path in Path(ecgdl.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Call) and takes_the_systems_encoding(node):
                places.append(f"{path}, line {node.lineno}")
    assert places == []
