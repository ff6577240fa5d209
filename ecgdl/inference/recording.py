"""A raw recording made ready for a model, by the steps that its training data went through."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from ecgdl._support import checks, limits
from ecgdl.datasets.leads import missing_lead_notes
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.datasets.people import person
from ecgdl.datasets.physionet import header_person
from ecgdl.datasets.values import Signal
from ecgdl.errors import EcgdlError, InputError
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.hdf5 import ExamSignal
from ecgdl.files.signals.leads import Leads, Origin
from ecgdl.files.signals.opening import open_ecg, open_one_recording, prepare
from ecgdl.files.signals.padding import centred_padding
from ecgdl.files.wfdb_header import read_header
from ecgdl.inference.lead_choice import certain_leads, every_lead, numbered
from ecgdl.inference.scratch import scratch
from ecgdl.processing import Step
from ecgdl.processing.gaps import bridge, common_spans, joined_spans, missing_spans, too_long_to_fill
from ecgdl.processing.leads import check_leads
from ecgdl.processing.qrs import MIN_FS
from ecgdl.processing.resample import in_chunks, resample_chunks, resampled_length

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
        first_sample: The sample of the file at which `signal_mv` starts, after the padding of an exam.
        padding: The zeros at each end of `signal_mv` that seem to be padding, and that a dataset would keep.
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
    first_sample: int = 0
    padding: int = 0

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
        result = step.apply(signal, fs, out=scratch(*signal.shape))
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
    if isinstance(source, str | Path | SignalFile):
        opened = source if isinstance(source, SignalFile) else open_one_recording(source)
    else:
        opened, fs = _InMemory(source, fs, units or gain), None
    is_file = not isinstance(opened, _InMemory)
    wanted = model_leads if lead is None else lead
    if model_leads is None and isinstance(opened, ExamSignal) and opened.is_alone:
        opened.is_exam = False  # with no longer exam to match, zeros at its end may be a heart that has stopped
    prepare(opened, wanted)
    # A saved model gets what its dataset gave it, and datasets drop only the padding of exams.
    if model_leads is None and opened.is_bare and not opened.gaps_s:
        padding = centred_padding(opened, range(len(opened.channels)))
        opened.trim(padding, padding)
    file = open_ecg(opened, fs, units, gain=gain, lead=lead).offering(wanted)
    if file.fs < MIN_FS:
        raise InputError(f"{file.path} is at {file.fs:g} Hz, and no beat is found below {MIN_FS:g} Hz. Check the rate.")
    columns, choice_notes = every_lead(file, lead) if model_leads is None else certain_leads(file, model_leads, lead)
    leads, notes = tuple(file.leads[column] for column in columns), [*file.notes, *choice_notes]
    if fs is None and opened.fs_is_guess:
        notes.append(f"Its rate of {file.fs:g} Hz is a guess, from {opened.fs_source}. If it is wrong, give --fs.")
    notes += _padding_notes(opened, file.fs)

    # The Holter model goes through one lead after another, and a saved model cuts rows.
    signal = scratch(len(columns), file.n_samples).T if model_leads is None else scratch(file.n_samples, len(columns))
    missing = missing_spans(_read_into(signal, file, columns, round(chunk_s * file.fs)))
    lead_gaps = [too_long_to_fill(spans, file.fs) for spans in missing]
    notes += missing_lead_notes(file, leads, lead_gaps)
    notes += _lead_checks(signal[: round(_LEAD_CHECK_S * file.fs)], leads)
    for lead_mv, spans in zip(signal.T, missing, strict=True):
        bridge(lead_mv, spans)
    if model_leads is None:
        gaps = reduce(common_spans, lead_gaps)
    else:
        gaps = joined_spans(lead_gaps)
        lead_gaps = [gaps] * len(leads)
    metadata = header_person(read_header(file.path)) if file.path.suffix == ".hea" else person(**opened.person)
    return RawRecording(
        name=opened.name,
        signal_mv=signal,
        fs=file.fs,
        leads=leads,
        gaps=gaps,
        lead_gaps=lead_gaps,
        metadata=metadata,
        notes=tuple(notes),
        path=file.path if is_file else None,
        origin=file.origin if is_file else replace(file.origin, fs="as given", units="mV, as given"),
        file_gaps_s=opened.gaps_s,
        first_sample=opened.first_sample,
        padding=centred_padding(opened, file.indices),
    )


def _padding_notes(file: SignalFile, fs: float) -> list[str]:
    before, after = file.first_sample, file.trimmed_at_end
    if not file.is_bare or not (before or after):
        return []
    note = f"Zeros are left out as padding: {before / fs:.2f} s at its start, and {after / fs:.2f} s at its end."
    return [f"{note} Times count from sample {before:,} of the file." if before else note]


def _read_into(signal: np.ndarray, file: Leads, columns: Sequence[int], size: int) -> Iterator[np.ndarray]:
    """Yield each chunk once it is in its place."""
    for start in range(0, len(signal), size):
        signal[start : start + size] = chunk = file.read(start, start + size)[:, columns]
        yield chunk


def _lead_checks(start_mv: np.ndarray, leads: Sequence[str]) -> list[str]:
    present = np.flatnonzero(np.isfinite(start_mv).any(axis=0)).tolist()
    if len(present) < 2:
        return []
    faults = check_leads(start_mv[:, present], [leads[column] for column in present])
    return [f"The lead checks fail at the start of the recording: {'; '.join(faults)}."] if faults else []


class _InMemory(SignalFile):
    is_bare = True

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
    result, done = scratch(resampled_length(len(signal), fs, new_fs), signal.shape[1]), 0
    for chunk in resample_chunks(in_chunks(signal), fs, new_fs):
        result[done : done + len(chunk)] = chunk
        done += len(chunk)
    return result
