"""The chosen channels of a file, with their rate and units settled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgdl.errors import some
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.channel_names import is_inverted_avr
from ecgdl.files.signals.limb_leads import computable, with_computed


@dataclass(frozen=True)
class Origin:
    """Why a file is read as it is, as three phrases for its user.

    Attributes:
        leads: Such as "named as an ECG".
        fs: Such as "from the column 'time'".
        units: Such as "uV, from the header".
    """

    leads: str
    fs: str
    units: str


@dataclass(frozen=True, eq=False)
class Leads:
    """Channels of one file that share a rate, to read in mV a stretch at a time.

    Attributes:
        file: The whole file, with its other `channels` and its `gaps_s`.
        indices: The position of each lead in `file.channels`.
        fs: The sampling rate in Hz.
        scales: For each lead, the mV in one of the file's units. It is negative for -aVR, which is read as aVR.
        zeros: For each lead, the file's value that is taken as 0 mV. It is 0 except for converter counts.
        origin: Where the choice of leads, the rate and the units came from.
        notes: Sentences for the user on the file's gaps and oddities, and on what is doubtful in reading it.
        computed: The limb leads that are made from I and II. Their columns follow those of `indices`.
    """

    file: SignalFile
    indices: tuple[int, ...]
    fs: float
    scales: tuple[float, ...]
    zeros: tuple[float, ...]
    origin: Origin
    notes: tuple[str, ...] = ()
    computed: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def leads(self) -> tuple[str, ...]:
        """The name of each column."""
        names = (self.file.channels[index].name for index in self.indices)
        return (*("aVR" if is_inverted_avr(name) else name for name in names), *self.computed)

    def offering(self, lead: str | Sequence[str] | None) -> "Leads":
        """These leads, and the limb leads that `lead` asks for if they can be computed."""
        if not (more := computable(self.leads, lead)):
            return self
        origin = replace(self.origin, leads=f"{self.origin.leads}, with {some(more)} computed from I and II")
        return replace(self, computed=(*self.computed, *more), origin=origin)

    @property
    def n_samples(self) -> int:
        """The length of each lead, gaps included."""
        return self.file.channels[self.indices[0]].n_samples

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples `start` to `stop` as float32 mV, shaped (samples, leads). A missing one is NaN."""
        start = max(start, 0)
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if stop <= start:
            return np.empty((0, len(self.leads)), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.file.read(self.indices, start, stop)
            if any(self.zeros):
                values = values - np.array(self.zeros)
            values = np.asarray(values, np.float32)
            if any(scale != 1 for scale in self.scales):
                values = values * np.array(self.scales, np.float32)
        values[np.isinf(values)] = np.nan
        return with_computed(values, self.leads, self.computed)
