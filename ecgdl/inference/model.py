"""What every trained model does: read a raw recording, label it, and say what to doubt."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl.datasets.people import person
from ecgdl.datasets.values import Signal
from ecgdl.errors import InputError, some, warn
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.exams import exams_in
from ecgdl.inference.cutting import Places
from ecgdl.inference.pauses import find_pauses, with_quiet_noise_renamed
from ecgdl.inference.prediction import Prediction, free_paths
from ecgdl.inference.provenance import TrainedOn
from ecgdl.inference.recording import RawRecording, read_raw
from ecgdl.inference.rhythm import Episode
from ecgdl.inference.strips import example_strips
from ecgdl.labels import Task
from ecgdl.processing.quality import FoundBeats, samples_by_reason


class ModelOutput(NamedTuple):
    """What a model says of a recording. `Prediction` describes the fields that it shares.

    Attributes:
        is_too_short: Whether the recording is shorter than the model needs.
        chosen: Its answers, where they do not follow from `probabilities`.
    """

    found: FoundBeats
    where: Places
    probabilities: np.ndarray
    unit: str
    segment_s: float
    is_too_short: bool = False
    recording_classes: Sequence[str] | None = None
    recording_probabilities: Mapping[str, float] | None = None
    episodes: Sequence[Episode] | None = None
    best_lead: np.ndarray | None = None
    may_hide_beat: np.ndarray | None = None
    chosen: np.ndarray | None = None
    looks_paced: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainedModel(ABC):
    """What `ecgdl.load_model` returns: a `SegmentModel` from a folder, or else the `HolterModel`.

    Attributes:
        task: Its classes.
        fs: The rate of its input in Hz.
        leads: The leads of its input, in order. None if it takes any number of any leads.
        about: The names of the `model` and its `dataset`, and other facts of its training.
        fingerprint: A hash of its files and settings.
        thresholds: For a multi-label task, the probability at which each class is answered.
        per_recording: Whether its training labels belonged to whole recordings.
        trained_on: The marks of the records that it was trained or chosen on, if it keeps any.
    """

    task: Task
    fs: float
    leads: Sequence[str] | None
    about: Mapping[str, Any]
    fingerprint: str
    thresholds: Sequence[float] | None = None
    per_recording: bool = False
    trained_on: TrainedOn | None = None

    def predict(
        self,
        recording: Path | str | SignalFile | Signal | np.ndarray,
        *,
        fs: float | None = None,
        lead: str | Sequence[str] | None = None,
        units: str | None = None,
        gain: float | None = None,
        exam: str | int | None = None,
        age: float | None = None,
        sex: str | None = None,
        chunk_s: float = 600.0,
        strict: bool = False,
        out: Path | str | None = None,
        overwrite: bool = False,
    ) -> Prediction:
        """Label a recording of any length and sampling rate. Stretches that cannot be read get no label.

        Args:
            recording: A signal file, such as WFDB, EDF, DICOM or CSV; or mV shaped (samples,) or (samples, leads).
            fs: The rate in Hz, where the recording states none.
            lead: The lead or leads to use, in the model's order. By default those named like the model's, or
                for the Holter model every ECG lead.
            units: "mV", "uV" or "V", for a file that states none.
            gain: The converter counts in one mV, for a file of counts.
            exam: In an HDF5 or NPY file of several exams, the id of one; or its position from 0, if they have no ids.
            age: In years, for a model that uses it. By default, what the file says.
            sex: "F" or "M", likewise.
            chunk_s: How many seconds of a file are read at a time. The result does not depend on it.
            strict: Raise `InputError` if nothing can be labelled, where there would be a warning and an empty result.
            out: A folder to `Prediction.write` the results in. What that would refuse is refused before the work.
            overwrite: Replace earlier results there that were edited, or came from another signal or model.
        """
        known = person(age, sex)
        if len(known) < sum(value is not None for value in (age, sex)):
            raise InputError(f"age must be in years and sex must be F or M. Received {age} and {sex}.")
        if exam is not None:
            if not isinstance(recording, Path | str):
                raise InputError("exam chooses among the exams of an HDF5 or NPY file. Give that file's path.")
            (recording,) = exams_in(Path(recording).expanduser(), [exam])
        raw = read_raw(recording, self.leads, fs=fs, lead=lead, units=units, gain=gain, chunk_s=chunk_s)
        raw = replace(raw, metadata={**raw.metadata, **known})
        inputs = [raw.signal_mv, raw.fs, raw.leads, raw.lead_gaps, raw.metadata]
        made_from = digest([*inputs, self.fingerprint, self.task.classes, self.thresholds])
        if out is not None:
            free_paths(Path(out).expanduser(), raw.name, raw.path, made_from, overwrite)
        prediction = self._labelled(raw, made_from, strict)
        if out is not None:
            prediction.write(out, overwrite=overwrite)
        return prediction

    def _labelled(self, raw: RawRecording, made_from: str, strict: bool) -> Prediction:
        output = self._output(raw)
        output = output._replace(found=with_quiet_noise_renamed(raw, output.found))
        found, where, probabilities = output.found, output.where, output.probabilities
        notes = list(raw.notes)
        if not len(where.sample) and not output.episodes:
            notes.append(f"Nothing was labelled: {_why_nothing(raw, output)}")
            if strict:
                raise InputError(f"{raw.path or raw.name}: {' '.join(notes)}")
        notes += self._notes(raw)
        training_record = self.trained_on.knows(raw.signal_mv, raw.fs) if self.trained_on else None
        if training_record:
            notes.append("The model was trained on this recording, so its labels say nothing of how good it is.")
        for note in notes:
            warn(f"{raw.name}: {note}")
        prediction = Prediction(
            name=raw.name,
            fs=raw.fs,
            n_samples=len(raw.signal_mv),
            leads=raw.leads,
            task=self.task,
            unit=output.unit,
            segment_s=output.segment_s,
            samples=where.sample,
            probabilities=probabilities,
            chosen=self._chosen(probabilities, probabilities.argmax(axis=1))
            if output.chosen is None
            else output.chosen,
            recording_classes=output.recording_classes,
            recording_probabilities=output.recording_probabilities,
            unreadable=found.unreadable,
            pauses=find_pauses(raw, found, output.may_hide_beat, output.episodes or ()),
            skipped=where.skipped,
            strips=(),
            notes=notes,
            model=self.about,
            source=raw.path,
            made_from=made_from,
            training_record=training_record,
            origin=raw.origin,
            first_sample=raw.first_sample,
            gaps_s=raw.file_gaps_s,
            episodes=output.episodes,
            best_lead=output.best_lead,
            may_hide_beat=output.may_hide_beat,
            looks_paced=output.looks_paced,
        )
        return replace(prediction, strips=example_strips(raw, where, prediction))

    @abstractmethod
    def _output(self, raw: RawRecording) -> ModelOutput:
        """Find and label the beats or segments of a recording."""

    def _chosen(self, probabilities: np.ndarray, winner: np.ndarray) -> np.ndarray:
        if self.thresholds is not None:
            return probabilities >= np.array(self.thresholds)
        return winner[:, None] == np.arange(len(self.task.classes))

    def _notes(self, raw: RawRecording) -> list[str]:
        notes = []
        if self.about.get("synthetic"):
            notes.append("The model was trained on synthetic signals, so its labels of real ones mean little.")
        if lacking := [name for name in self.about.get("uses", ()) if name not in raw.metadata]:
            flags = " and ".join(f"--{name}" for name in lacking)
            notes.append(f"The model uses the patient's {' and '.join(lacking)}, not known here. Give {flags}.")
        return notes


def _why_nothing(raw: RawRecording, output: ModelOutput) -> str:
    """The cause and the fix, for a recording in which no segment can be labelled."""
    length = f"{raw.duration_s:g} s at {raw.fs:g} Hz"
    longer = "Give a longer recording, or check the rate (--fs)."
    other_signal = "Try another lead (--lead), and check the rate (--fs) and the units (--units)."
    if output.is_too_short:
        return f"it lasts {length}, and the model takes {output.segment_s:g} s at a time. {longer}"
    if lost := samples_by_reason(output.found.unreadable):
        reasons = some(f"{reason}: {samples / raw.fs:g} s" for reason, samples in lost.items())
        return f"too little of its {length} can be read ({reasons}). {other_signal}"
    if skipped := output.where.skipped:
        return (
            f"it lasts {length}, and each beat in it is {' or '.join(skipped)}. "
            f"The model takes {output.segment_s / 2:g} s on each side of a beat. {longer}"
        )
    return f"no beat was found in its {length}. {longer} If both are right, check the lead and the units."
