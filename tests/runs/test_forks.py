"""Jobs that start with Keras run in forks of one process, and are as much apart as in processes of their own."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import cloudpickle
import psutil
import pytest

from ecgdl import Engine
from ecgdl.runs.executors import LocalExecutor
from ecgdl.runs.job import Job, JobFailed
from tests.toys import wait_for

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")]

DYING_PARENT = """
import os, time, cloudpickle
from ecgdl import Engine
from ecgdl.runs.executors import LocalExecutor
from ecgdl.runs.job import Job

def work(progress):
    progress(0, f"{os.getpid()} {os.getppid()}")
    time.sleep(300)

def die(share, text):
    print(text, flush=True)
    os._exit(0)

job = Job(cloudpickle.dumps(work), Engine(backend="jax").environment(), last=True, starts_with_keras=True)
LocalExecutor().run(job, die)
"""


def job_of(function):
    return Job(cloudpickle.dumps(function), Engine(backend="jax").environment(), last=True, starts_with_keras=True)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def executor(warm_workers):
    with closing(LocalExecutor(jobs=1)) as executor:
        yield executor


def test_keras_is_imported_once_and_no_job_sees_what_another_left(executor):
    def leave_traces(progress):
        keras = sys.modules["keras"]
        found = hasattr(keras, "trace"), "TRACE" in os.environ, float(keras.ops.sum(keras.ops.ones(3)))
        keras.trace = os.environ["TRACE"] = "left"
        return os.getpid(), os.getppid(), found

    pids, parents, found = zip(*(executor.run(job_of(leave_traces), print) for _ in range(2)), strict=True)
    assert len(set(pids)) == 2 and len(set(parents)) == 1 and parents[0] != os.getpid()
    assert found == ((False, False, 3),) * 2


@pytest.mark.parametrize(
    ("end", "message"),
    [
        (lambda: os._exit(0), "status 0"),
        (lambda: sys.exit(3), r"status [1-9]"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "status -9. It may have run out of memory"),
    ],
)
def test_a_fork_that_dies_fails_its_job_alone(executor, end, message):
    with pytest.raises(JobFailed, match=message):
        executor.run(job_of(lambda progress: end()), print)
    assert executor.run(job_of(lambda progress: "fine"), print) == "fine"


def test_closing_ends_a_fork_that_runs(executor):
    def work(progress):
        progress(0, str(os.getpid()))
        time.sleep(300)

    pids = []

    def stop(share, text):
        pids.append(int(text))
        threading.Thread(target=executor.close).start()

    with pytest.raises(JobFailed):
        executor.run(job_of(work), stop)
    wait_for(lambda: has_ended(pids[0]), 20)


def test_a_fork_and_its_origin_end_with_the_run():
    pids = subprocess.check_output([sys.executable, "-c", DYING_PARENT], text=True, timeout=120).split()
    assert len(pids) == 2
    wait_for(lambda: all(has_ended(int(pid)) for pid in pids), 20)
