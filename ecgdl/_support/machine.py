"""What the machine that trains has."""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ecgdl._support.allowance import core_limits, memory_limits

_GPU_PROBES = {
    "tensorflow": "import tensorflow as tf; print(len(tf.config.list_physical_devices('GPU')))",
    "jax": "import jax; print(len(jax.devices('gpu')))",
    "torch": "import torch; print(torch.cuda.device_count())",
}
# What Linux calls the numbers of a processor's generation, on x86 and on Arm, and the word for each in its name.
_GENERATION = {"cpu family": "family", "model": "model", "CPU implementer": "maker", "CPU part": "part"}


@dataclass(frozen=True, kw_only=True)
class Machine:
    """The facts that decide how folds are run.

    Attributes:
        cores: The physical cores that this process may use.
        memory_gb: The memory that it may use, in GiB.
        backends: The Keras back ends that are installed.
        has_card: Whether it has an NVIDIA card that CUDA_VISIBLE_DEVICES allows, even if no back end can use it.
        gpu_backends: The back ends that can use one.
        gpus: The devices that they can use, as CUDA_VISIBLE_DEVICES names them.
        preferred_backend: The one that the process has loaded, if folds run in it.
    """

    cores: int
    memory_gb: float
    processor: str = ""
    system: str = ""
    backends: tuple[str, ...] = ("tensorflow",)
    has_card: bool = False
    gpu_backends: tuple[str, ...] = ()
    gpus: tuple[str, ...] = ()
    preferred_backend: str | None = None


@cache
def this_machine() -> Machine:
    """Look at this machine, without loading a back end."""
    import joblib
    import psutil

    backends = tuple(name for name in _GPU_PROBES if importlib.util.find_spec(name))
    gpus = visible_gpus(_output("nvidia-smi", "-L"), os.environ.get("CUDA_VISIBLE_DEVICES"))
    # A card is no use to a back end that lacks its CUDA libraries, so ask each back end.
    gpu_backends = tuple(filter(_sees_a_gpu, backends)) if gpus else ()
    physical_cores = psutil.cpu_count(logical=False) or joblib.cpu_count()
    memory_bytes = min([psutil.virtual_memory().total, *memory_limits()])
    return Machine(
        cores=min(joblib.cpu_count(), physical_cores, *core_limits()),
        memory_gb=round(memory_bytes / 2**30, 1),
        processor=processor_name(processor_facts()),
        system=f"{platform.system()} {platform.machine()}",
        backends=backends,
        has_card=bool(gpus),
        gpu_backends=gpu_backends,
        gpus=gpus if gpu_backends else (),
    )


def processor_facts() -> dict[str, str]:
    """What Linux says of the processor. Empty on other systems."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text(encoding="utf-8").splitlines() if cpuinfo.exists() else []
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def processor_name(facts: Mapping[str, str]) -> str:
    """Such as "AMD EPYC (family 25, model 1)", from the `processor_facts`.

    Virtual machines give one name to processors of several generations, which differ in speed and in rounding.
    """
    name = facts.get("model name") or platform.processor() or platform.machine()
    generation = ", ".join(f"{word} {facts[key]}" for key, word in _GENERATION.items() if facts.get(key))
    return f"{name} ({generation})" if generation else name


def _sees_a_gpu(backend: str) -> bool:
    return _output(sys.executable, "-c", _GPU_PROBES[backend]).strip() not in ("", "0")


def visible_gpus(listing: str, allowed: str | None) -> tuple[str, ...]:
    """The devices in the output of `nvidia-smi -L` that CUDA_VISIBLE_DEVICES leaves."""
    count = sum(line.startswith("GPU ") for line in listing.splitlines())
    if allowed is None or not count:
        return tuple(map(str, range(count)))
    devices = []
    for device in map(str.strip, allowed.split(",")):
        # CUDA stops at the first entry that names no device.
        if not (int(device) < count if device.isdigit() else device.startswith(("GPU-", "MIG-"))):
            break
        devices.append(device)
    return tuple(devices)


def _output(*command: str) -> str:
    if not shutil.which(command[0]):
        return ""
    try:
        return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", timeout=120).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
