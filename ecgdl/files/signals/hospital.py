"""What the formats of hospitals share. Their files name the patient, and no name or number may leave a reader.

So a library's message is passed on only where it cannot quote the file's text.
"""

import hashlib
import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.runs import check_gaps
from ecgdl.files.units import name_leads

LONGEST_BEAT_S = 2.0  # a waveform that is no longer is a median beat, whatever it is called

# Only whole words: "ANON0042" is one patient's pseudonym.
_PLACEHOLDER = re.compile(
    r"0*|9{6,}|x+|none|null|na|"
    r"(anon(ym(e|ous|i[sz]ed|isiert)?)?|deid(entified)?|unk(nown)?|no)?(patient)?(p?id|name)?"
)


class Trace(NamedTuple):
    """One lead, whose (samples,) `values` are in `unit` and begin `start` samples into the recording."""

    name: str
    fs: float
    values: np.ndarray
    unit: str
    start: int = 0


class WholeFile(SignalFile):
    """A file that a library decodes at once."""

    names_patient = True

    def _check_bytes(self, most: int) -> None:
        if (size := self.path.stat().st_size) > most:
            raise DamagedRecord("too large", f"{self.path} has {size:,} bytes; the limit for its format is {most:,}")

    def _adopt(self, traces: Sequence[Trace]) -> None:
        """Leads that were recorded in turn keep their times, and are missing for the rest."""
        self._traces = traces
        ends = [(trace.fs, trace.start + len(trace.values)) for trace in traces]
        lengths = dict(sorted(ends))
        self._check_size(max(lengths.values(), default=0), len(traces))
        if all(0 < length <= LONGEST_BEAT_S * fs for fs, length in lengths.items()):
            raise only_median_beats(self.path)
        check_gaps(max(trace.start for trace in traces), max(len(trace.values) for trace in traces), self.path)
        names = name_leads([trace.name for trace in traces])
        self.channels = tuple(
            Channel(name, trace.fs, lengths[trace.fs], trace.unit) for name, trace in zip(names, traces, strict=True)
        )

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        values = np.full((stop - start, len(indices)), np.nan, np.float32)
        for column, index in enumerate(indices):
            trace = self._traces[index]
            stored = trace.values[max(start - trace.start, 0) : max(stop - trace.start, 0)]
            values[max(trace.start - start, 0) :, column][: len(stored)] = stored
        return values


def patient_code(number: str, names: Sequence[str], born: object) -> str | None:
    """The same code for the same patient's number, or else for the same name and date of birth, in any format.

    None if the file has neither, or only what programs write in their place.
    """
    key = _plain(number)
    if _PLACEHOLDER.fullmatch(key):
        name = sorted(word for word in map(_plain, names) if not _PLACEHOLDER.fullmatch(word))
        if not name:
            return None
        key = " ".join([*name, str(born or "")[:10]])
    # Some systems fill a number up with zeros.
    return "patient-" + hashlib.sha256(key.lstrip("0").encode()).hexdigest()[:16]


def years_between(born: date | None, taken: date | None) -> int | None:
    """An age in whole years, if both dates are known."""
    if born is None or taken is None or taken < born:
        return None
    return taken.year - born.year - ((taken.month, taken.day) < (born.month, born.day))


def damaged(path: Path, kind: str, cause: str = "it may be cut short, or damaged") -> DamagedRecord:
    """The error for a file that cannot be decoded."""
    return DamagedRecord("unreadable signal", f"{path} cannot be read as {kind}: {cause}. Export it again")


def only_median_beats(path: Path) -> DamagedRecord:
    """The error for a file in which no rhythm strip is found."""
    return DamagedRecord("no signal", f"{path} gives only median beats. Export it with its rhythm strip")


def _plain(text: str) -> str:
    return "".join(re.findall(r"[^\W_]+", text.casefold()))
