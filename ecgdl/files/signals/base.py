"""What every reader of a signal format provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord
from ecgdl.files.units import mv_per_unit


@dataclass(frozen=True)
class Channel:
    """One series of samples in a file, which may or may not be an ECG.

    Attributes:
        name: Unique in its file. `name_leads` numbers channels that have none.
        fs: Its own rate in Hz, or 0 if the file states none.
        n_samples: Its length at that rate, gaps included.
        unit: That of the values that the reader returns, such as "uV" or "mmHg". Empty if the file states none.
        sensor: What else the file says of its source, such as an EDF transducer.
    """

    name: str
    fs: float
    n_samples: int
    unit: str = ""
    sensor: str = ""

    @property
    def mv_per_unit(self) -> float | None:
        """None if the unit is not stated, or is not a voltage."""
        return mv_per_unit(self.unit)


def recording_name(path: Path) -> str:
    """A file's name without its suffix. DICOM files are often called by a number with many dots, and have none."""
    return path.name if path.suffix[1:].isdecimal() else path.stem


class SignalFile(ABC):
    """A recording on disk, with all its channels, read a stretch at a time.

    A format's class takes the path, sets `path` and `channels`, and implements `read_channels`. It reports what the
    file says and guesses nothing: `opening` chooses the channels, and settles their rate and units.

    Sample `i` of a channel lies `i / fs` seconds after the start. So a gap in the recording is filled with NaN.

    Attributes:
        suffixes: Those of the format's files, in lower case.
        magic: If the format's files are known by some bytes, whatever they are called: where those start, and they.
        names_patient: Whether the format has a place for `patient` and `person`.
        is_bare: Whether the format is a table or an array, whose columns may have no names.
        path: The file; for WFDB, the header.
        channels: In the file's order.
        names_channels: False if the names are only assumed, as they are for the twelve columns of a bare array.
        leads_source: Why channels with no names of their own are called what they are, as a phrase.
        is_exam: Whether it is a place in an array of exams, where zeros fill up those that are short.
        first_sample: The sample of the file that counts as sample 0, once padding is left out.
        trimmed_at_end: The samples that are left out after the last one.
        patient: A code that the files of one patient share. It holds neither their name nor their number.
        person: The patient's `age` in years and `sex`, as far as the file states them.
        fs_source: Where the file states its rate, worded to follow "from".
        fs_is_guess: Whether the rate rests on a guess, such as the unit of a clock. The heart rate must then bear it
            out, and a rate that the user gives overrules it.
        fs_doubt: For a file with no rate, a sentence on why what it says gives none.
        units_source: Where the file states its units.
        gaps_s: The start and end, in seconds, of each stretch that the file leaves out.
        notes: Sentences on oddities of the file that its user should know of.
    """

    suffixes: ClassVar[tuple[str, ...]]
    magic: ClassVar[tuple[int, bytes]] = (0, b"")
    names_patient: ClassVar[bool] = False
    is_bare: ClassVar[bool] = False
    path: Path
    channels: tuple[Channel, ...]
    names_channels: bool = True
    leads_source: str = ""
    is_exam: bool = False
    first_sample: int = 0
    trimmed_at_end: int = 0
    patient: str | None = None
    person: Mapping[str, object] = MappingProxyType({})
    fs_source: str = "the header"
    fs_is_guess: bool = False
    fs_doubt: str = ""
    units_source: str = "the header"
    gaps_s: Sequence[tuple[float, float]] = ()
    notes: Sequence[str] = ()

    @property
    def name(self) -> str:
        """What the recording's result files are called."""
        return recording_name(self.path)

    @abstractmethod
    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        """A new array shaped (stop - start, len(indices)), in each channel's own unit. A missing sample is NaN.

        Args:
            indices: Positions in `channels`, in any order. These channels share one rate and one length.
            start: The first sample, at that rate.
            stop: The one after the last. The stretch is inside the recording, and not empty.
        """

    def read(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        """As `read_channels`, with samples counted from `first_sample`."""
        return self.read_channels(indices, self.first_sample + start, self.first_sample + stop)

    def trim(self, before: int, after: int) -> None:
        """Leave out so many samples at the start and at the end. All channels share one rate, and there is no gap."""
        self.first_sample += before
        self.trimmed_at_end += after
        self.channels = tuple(replace(each, n_samples=each.n_samples - before - after) for each in self.channels)

    def set_rate(self, fs: float) -> None:
        """Give every channel this rate, where the file states none or only a guess."""
        self.channels = tuple(replace(channel, fs=fs) for channel in self.channels)

    def _check_size(self, n_samples: int, n_leads: int) -> None:
        if n_samples * n_leads > limits.RECORD_VALUES or n_leads > limits.LEADS:
            raise DamagedRecord(
                "too large",
                f"{self.path} claims {n_samples:,} samples of {n_leads:,} leads; "
                f"the limits are {limits.LEADS:,} leads and {limits.RECORD_VALUES:,} values",
            )
        if n_samples * n_leads == 0:
            raise DamagedRecord("no signal", f"{self.path} holds no samples")
