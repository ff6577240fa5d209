"""What differs on Windows and macOS, imitated on the system that runs the tests."""

import os
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import cloudpickle
import pytest

from ecgdl.runs import worker
from ecgdl.runs.worker import JobFailed, Parcel, Worker


def run_in_worker(job, **environment):
    with closing(Worker(environment)) as process:
        return process.run(Parcel(cloudpickle.dumps(job), environment), print)


def test_a_job_may_print_what_the_systems_encoding_lacks():
    def job(progress):
        print("━━━ 1/1", flush=True)
        return "printed"

    assert run_in_worker(job, PYTHONIOENCODING="cp1252") == "printed"


def test_no_thread_of_a_worker_waits_on_standard_input():
    def job(progress):
        return os.path.samestat(os.fstat(0), os.stat(os.devnull))

    assert run_in_worker(job)


def test_a_worker_that_exits_reports_its_own_status():
    with pytest.raises(JobFailed, match=r"died with status 3\.\n"):
        run_in_worker(lambda progress: sys.exit(3))


def test_ctrl_c_does_not_reach_a_worker_on_windows(monkeypatch):
    options = {}
    monkeypatch.setattr(worker, "sys", SimpleNamespace(platform="win32", executable=sys.executable))
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **given: options.update(given))
    Worker({})
    options["stderr"].close()
    assert options["creationflags"] == 0x200
