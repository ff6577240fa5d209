"""Compiled programs are kept between runs, in a folder that nobody else can write to."""

import os
from contextlib import closing

import cloudpickle
import pytest

from ecgdl import Engine, Training
from ecgdl._cache.programs import jax_variables, programs_bytes, programs_folder
from ecgdl.cli.main import main
from ecgdl.runs.executors import LocalExecutor
from ecgdl.runs.job import Job
from ecgdl.runs.storage import RunFolder
from tests.toys import small_experiment


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGDL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")


def programs():
    return sorted(path.name for path in programs_folder().glob("*/*-cache"))


@pytest.mark.slow
def test_a_second_run_compiles_nothing_new_and_gives_the_same_answers(tmp_path):
    training = Training(epochs=1, batch_size=16, max_segments_per_epoch=32)
    evaluation = {"name": "holdout", "val": ["s000"], "test": ["s001"]}
    experiment = small_experiment(
        classifier="cnn", evaluation=evaluation, training=training, engine=Engine(backend="jax")
    )

    def answers(folder):
        experiment.run(tmp_path / folder, jobs=1, report=False)
        (stored,) = RunFolder(tmp_path / folder).experiments()
        return stored.folds()[0].predictions()

    compiled, kept = answers("first"), programs()
    assert any("step" in name for name in kept)
    assert answers("second").equals(compiled)
    assert [name for name in programs() if "step" in name] == [name for name in kept if "step" in name]

    assert programs_bytes() > 0
    with pytest.raises(SystemExit) as stopped:
        main(["cache", "--clear"])
    assert not stopped.value.code and programs_bytes() == 0


@pytest.mark.slow
def test_the_programs_of_a_users_code_are_kept_too_and_serve_only_the_same_constants():
    def run(factor):
        def job(progress):
            import jax

            return float(jax.jit(lambda x: x * factor)(3.0))

        with closing(LocalExecutor(jobs=1)) as executor:
            return executor.run(Job(cloudpickle.dumps(job), Engine(backend="jax").environment(), last=True), print)

    assert run(2) == 6
    (kept,) = programs_folder().glob("*/*-cache")
    written = kept.stat().st_mtime_ns
    assert (run(2), run(5)) == (6, 15)
    assert len(programs()) == 2 and kept.stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_damaged_program_is_replaced_and_a_sound_one_is_kept():
    def job(progress):
        import jax

        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        return [float(jax.jit(function)(3.0)) for function in (jax.numpy.square, jax.numpy.negative)]

    def run():
        with closing(LocalExecutor(jobs=1)) as executor:
            return executor.run(Job(cloudpickle.dumps(job), Engine(backend="jax").environment()), print)

    run()
    sound, damaged = sorted(programs_folder().glob("*/*-cache"))
    written, zeros = sound.stat().st_mtime_ns, bytes(damaged.stat().st_size)
    damaged.write_bytes(zeros)
    assert run() == [9, -3]
    assert damaged.read_bytes() != zeros and sound.stat().st_mtime_ns == written


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_to_is_not_used():
    assert jax_variables()["JAX_COMPILATION_CACHE_DIR"].startswith(str(programs_folder()))
    assert programs_folder().stat().st_mode & 0o777 == 0o700
    programs_folder().chmod(0o777)
    assert jax_variables() == {}
