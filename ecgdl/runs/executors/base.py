"""What every executor provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from ecgdl._support.machine import Machine, this_machine
from ecgdl.runs.executors.worker import Parcel, Progress


class Executor(ABC):
    """Runs parcels. `run` blocks, and is called from a thread for each running parcel."""

    def machine(self) -> Machine:
        """The machine that will do the work."""
        return this_machine()

    @abstractmethod
    def has_room(self, parcel: Parcel, running: Sequence[Parcel]) -> bool:
        """Whether a parcel can start beside one or more running ones."""

    @abstractmethod
    def run(self, parcel: Parcel, progress: Progress) -> Any:
        """The job's result. Raises `JobFailed` if the job is at fault, and `EcgdlError` if the executor is."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever still runs."""
