"""A fitted model with all that is needed to apply it to a raw recording."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl.context import Context
from ecgdl.context.table import BeatTable, table_arrays
from ecgdl.datasets.loading.store import samples_in
from ecgdl.datasets.people import person
from ecgdl.datasets.values import Signal
from ecgdl.errors import EcgdlError, InputError, some, warn
from ecgdl.evaluation.decisions import pool_windows
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.hdf5 import exams_in
from ecgdl.inference.cutting import ContinuedStore, Places, crosses_an_end, places
from ecgdl.inference.pauses import find_pauses, with_quiet_noise_renamed
from ecgdl.inference.prediction import Prediction, free_paths
from ecgdl.inference.provenance import TrainedOn
from ecgdl.inference.recording import RawRecording, read_raw
from ecgdl.inference.rhythm import Episode
from ecgdl.inference.strips import example_strips
from ecgdl.labels import Task
from ecgdl.models import Inputs, Model
from ecgdl.models.spans import Scale
from ecgdl.processing import Step
from ecgdl.processing.p_waves import lone_p_waves
from ecgdl.processing.quality import FoundBeats
from ecgdl.transforms import Sequence as SequenceTransform
from ecgdl.transforms import Transform
from ecgdl.transforms.detected import record_beats


class Answers(NamedTuple):
    """What a model says of a recording. `Prediction` describes the fields that it shares."""

    found: FoundBeats
    where: Places
    probabilities: np.ndarray
    episodes: Sequence[Episode] | None = None
    best_lead: np.ndarray | None = None
    may_hide_beat: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainedModel:
    """What `ecgdl.load_model` returns.

    Attributes:
        fitted: Gives the probabilities of segments.
        task: Its classes.
        fs: The rate of its input in Hz.
        leads: The leads of its input, in order.
        transform: How it cuts a recording.
        preprocess: The steps that come before resampling.
        thresholds: For a multi-label task, the probability at which each class is answered.
        per_recording: Whether its training labels belonged to whole recordings.
        about: The names of the `model` and its `dataset`, and other facts of its training.
        fingerprint: A hash of its files and settings.
        context: What it takes from the rest of a recording, if anything.
        scale: The mean and deviation of its training set, if its transform standardises by them.
        trained_on: The marks of the records that it was trained or chosen on, if it keeps any.
    """

    fitted: Model
    task: Task
    fs: float
    leads: Sequence[str]
    transform: Transform
    preprocess: Sequence[Step]
    thresholds: Sequence[float] | None
    per_recording: bool
    about: Mapping[str, Any]
    fingerprint: str
    context: Context | None = None
    scale: Scale | None = None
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
            recording: A WFDB, CSV, NPY, MAT, EDF or HDF5 file; or mV shaped (samples,) or (samples, leads).
            fs: The rate in Hz, where the recording states none.
            lead: The lead or leads to use, in the model's order. By default those named like the model's, or
                for the bundled model every ECG lead.
            units: "mV", "uV" or "V", for a file that states none.
            gain: The converter counts in one mV, for a file of counts.
            exam: In an HDF5 file of several exams, the id of one; or its position from 0, if they have no ids.
            age: In years, for a model that uses it. By default, what a WFDB header says.
            sex: "F" or "M", likewise.
            chunk_s: How many seconds of a file are read at a time. The result does not depend on it.
            strict: Raise `InputError` if nothing can be labelled, where there would be a warning and an empty result.
            out: A folder to `Prediction.write` the results in. What that would refuse is refused before the work.
            overwrite: Replace earlier results there that were edited, or came from another signal or model.
        """
        known = person(age, sex)
        if (age is not None) + (sex is not None) != len(known):
            raise InputError(f"age must be in years and sex must be F or M. Received {age} and {sex}.")
        if exam is not None:
            if not isinstance(recording, Path | str):
                raise InputError("exam chooses among the exams of an HDF5 file. Give that file's path.")
            (recording,) = exams_in(Path(recording).expanduser(), [exam])
        raw = read_raw(recording, self._wanted_leads(), fs=fs, lead=lead, units=units, gain=gain, chunk_s=chunk_s)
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
        answers = self._answers(raw)
        where, probabilities = answers.where, answers.probabilities
        found = with_quiet_noise_renamed(raw, answers.found)
        notes = list(raw.notes)
        if not len(where.sample):
            notes.append(f"Nothing was labelled: {_why_nothing(self.transform, raw, found, where)}")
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
            unit="segment" if self.transform.unit == "recording" else self.transform.unit,
            segment_s=self.transform.duration_s,
            samples=where.sample,
            probabilities=probabilities,
            chosen=self._chosen(probabilities, probabilities.argmax(axis=1)),
            recording_classes=self._recording_classes(probabilities),
            unreadable=found.unreadable,
            pauses=find_pauses(raw, found, answers.may_hide_beat),
            skipped=where.skipped,
            strips=(),
            notes=notes,
            model=self.about,
            source=raw.path,
            made_from=made_from,
            training_record=training_record,
            origin=raw.origin,
            gaps_s=raw.file_gaps_s,
            episodes=answers.episodes,
            best_lead=answers.best_lead,
            may_hide_beat=answers.may_hide_beat,
        )
        return replace(prediction, strips=example_strips(raw, where, prediction))

    def _wanted_leads(self) -> Sequence[str] | None:
        """None stands for every ECG lead."""
        return self.leads

    def _answers(self, raw: RawRecording) -> Answers:
        found = record_beats(raw.signal_mv, raw.fs, self.leads, raw.gaps)
        found = replace(found, samples=found.samples[~lone_p_waves(raw.signal_mv, raw.fs, found.samples)])
        where = places(self.transform, raw, found)
        return Answers(found, where, self._probabilities(raw, where, found.samples))

    def _probabilities(self, raw: RawRecording, where: Places, peaks: np.ndarray) -> np.ndarray:
        shape = (len(where.sample), len(self.task.classes))
        if not shape[0]:
            return np.empty(shape, np.float32)
        store, record = raw.store(self.preprocess, self.fs, self.leads), np.zeros(shape[0], np.int32)
        samples = samples_in(self.transform.duration_s, self.fs)
        start, length = store.locate(record, where.start_s, where.end_s, samples)
        beats = None
        if self.context:
            layout = self.context.layout(self.transform, self.fs)
            beats = BeatTable(table_arrays(store, layout, [peaks / raw.fs], [raw.gaps / raw.fs]), layout)
        if (is_crossing := crosses_an_end(where.start_s, where.end_s, raw)).any():
            store = ContinuedStore.of(store, peaks / raw.fs)
            start[is_crossing] = np.rint(where.start_s[is_crossing] * self.fs)
        inputs = Inputs(store, record, start, length, samples, self.scale or bool(self.transform.standardise), beats)
        probabilities = self.fitted.predict(inputs)
        if probabilities.shape != shape or not np.isfinite(probabilities).all():
            raise EcgdlError(f"The model did not give {shape[1]} finite probabilities for each segment of {raw.name}.")
        return probabilities

    def _chosen(self, probabilities: np.ndarray, winner: np.ndarray) -> np.ndarray:
        if self.thresholds is not None:
            return probabilities >= np.array(self.thresholds)
        return winner[:, None] == np.arange(len(self.task.classes))

    def _recording_classes(self, probabilities: np.ndarray) -> list[str] | None:
        if not self.per_recording or not len(probabilities):
            return None
        aggregate = getattr(self.transform, "aggregate", "mean")
        _, pooled, winner = pool_windows(np.zeros(len(probabilities), int), probabilities, aggregate)
        return [self.task.classes[index] for index in np.flatnonzero(self._chosen(pooled, winner)[0])]

    def _notes(self, raw: RawRecording) -> list[str]:
        notes = []
        if self.about.get("synthetic"):
            notes.append("The model was trained on synthetic signals, so its labels of real ones mean little.")
        if lacking := [name for name in self.about.get("uses", ()) if name not in raw.metadata]:
            flags = " and ".join(f"--{name}" for name in lacking)
            notes.append(f"The model uses the patient's {' and '.join(lacking)}, not known here. Give {flags}.")
        return notes


def _why_nothing(transform: Transform, raw: RawRecording, found: FoundBeats, where: Places) -> str:
    """The cause and the fix, for a recording in which no segment can be labelled."""
    length = f"{raw.duration_s:g} s at {raw.fs:g} Hz"
    longer = "Give a longer recording, or check the rate (--fs)."
    other_signal = "Try another lead (--lead), and check the rate (--fs) and the units (--units)."
    # A sequence is padded, so its length is never the cause.
    if raw.duration_s < transform.duration_s and not isinstance(transform, SequenceTransform):
        return f"it lasts {length}, and the model takes {transform.duration_s:g} s at a time. {longer}"
    if found.unreadable:
        lost: Counter[str] = Counter()
        for part in found.unreadable:
            lost[part.reason] += part.stop - part.start
        reasons = some(f"{reason}: {samples / raw.fs:g} s" for reason, samples in lost.items())
        return f"too little of its {length} can be read ({reasons}). {other_signal}"
    if where.skipped:
        return (
            f"it lasts {length}, and each beat in it is {' or '.join(where.skipped)}. "
            f"The model takes {transform.duration_s / 2:g} s on each side of a beat. {longer}"
        )
    return f"no beat was found in its {length}. {longer} If both are right, check the lead and the units."
