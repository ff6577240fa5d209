"""A saved model, which labels the beats, windows or sequences that its transform cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgdl.context import Context
from ecgdl.context.table import BeatTable, table_arrays
from ecgdl.datasets.loading.store import samples_in
from ecgdl.errors import EcgdlError
from ecgdl.evaluation.decisions import pool_windows
from ecgdl.evaluation.recalibration import Calibration
from ecgdl.inference.cutting import ContinuedStore, Places, crosses_an_end, places
from ecgdl.inference.model import ModelOutput, TrainedModel
from ecgdl.inference.recording import RawRecording
from ecgdl.models import Inputs, Model
from ecgdl.models.spans import Scale
from ecgdl.processing import Step
from ecgdl.processing.p_waves import lone_p_waves
from ecgdl.transforms import Sequence as SequenceTransform
from ecgdl.transforms import Transform
from ecgdl.transforms.detected import record_beats


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentModel(TrainedModel):
    """A model that `train` saved, or a fold's. It cuts a recording into segments, as in its training, and labels each.

    Attributes:
        fitted: Gives the probabilities of segments.
        transform: How it cuts a recording.
        preprocess: The steps that come before resampling.
        context: What it takes from the rest of a recording, if anything.
        scale: The mean and deviation of its training set, if its transform standardises by them.
        calibration: What turns the outputs of `fitted` into probabilities, if they need that. It changes no answer.
    """

    leads: Sequence[str]
    fitted: Model
    transform: Transform
    preprocess: Sequence[Step]
    context: Context | None = None
    scale: Scale | None = None
    calibration: Calibration | None = None

    def _output(self, raw: RawRecording) -> ModelOutput:
        found = record_beats(raw.signal_mv, raw.fs, self.leads, raw.gaps)
        found = replace(found, samples=found.samples[~lone_p_waves(raw.signal_mv, raw.fs, found.samples)])
        where = places(self.transform, raw, found)
        outputs = self._outputs(raw, where, found.samples)
        is_padded = isinstance(self.transform, SequenceTransform)
        recording_classes, recording_probabilities = self._of_whole_recording(outputs)
        return ModelOutput(
            found=found,
            where=where,
            probabilities=self._calibrated(outputs).astype(np.float32),
            chosen=self._chosen(self._calibrated(outputs), outputs.argmax(axis=1)),
            unit="segment" if self.transform.unit == "recording" else self.transform.unit,
            segment_s=self.transform.duration_s,
            is_too_short=raw.duration_s < self.transform.duration_s and not is_padded,
            recording_classes=recording_classes,
            recording_probabilities=recording_probabilities,
        )

    def _calibrated(self, outputs: np.ndarray) -> np.ndarray:
        return self.calibration.apply(outputs, self.task.multi_label) if self.calibration else outputs

    def _outputs(self, raw: RawRecording, where: Places, peaks: np.ndarray) -> np.ndarray:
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

    def _of_whole_recording(self, outputs: np.ndarray) -> tuple[list[str], dict[str, float]] | tuple[None, None]:
        """Its answer and each class's probability, pooled as in a run, if its labels were of whole recordings."""
        if not self.per_recording or not len(outputs):
            return None, None
        aggregate = getattr(self.transform, "aggregate", "mean")
        _, pooled, winner = pool_windows(np.zeros(len(outputs), int), outputs, aggregate)
        probabilities, classes = self._calibrated(pooled), self.task.classes
        answer = [classes[index] for index in np.flatnonzero(self._chosen(probabilities, winner)[0])]
        return answer, dict(zip(classes, probabilities[0].astype(float).round(6).tolist(), strict=True))
