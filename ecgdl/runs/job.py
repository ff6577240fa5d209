"""A job, and what runs one. `executors/` has the places where jobs run."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ecgdl._own_code.classifier import OwnClassifier
from ecgdl._own_code.loading import place_in_user_code
from ecgdl._own_code.shipping import import_paths, pickled
from ecgdl._support.machine import Machine, this_machine
from ecgdl.errors import EcgdlError

if TYPE_CHECKING:
    from ecgdl.models import Engine

# Takes the share of a job that is done, and a few words on what it is doing.
Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Job:
    """A function for an executor to run, and the process that it needs.

    Attributes:
        function: Pickled. It takes a `Progress`, as a `FoldFit`, a `Trial` and a `Rehearsal` do.
        environment: Variables to set in the process.
        threads: The cores that it claims.
        gpu: Whether it needs a GPU to itself.
        import_paths: Where users' modules are.
        last: Whether its process ends with it. A user's code could leave anything behind for the next job.
        starts_with_keras: Whether it imports Keras before any of the user's code runs, so that can be done ahead.
        packages: The installed packages that the user's model names.
    """

    function: bytes
    environment: Mapping[str, str]
    threads: int = 1
    gpu: bool = False
    import_paths: Sequence[str] = ()
    last: bool = False
    starts_with_keras: bool = False
    packages: Sequence[str] = ()

    @classmethod
    def of(
        cls, function: Callable[[Progress], Any], engine: "Engine", own: OwnClassifier | None = None, seed: int = 0
    ) -> "Job":
        """The job that runs a function on an engine.

        Args:
            own: The user's classifier in it, if there is one. Its code and its Keras objects travel by value: the
                worker runs what was hashed, and needs no copy of the file.
            seed: For whatever the user's code draws without naming a seed.
        """
        try:
            packed = pickled(function, own, seed)
        except EcgdlError as error:
            raise JobFailed(str(error)) from error
        job = cls(packed, engine.environment(), engine.threads or 1, engine.device == "gpu")
        if own is None:
            return job
        starts_with_keras = "keras" in own.code.libraries or own.classifier._ecgdl_kind == "pytorch"
        return replace(job, import_paths=import_paths(), last=True, starts_with_keras=starts_with_keras)

    def sharing(self, cores: int) -> "Job":
        """The same job, claiming at most so many cores. Its process keeps its threads, which decide its rounding."""
        if self.threads <= cores:
            return self
        # By default, OpenMP's threads spin while they wait, on a core that another job needs.
        return replace(self, threads=cores, environment={**self.environment, "OMP_WAIT_POLICY": "PASSIVE"})


class JobFailed(EcgdlError):
    """A job raised, or its process died. The first line is the cause, and any traceback follows."""


def describe(error: BaseException) -> str:
    """The text of a `JobFailed`."""
    if isinstance(error, EcgdlError):
        return str(error)
    # Keras wraps a cause in a heading and a list of arguments, in bold.
    lines = [line for line in str(error).replace("\x1b[1m", "").replace("\x1b[0m", "").splitlines() if line.strip()]
    cause = " ".join(lines[:2])[:400]
    place = place_in_user_code(error)
    where = f"{place}: " if place else ""
    return f"{where}{type(error).__name__}: {cause}\n\n{''.join(traceback.format_exception(error))}"


class Executor(ABC):
    """Runs jobs. `run` blocks, and is called from a thread for each running job."""

    def machine(self) -> Machine:
        """The machine that will do the work."""
        return this_machine()

    @abstractmethod
    def has_room(self, job: Job, running: Sequence[Job]) -> bool:
        """Whether a job can start beside one or more running ones."""

    @abstractmethod
    def run(self, job: Job, progress: Progress) -> Any:
        """The job's result. Raises `JobFailed` if the job is at fault, and `EcgdlError` if the executor is."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever still runs."""
