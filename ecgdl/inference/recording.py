"""A raw recording made ready for a model, by the steps that its training data went through."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from ecgdl._support import checks, limits
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.datasets.people import person
from ecgdl.datasets.physionet import header_person
from ecgdl.datasets.values import Signal
from ecgdl.errors import EcgdlError, InputError
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.leads import Origin
from ecgdl.files.signals.opening import open_ecg
from ecgdl.files.wfdb_header import read_header
from ecgdl.inference.lead_choice import certain_leads, every_lead, numbered
from ecgdl.processing import Step
from ecgdl.processing.gaps import common_spans, fill_gaps, true_spans
from ecgdl.processing.leads import check_leads
from ecgdl.processing.qrs import MIN_FS
from ecgdl.processing.resample import in_chunks, resample_chunks, resampled_length

_IN_MEMORY_VALUES = 50_000_000
_FILL_SAMPLES = 1 << 20
_LEAD_CHECK_S = 60


@dataclass(frozen=True, eq=False)
class RawRecording:
    """The leads of a recording that a model takes.

    Attributes:
        signal_mv: Finite float32, shaped (samples, leads), at the recording's own rate.
        gaps: Start and stop samples, shaped (spans, 2), of missing signal that was too long to fill.
        lead_gaps: The same for each lead. For a model that takes any leads, `gaps` is what these share.
        metadata: `age` and `sex`, where known.
        notes: Sentences for the reader of the results.
        path: The file, if it came from one.
        origin: Why these leads were read, and where the rate and the units came from.
        file_gaps_s: The start and end, in seconds, of each stretch that the file leaves out, however short.
    """

    name: str
    signal_mv: np.ndarray
    fs: float
    leads: tuple[str, ...]
    gaps: np.ndarray
    lead_gaps: Sequence[np.ndarray]
    metadata: Mapping[str, float | str]
    notes: tuple[str, ...]
    path: Path | None
    origin: Origin
    file_gaps_s: Sequence[tuple[float, float]]

    @property
    def duration_s(self) -> float:
        return len(self.signal_mv) / self.fs

    def store(self, preprocess: Sequence[Step], fs: float, leads: Sequence[str]) -> SignalStore:
        """The signal after `preprocess`, at `fs` Hz, under the model's names for its leads."""
        signal = self.signal_mv
        for step in preprocess:
            signal = self._applied(step, signal, self.fs)
        signal = _resampled(signal, self.fs, fs)
        return SignalStore(signal, np.array([len(signal)]), fs, leads, [self.metadata])

    def resampled_then(self, step: Step, fs: float) -> np.ndarray:
        """The signal at `fs` Hz, after a step at that rate. For a lower rate, that order is the quicker."""
        return self._applied(step, _resampled(self.signal_mv, self.fs, fs), fs)

    def _applied(self, step: Step, signal: np.ndarray, fs: float) -> np.ndarray:
        result = step.apply(signal, fs, out=_scratch(*signal.shape))
        if not all(np.isfinite(chunk).all() for chunk in in_chunks(result)):
            raise EcgdlError(f"The step '{step.name}' gave values that are not finite for {self.name}.")
        return result


def read_raw(
    source: Path | str | SignalFile | Signal | np.ndarray,
    model_leads: Sequence[str] | None,
    *,
    fs: float | None,
    lead: str | Sequence[str] | None,
    units: str | None,
    chunk_s: float,
    gain: float | None = None,
) -> RawRecording:
    """Read the wanted leads, `chunk_s` seconds at a time. `TrainedModel.predict` describes the arguments.

    Args:
        model_leads: None for a model that takes any leads, and carries on while one of them has a signal.
    """
    checks.number("The chunk size in seconds", chunk_s, 0.1, 1e7)
    path, metadata = None, person()
    if isinstance(source, str | Path | SignalFile):
        file = open_ecg(source, fs, units, gain=gain, lead=lead)
        path = file.path
        metadata = header_person(read_header(path)) if path.suffix == ".hea" else metadata
    else:
        file = open_ecg(_InMemory(source, fs, units or gain), lead=lead)
    if file.fs < MIN_FS:
        raise InputError(f"{file.path} is at {file.fs:g} Hz, and no beat is found below {MIN_FS:g} Hz. Check the rate.")
    columns, notes = every_lead(file, lead) if model_leads is None else certain_leads(file, model_leads, lead)
    leads, notes = tuple(file.leads[column] for column in columns), [*file.notes, *notes]
    if fs is None and file.file.fs_is_guess:
        notes.append(f"Its rate of {file.fs:g} Hz is a guess, from {file.file.fs_source}. If it is wrong, give --fs.")
    signal, size = _scratch(file.n_samples, len(columns)), round(chunk_s * file.fs)
    for start in range(0, len(signal), size):
        signal[start : start + size] = file.read(start, start + size)[:, columns]
    if len(leads) > 1 and (faults := check_leads(signal[: round(_LEAD_CHECK_S * file.fs)], leads)):
        notes.append(f"The lead checks fail at the start of the recording: {'; '.join(faults)}.")
    if model_leads is None:
        lead_gaps = [_fill_lead(signal[:, column : column + 1], file.fs) for column in range(len(leads))]
        gaps = reduce(common_spans, lead_gaps)
    else:
        gaps = _fill(signal, file.fs)
        lead_gaps = [gaps] * len(leads)
    return RawRecording(
        name=file.file.name,
        signal_mv=signal,
        fs=file.fs,
        leads=leads,
        gaps=gaps,
        lead_gaps=lead_gaps,
        metadata=metadata,
        notes=tuple(notes),
        path=path,
        origin=file.origin if path else replace(file.origin, fs="as given", units="mV, as given"),
        file_gaps_s=file.file.gaps_s,
    )


class _InMemory(SignalFile):
    def __init__(self, source: Signal | np.ndarray, fs: float | None, scaling: str | float | None) -> None:
        if isinstance(source, Signal) == (fs is not None) or scaling is not None:
            raise InputError("Give a Signal alone, or an array with its rate as fs. Either must be in mV.")
        signal = source if isinstance(source, Signal) else Signal(source, fs or 0)
        checks.number("fs", signal.fs, 1, limits.MAX_FS)
        values = np.asarray(signal.signal_mv)
        self._values = values[:, None] if values.ndim == 1 else values
        if self._values.ndim != 2 or values.dtype.kind not in "fiu" or not 0 < self._values.shape[1] <= len(values):
            raise InputError(f"A signal is numbers shaped (samples, leads), not {values.dtype} {values.shape}.")
        self.path, (n_samples, count) = Path("signal"), self._values.shape
        names = tuple(signal.leads) or numbered(count)
        if len(names) != count:
            raise InputError(f"The signal has {count} columns, but names {len(names)} leads.")
        self.channels = tuple(Channel(name, float(signal.fs), n_samples, "mV", "ECG") for name in names)

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        return self._values[start:stop, list(indices)]


def _resampled(signal: np.ndarray, fs: float, new_fs: float) -> np.ndarray:
    if new_fs == fs:
        return signal
    result, done = _scratch(resampled_length(len(signal), fs, new_fs), signal.shape[1]), 0
    for chunk in resample_chunks(in_chunks(signal), fs, new_fs):
        result[done : done + len(chunk)] = chunk
        done += len(chunk)
    return result


def _scratch(samples: int, leads: int) -> np.ndarray:
    """A float32 array; a large one lives in a temporary file that goes when the array does."""
    if samples * leads <= _IN_MEMORY_VALUES:
        return np.empty((samples, leads), np.float32)
    with tempfile.TemporaryFile() as file:
        # Writing the file now makes a full disk an error here, and not a crash on first use.
        for start in range(0, samples, _FILL_SAMPLES):
            file.write(bytes(4 * leads * min(_FILL_SAMPLES, samples - start)))
        file.flush()
        return np.asarray(np.memmap(file, np.float32, "r+", shape=(samples, leads)))


def _fill_lead(lead: np.ndarray, fs: float) -> np.ndarray:
    """`_fill` for one lead, shaped (samples, 1). It may be off for hours, and so long a line takes much memory."""
    long_gaps = true_spans(~np.isfinite(lead[:, 0]), least=_FILL_SAMPLES)
    for start, stop in long_gaps:
        lead[start:stop] = lead[start - 1] if start else 0
    gaps = np.concatenate([long_gaps, _fill(lead, fs)])
    return gaps[np.argsort(gaps[:, 0])]


def _fill(signal: np.ndarray, fs: float) -> np.ndarray:
    """`fill_gaps` in place. Pieces begin and end on whole rows, so the result is that of one call."""
    whole = np.concatenate([np.isfinite(chunk).all(axis=1) for chunk in in_chunks(signal)])
    if not whole.any():
        signal[:] = 0
        return np.array([[0, len(signal)]])
    gaps, first = [np.empty((0, 2), np.int64)], 0
    while first < len(signal) - 1:
        ahead = whole[first + _FILL_SAMPLES :]
        last = first + _FILL_SAMPLES + int(ahead.argmax()) if ahead.any() else len(signal) - 1
        signal[first : last + 1], spans = fill_gaps(signal[first : last + 1], fs)
        gaps.append(spans + first)
        first = last
    return np.concatenate(gaps)
