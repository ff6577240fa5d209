"""The memory and cores that a container or a Slurm job allows, which may be far less than the machine has."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

MEMBERSHIPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


def memory_limits() -> Iterator[int]:
    """Each limit on the memory of this process, in bytes."""
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            yield from _positive_numbers(_text(group / name))
    # Not every cluster enforces a job's request with a control group. Slurm counts in MiB.
    for mebibytes in _variable("SLURM_MEM_PER_NODE"):
        yield mebibytes * 2**20
    for mebibytes, cores in zip(_variable("SLURM_MEM_PER_CPU"), _variable("SLURM_CPUS_ON_NODE"), strict=False):
        yield mebibytes * 2**20 * cores


def core_limits() -> Iterator[int]:
    """Each limit on the cores that this process may keep busy."""
    for group in _control_groups("cpu"):
        texts = [_text(group / name) for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
        quota_and_period = _positive_numbers(" ".join(texts))
        if len(quota_and_period) == 2:
            yield math.ceil(quota_and_period[0] / quota_and_period[1])
    yield from _variable("SLURM_CPUS_PER_TASK")
    yield from _variable("SLURM_CPUS_ON_NODE")


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of this process's group, and of each group above it, since their limits hold too."""
    for line in _text(MEMBERSHIPS).splitlines():
        _, controllers, place = line.split(":", 2)
        # Version 2 has one tree, and names no controller. Version 1 has a tree for each.
        if not controllers or controller in controllers.split(","):
            top = CGROUPS / controller if controllers else CGROUPS
            group = Path(place.lstrip("/"))
            yield from (top / each for each in (group, *group.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _variable(name: str) -> list[int]:
    return _positive_numbers(os.environ.get(name, ""))


def _positive_numbers(text: str) -> list[int]:
    """Without "max", -1 and 0, which mean that there is no limit."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word) > 0]
