"""Workers that are started before a study is read give what new ones give, and none is left running."""

import os
import sys
from contextlib import closing

import cloudpickle
import psutil
import pytest

from ecgdl import Engine
from ecgdl.cli.run import _seems_to_name_keras_code
from ecgdl.runs.executors import LocalExecutor
from ecgdl.runs.executors.spares import spare_workers
from ecgdl.runs.job import Job

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def conditions_of_a_fold(engine):
    """The process that a fold was forked from, and all that could differ between a spare and a new worker."""

    def look(progress):
        import jax
        from threadpoolctl import threadpool_info

        threads = sorted({pool["num_threads"] for pool in threadpool_info()})
        settings = jax.config.jax_compilation_cache_dir, jax.config.jax_persistent_cache_min_compile_time_secs
        variables = {name: os.environ.get(name) for name in ("MINE", "PJRT_NPROC")}
        return os.getppid(), (os.getcwd(), variables, threads, settings, jax.config.jax_enable_x64)

    job = Job(cloudpickle.dumps(look), engine.environment(), last=True, starts_with_keras=True)
    with closing(LocalExecutor()) as executor:
        return executor.run(job, print)


def children():
    return {child.pid for child in psutil.Process().children()}


@only_linux
@pytest.mark.slow
def test_a_spare_takes_on_what_changed_since_it_started(monkeypatch, tmp_path):
    threads, before = min(len(os.sched_getaffinity(0)), 2), children()
    with spare_workers(1):
        (spare,) = children() - before
        monkeypatch.setenv("MINE", "later")
        monkeypatch.chdir(tmp_path)
        origin, found = conditions_of_a_fold(Engine(backend="jax", threads=threads))
    compiler = (os.environ["JAX_COMPILATION_CACHE_DIR"], 0)
    assert origin == spare
    assert found == (str(tmp_path), {"MINE": "later", "PJRT_NPROC": str(threads)}, [threads], compiler, False)


@only_linux
@pytest.mark.slow
def test_no_spare_serves_if_a_variable_that_it_has_read_was_changed(monkeypatch):
    before = children()
    with spare_workers(1):
        (spare,) = children() - before
        monkeypatch.setenv("JAX_ENABLE_X64", "1")
        origin, (*_, has_x64) = conditions_of_a_fold(Engine(backend="jax"))
        assert origin != spare and has_x64 and children() == before


@only_linux
def test_spares_end_with_the_command():
    before = children()
    with pytest.raises(KeyboardInterrupt), spare_workers(2):
        assert len(children() - before) == 2
        raise KeyboardInterrupt
    assert children() == before


def test_spares_are_started_only_for_keras_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study").mkdir()
    (tmp_path / "study/nets.py").write_text("from keras import layers")
    (tmp_path / "study/main.yaml").write_text('model: [cnn, "nets.py:Small"]')
    (tmp_path / "old.py").write_text("from tensorflow import keras")
    assert _seems_to_name_keras_code("study/main.yaml", [])
    assert _seems_to_name_keras_code("demo", ["model={name: 'study/nets.py:Small'}"])
    for model in ("cnn", "old.py:Small", "missing.py:Small", "x" * 5000 + ".py:Small"):
        assert not _seems_to_name_keras_code("demo", [f"model={model}"])
