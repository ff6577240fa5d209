"""By default, no more folds run at once than a container or a Slurm job has room for."""

from types import SimpleNamespace

import joblib
import psutil
import pytest

from ecgdl._support.machine import this_machine
from ecgdl.runs.executors.local import LocalExecutor

GB = 2**30


@pytest.mark.parametrize(
    ("groups", "files", "variables", "jobs"),
    [
        ("0::/", {"memory.max": "max", "cpu.max": "max 100000"}, {"SLURM_MEM_PER_NODE": 0}, 32),
        ("0::/", {"memory.max": 4 * GB}, {}, 2),
        ("0::/job/step", {"job/memory.max": 6 * GB, "job/step/memory.max": "max"}, {}, 3),
        ("0::/job/step", {"job/cpu.max": "450000 100000"}, {}, 5),
        ("5:memory:/docker/ab12\n0::/", {"memory/memory.limit_in_bytes": 8 * GB}, {}, 4),
        ("5:memory:/job", {"memory/job/memory.limit_in_bytes": 2**63 - 4096}, {}, 32),
        ("2:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": 300000, "cpu/job/cpu.cfs_period_us": 100000}, {}, 3),
        ("2:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": -1, "cpu/job/cpu.cfs_period_us": 100000}, {}, 32),
        ("", {}, {"SLURM_MEM_PER_NODE": 6144}, 3),
        ("", {}, {"SLURM_MEM_PER_CPU": 1024, "SLURM_CPUS_ON_NODE": 8}, 4),
        ("", {}, {"SLURM_CPUS_PER_TASK": 6, "SLURM_CPUS_ON_NODE": 12}, 6),
    ],
)
def test_the_default_jobs_on_a_large_machine(tmp_path, monkeypatch, groups, files, variables, jobs):
    for name, content in {"groups": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n".lstrip())
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_PER_TASK", "CPUS_ON_NODE"):
        monkeypatch.setenv(f"SLURM_{name}", str(variables.get(f"SLURM_{name}", "")))
    monkeypatch.setattr("ecgdl._support.allowance.MEMBERSHIPS", tmp_path / "groups")
    monkeypatch.setattr("ecgdl._support.allowance.CGROUPS", tmp_path)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 32)
    monkeypatch.setattr(psutil, "cpu_count", lambda logical: 32)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))

    executor, fold = LocalExecutor(machine=this_machine.__wrapped__()), SimpleNamespace(gpu=False, threads=1)
    assert sum(executor.has_room(fold, [fold] * running) for running in range(64)) == jobs
