"""How a network is computed: back end, kernels, threads and device."""

import os
from dataclasses import dataclass
from functools import cache

from ecgdl._support import checks
from ecgdl._support.machine import Machine
from ecgdl._support.quiet import QUIET
from ecgdl.errors import InputError, install_command, missing_extra, warn

_MAX_THREADS = 8  # a batch of 128 gives more threads too little to do

# By default glibc hands a step's large buffers back to the system, and faults them in again at the next step.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**31 - 1), "MALLOC_ARENA_MAX": "1"}
# In huge pages, the processor finds the addresses of those buffers sooner.
_HUGE_PAGES = "glibc.malloc.hugetlb=1"


@dataclass(frozen=True, kw_only=True)
class Engine:
    """How a network is computed. It changes speed and rounding, never the architecture. None is chosen for you.

    Attributes:
        backend: "jax" or "tensorflow". A PyTorch module always runs on "torch".
        kernels: "matmul" computes convolutions as matrix products; "native" leaves every layer to the back end.
        threads: The cores that one fold uses.
        onednn: Whether TensorFlow uses its oneDNN kernels.
        device: "cpu" or "gpu".
    """

    backend: str | None = None
    kernels: str | None = None
    threads: int | None = None
    onednn: bool | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (
            ("backend", ("jax", "tensorflow", "torch")),
            ("kernels", ("matmul", "native")),
            ("device", ("cpu", "gpu")),
        ):
            if getattr(self, name) is not None:
                checks.one_of(name, getattr(self, name), choices)
        if self.threads is not None:
            checks.whole_number("threads", self.threads, most=1024)

    def resolved(self, machine: Machine, folds: int = 1, needs_tensorflow: bool = False) -> "Engine":
        """With every open choice made for a machine, and for an experiment of so many folds."""
        if self.backend and self.backend not in machine.backends:
            raise InputError(missing_extra(self.backend, self.backend, "This experiment's engine"))
        backend = self.backend or self._best_backend(machine, needs_tensorflow)
        on_gpu = backend in machine.gpu_backends and self.device != "cpu"
        # The extra has CUDA for JAX and TensorFlow, which offer it only on Linux.
        extra_would_help = machine.has_card and backend != "torch" and machine.system.startswith("Linux")
        if extra_would_help and not on_gpu and self.device != "cpu":
            _suggest_cuda()
        if self.device == "gpu" and not on_gpu:
            raise InputError(f"This experiment's engine needs a GPU, and {backend} finds none here.")
        kernels = self.kernels or ("native" if on_gpu else "matmul")
        cores_for_each_fold = max(machine.cores // folds, 1)
        # oneDNN is many times slower on long convolutions, unless the matmul kernels take those.
        onednn_pays = backend == "tensorflow" and kernels == "matmul"
        return Engine(
            backend=backend,
            kernels=kernels,
            threads=self.threads or min(cores_for_each_fold, _MAX_THREADS),
            onednn=onednn_pays if self.onednn is None else self.onednn,
            device="gpu" if on_gpu else "cpu",
        )

    def _best_backend(self, machine: Machine, needs_tensorflow: bool) -> str:
        if needs_tensorflow:
            return "tensorflow"
        if machine.preferred_backend in ("jax", "tensorflow"):
            return machine.preferred_backend
        with_gpu = [backend for backend in machine.gpu_backends if backend != "torch"]
        if with_gpu and self.device != "cpu":
            return with_gpu[0]
        return "jax" if "jax" in machine.backends else "tensorflow"

    def environment(self) -> dict[str, str]:
        """The variables that a process needs before it imports Keras."""
        threads = str(self.threads or 1)
        pools = (
            "OMP_NUM_THREADS",
            "OPENBLAS_NUM_THREADS",
            "MKL_NUM_THREADS",
            "PJRT_NPROC",
            "TF_NUM_INTRAOP_THREADS",
        )
        # The user's own settings come last, so that they win.
        glibc_settings = dict.fromkeys([_HUGE_PAGES, *os.environ.get("GLIBC_TUNABLES", "").split(":")])
        variables = {
            **QUIET,
            **_KEEP_MEMORY,
            "GLIBC_TUNABLES": ":".join(filter(None, glibc_settings)),
            **dict.fromkeys(pools, threads),
            "KERAS_BACKEND": self.backend or "tensorflow",
            "TF_NUM_INTEROP_THREADS": "1",
            "TF_ENABLE_ONEDNN_OPTS": str(int(bool(self.onednn))),
        }
        if self.device == "gpu":
            return variables
        if self.backend == "jax" and self.kernels == "matmul" and threads != "1":
            # Each core is then a device, and takes a share of every batch.
            own_flags = os.environ.get("XLA_FLAGS", "")
            variables["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={threads} {own_flags}".strip()
        return {**variables, "CUDA_VISIBLE_DEVICES": "-1", "JAX_PLATFORMS": "cpu"}


@cache
def _suggest_cuda() -> None:
    """Once for each process."""
    warn(
        "This machine has an NVIDIA card, but the network's back end cannot use it. To keep to the processor, "
        f"set `engine: {{device: cpu}}`. To add the CUDA libraries, run: {install_command('cuda')}"
    )
