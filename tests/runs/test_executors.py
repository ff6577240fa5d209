import os
import threading
from contextlib import suppress
from dataclasses import asdict

import cloudpickle
import pytest

from ecgdl import EcgdlError, Engine, InputError, Study
from ecgdl._support.machine import Machine, processor_name, visible_gpus
from ecgdl.runs.executors import local
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.job import Job, JobFailed
from ecgdl.runs.storage import RunFolder
from tests.toys import small_experiment, wait_for

LISTING = "GPU 0: A (UUID: GPU-a)\nGPU 1: B (UUID: GPU-b)\nGPU 2: C (UUID: GPU-c)\n"
CPU = Machine(cores=8, memory_gb=32, backends=("tensorflow", "jax"))
GPUS = Machine(cores=8, memory_gb=32, backends=("tensorflow", "jax"), gpus=("2", "5"), gpu_backends=("tensorflow",))


@pytest.mark.parametrize(
    ("allowed", "expected"),
    [
        (None, ("0", "1", "2")),
        ("2, 0", ("2", "0")),
        ("", ()),
        ("-1", ()),
        ("1,7,0", ("1",)),
        ("GPU-b", ("GPU-b",)),
    ],
)
def test_visible_gpus(allowed, expected):
    assert visible_gpus(LISTING, allowed) == expected


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"model name": "AMD EPYC", "cpu family": "25", "model": "1"}, "AMD EPYC (family 25, model 1)"),
        ({"model name": "AMD EPYC", "cpu family": "26", "model": "2"}, "AMD EPYC (family 26, model 2)"),
        ({"CPU implementer": "0x41", "CPU part": "0xd0c"}, "aarch64 (maker 0x41, part 0xd0c)"),
        ({}, "aarch64"),
    ],
)
def test_a_processors_name_has_its_generation(facts, expected, monkeypatch):
    monkeypatch.setattr("platform.processor", lambda: "")
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    assert processor_name(facts) == expected


def test_the_engine_follows_the_machine_and_the_user():
    assert (Engine().resolved(CPU, folds=10).backend, Engine().resolved(CPU, folds=10).threads) == ("jax", 1)
    assert Engine().resolved(CPU, folds=2).threads == 4
    assert Engine().resolved(CPU, needs_tensorflow=True).backend == "tensorflow"
    on_gpu = Engine().resolved(GPUS)
    assert (on_gpu.device, on_gpu.backend, on_gpu.kernels) == ("gpu", "tensorflow", "native")
    assert "CUDA_VISIBLE_DEVICES" not in on_gpu.environment()
    assert Engine(device="cpu").resolved(GPUS).environment()["CUDA_VISIBLE_DEVICES"] == "-1"
    with pytest.raises(InputError, match="needs a GPU"):
        Engine(device="gpu").resolved(CPU)
    with pytest.raises(InputError, match=r'pip install.* "jax>='):
        Engine(backend="jax").resolved(Machine(cores=2, memory_gb=8))


def test_folds_fill_the_cores_and_the_memory():
    def room(machine, running, threads=1, jobs=None):
        job = Job(b"", {}, threads)
        return LocalExecutor(jobs, machine).has_room(job, [job] * running)

    assert room(CPU, 7) and not room(CPU, 8)
    assert room(CPU, 1, threads=4) and not room(CPU, 2, threads=4)
    assert not room(Machine(cores=8, memory_gb=4), 2)
    assert room(CPU, 2, jobs=3) and not room(CPU, 3, jobs=3)


def test_each_gpu_gets_one_fold(tmp_path):
    def function(progress):
        import time

        (tmp_path / os.environ["CUDA_VISIBLE_DEVICES"]).touch()
        deadline = time.monotonic() + 60
        while not (tmp_path / "open").exists() and time.monotonic() < deadline:
            time.sleep(0.02)

    executor, job = LocalExecutor(jobs=8, machine=GPUS), Job(cloudpickle.dumps(function), {}, gpu=True)
    assert executor.has_room(job, [job]) and not executor.has_room(job, [job, job])
    threads = [threading.Thread(target=executor.run, args=(job, print)) for _ in range(2)]
    try:
        for thread in threads:
            thread.start()
        wait_for(lambda: sorted(os.listdir(tmp_path)) == ["2", "5"], 60)
        (tmp_path / "open").touch()
        for thread in threads:
            thread.join()
    finally:
        executor.close()


def test_a_resumed_experiment_keeps_its_engine(tmp_path, monkeypatch):
    used = []

    def refuse(self, job, progress):
        used.append((job.environment["KERAS_BACKEND"], job.threads))
        raise JobFailed("not now")

    monkeypatch.setattr(LocalExecutor, "run", refuse)
    first = Machine(cores=4, memory_gb=8)
    for machine in (first, CPU):
        monkeypatch.setattr(local, "this_machine", lambda machine=machine: machine)
        with pytest.raises(EcgdlError, match="not now"):
            small_experiment(classifier="cnn").run(tmp_path, jobs=1, report=False)
    assert used == [("tensorflow", 1)] * 2
    assert RunFolder(tmp_path).experiments()[0].manifest["engine"] == asdict(Engine().resolved(first, folds=4))


def test_a_worker_keeps_the_users_own_settings_of_glibc(monkeypatch):
    monkeypatch.setenv("GLIBC_TUNABLES", "glibc.malloc.hugetlb=0")
    # Of two values for one setting, glibc takes the last.
    assert Engine().environment()["GLIBC_TUNABLES"] == "glibc.malloc.hugetlb=1:glibc.malloc.hugetlb=0"


@pytest.mark.parametrize(("threads", "together"), [(None, True), (2, False)])
def test_seeds_on_one_split_run_side_by_side_with_the_threads_of_one_seed(tmp_path, monkeypatch, threads, together):
    both, met, pools = threading.Barrier(2), [], []

    def meet(self, job, progress):
        pools.append(job.environment["PJRT_NPROC"])
        with suppress(threading.BrokenBarrierError):
            met.append(both.wait(60 if together else 0.5))
        raise JobFailed("enough")

    monkeypatch.setattr(LocalExecutor, "run", meet)
    monkeypatch.setattr(local, "this_machine", lambda: Machine(cores=2, memory_gb=8))
    split = {"name": "holdout", "val": ["s000"], "test": ["s001"]}
    parts = {"classifier": "cnn", "evaluation": split, "engine": Engine(threads=threads)}
    Study([small_experiment(seed=seed, **parts) for seed in (0, 1)]).run(tmp_path, report=False)
    assert bool(met) == together
    assert pools == ["2", "2"]
