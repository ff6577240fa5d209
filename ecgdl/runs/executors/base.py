"""What every executor provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from ecgdl._support.machine import Machine, this_machine
from ecgdl.runs.job import Job, Progress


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
