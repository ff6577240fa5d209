"""New processes with Keras, forked from a template for each back end where the system allows."""

import os
import subprocess
import sys
import tempfile
import threading

from ecgdl._support.machine import this_machine
from ecgdl.models import Engine
from tests.warm_python import Fork, Template

CAN_FORK = sys.platform == "linux"  # Windows has no fork, and macOS's libraries do not survive one

# Most networks take a few steps here, so compiling them well would cost more than it saves.
QUICK_COMPILING = [
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_cpu_parallel_codegen_split_count=1",
]


def _environment(backend):
    engine = Engine(backend=backend, threads=1, device="cpu").resolved(this_machine())
    return {**os.environ, **engine.environment(), "PYTHONHASHSEED": "0"}


def _compiling_quickly(environment):
    if environment["KERAS_BACKEND"] != "jax":
        return environment
    return {**environment, "XLA_FLAGS": " ".join(QUICK_COMPILING)}


class KerasProcesses:
    """Starts each template when it is first needed."""

    def __init__(self):
        self._templates = {}
        self._lock = threading.Lock()

    def run(self, code, backend):
        """Run Python code in a new process that has imported nothing of ecgdl. The test fails if the code does."""
        environment = _environment(backend)
        with tempfile.TemporaryFile() as log:
            if CAN_FORK:
                process = Fork(self._template(backend), code, _compiling_quickly(environment), log)
                with process.stdin, process.stdout:
                    process.stdout.read()
                status = process.wait()
            else:
                status = subprocess.run([sys.executable, "-c", code], env=environment, stderr=log).returncode
            log.seek(0)
            assert status == 0, log.read().decode(errors="replace")[-3000:]

    def popen(self, command, **options):
        """Stands in for `subprocess.Popen`. It forks ecgdl's workers for networks, and starts all else as usual."""
        environment = options.get("env") or {}
        is_worker = isinstance(command, list) and "executors.worker import serve" in str(command[-1])
        backend = environment.get("KERAS_BACKEND")
        if CAN_FORK and is_worker and backend:
            # These are read when Python or Keras is loaded, so a fork has the template's.
            fixed = ("PYTHONHASHSEED", "TF_ENABLE_ONEDNN_OPTS", "JAX_PLATFORMS")
            of_template = _environment(backend)
            if all(environment.get(name) == of_template[name] for name in fixed):
                return Fork(self._template(backend), command[-1], _compiling_quickly(environment), options["stderr"])
        return subprocess.Popen(command, **options)

    def close(self):
        for template in self._templates.values():
            template.close()

    def _template(self, backend):
        with self._lock:
            if backend not in self._templates:
                self._templates[backend] = Template(_environment(backend))
            return self._templates[backend]
