import gc
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Libraries read these when they are loaded. The tests' arrays are small, so further threads would only spin.
for pool in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{pool}_NUM_THREADS"] = "1"
os.environ["TF_NUM_INTRAOP_THREADS"] = os.environ["TF_NUM_INTEROP_THREADS"] = os.environ["PJRT_NPROC"] = "1"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

# Importing a large library would otherwise set off hundreds of searches for cycles.
gc.set_threshold(50_000, 20, 20)

settings.register_profile("ecgdl", deadline=None, derandomize=True, max_examples=40, database=None)
settings.load_profile("ecgdl")

# Tests in these files and folders, and tests that use these fixtures, are slow without being marked.
SLOW_PLACES = {"test_docs.py", "test_notebook.py", "comparison"}
SLOW_FIXTURES = {"real_data", "keras_processes"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        place = {item.path.name, item.path.parent.name}
        if place & SLOW_PLACES or set(item.fixturenames) & SLOW_FIXTURES:
            item.add_marker(pytest.mark.slow)


def pytest_runtest_setup():
    """Hide from the garbage collector what earlier tests left, which is mostly libraries.

    With Keras loaded that is a million objects, and each fold of a user's model searches all that are not hidden.
    """
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    """Keep tests away from the user's cache and data, and off the network."""
    this_run = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        this_run = this_run.parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECGDL_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("ECGDL_DATA", str(tmp_path_factory.mktemp("data")))
        # Tests compile the same few networks many times. The key of a compiled program covers all that it computes.
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(this_run / "compiled"))
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("ECGDL_OFFLINE", "1")
        patch.delenv("ECGDL_MIRROR", raising=False)
        yield


@pytest.fixture(scope="session")
def keras_processes(_private_folders):
    from tests.keras_processes import KerasProcesses

    processes = KerasProcesses()
    yield processes
    processes.close()


@pytest.fixture
def warm_workers(keras_processes, monkeypatch):
    """Let ecgdl's workers start with Keras loaded. Each is still a new process, on one thread.

    They compile quickly and compute slowly. Do without this for a long training, and where the point is how a worker
    starts: its threads, its imports or its signals.
    """
    with_forks = SimpleNamespace(**{**vars(subprocess), "Popen": keras_processes.popen})
    monkeypatch.setattr("ecgdl.runs.executors.worker.subprocess", with_forks)


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds the real databases."""
    if not os.environ.get("ECGDL_TEST_DATA"):
        pytest.skip("set ECGDL_TEST_DATA to a folder of real databases")
    return Path(os.environ["ECGDL_TEST_DATA"])
