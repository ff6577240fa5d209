"""The model that `predict` uses unless it is given another."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl._support.hashing import file_digest
from ecgdl._support.onnx_session import OnnxFunction
from ecgdl.inference.cutting import Places
from ecgdl.inference.holter import deciding
from ecgdl.inference.holter.detection import FRAME, Frames, NetworkFunction, candidates_of, run_detector
from ecgdl.inference.holter.labelling import run_labeller
from ecgdl.inference.holter.leads import BAND, FS
from ecgdl.inference.holter.unreadable import noisy_frames, unreadable_stretches
from ecgdl.inference.model import ModelOutput, TrainedModel
from ecgdl.inference.provenance import trained_on_of
from ecgdl.inference.recording import RawRecording
from ecgdl.inference.rhythm import Episode
from ecgdl.labels import Task
from ecgdl.processing.p_waves import lone_p_waves
from ecgdl.processing.quality import FoundBeats, samples_within

ABOUT_FILE = "about.json"
NETWORK_FILES = ("detector.onnx", "labeller.onnx")
# Like a saved model, it keeps the classes as they were at its training.
TASK = Task(
    "form",
    ("N", "SVEB", "VEB"),
    (("N", "RBBB", "LBBB", "e", "j"), ("PAC", "aPAC", "J", "SVARR"), ("PVC", "VEB")),
    False,
)

_SHORTEST_S = 2.4  # no shorter recording is labelled; a summary gives this as `segment_s`
_DOUBTFUL_BEAT_LOGIT = -3.0  # more than this is a hint of a beat
_CLEAR_OF_BEATS = 3  # frames
_LONGEST_BREAK_S = 30.0  # an episode goes on through less unreadable time than this


@dataclass(frozen=True, eq=False, kw_only=True)
class HolterModel(TrainedModel):
    """Finds and labels the beats of all leads together, and finds episodes of atrial fibrillation.

    It is two networks with rules between them, and cuts no segments. So it can be neither exported nor fine-tuned.

    Attributes:
        detector: The network that finds the beats in the waveform.
        labeller: The network that names each beat from a row of measurements.
    """

    detector: NetworkFunction
    labeller: NetworkFunction

    @classmethod
    def load(cls, folder: Path) -> "HolterModel":
        """From a folder that experiments/holter/build.py wrote."""
        detector_file, labeller_file = (folder / name for name in NETWORK_FILES)
        return cls(
            task=TASK,
            fs=float(FS),
            leads=None,
            about=json.loads((folder / ABOUT_FILE).read_bytes()),
            fingerprint=digest([file_digest(detector_file), file_digest(labeller_file)]),
            trained_on=trained_on_of(folder),
            detector=OnnxFunction(detector_file.read_bytes()),
            labeller=OnnxFunction(labeller_file.read_bytes()),
        )

    def _output(self, raw: RawRecording) -> ModelOutput:
        if raw.duration_s < _SHORTEST_S:
            return _too_short(raw.fs)
        raw_mv, fs, signal_mv = raw.signal_mv, raw.fs, raw.resampled_then(BAND, FS)

        def as_recorded(peaks: np.ndarray) -> np.ndarray:
            return np.rint(peaks * fs / FS).astype(np.int64).clip(0, len(raw_mv) - 1)

        frames = run_detector(self.detector, signal_mv)
        candidates = candidates_of(frames, len(signal_mv))
        candidates = candidates.take(~lone_p_waves(raw_mv, fs, as_recorded(candidates.peaks)))
        peaks = as_recorded(candidates.peaks)
        unreadable = unreadable_stretches(raw_mv, fs, raw.lead_gaps, peaks, noisy_frames(frames, candidates))
        is_readable = samples_within(unreadable, peaks, peaks + 1) == 0
        peaks, candidates = peaks[is_readable], candidates.take(is_readable)
        is_broken = samples_within(unreadable, peaks[:-1], peaks[1:]) > 0
        labelled = run_labeller(self.labeller, signal_mv, candidates, is_broken)

        is_beat = deciding.is_beat(labelled.logits, candidates.beat)
        samples = as_recorded(labelled.peaks[is_beat])
        # Aligning a beat may have moved it just into an unreadable stretch.
        has_strayed = samples_within(unreadable, samples, samples + 1) > 0
        samples = np.where(has_strayed, peaks[is_beat], samples)
        lost_s = samples_within(unreadable, samples[:-1], samples[1:]) / fs
        is_cut = lost_s >= _LONGEST_BREAK_S
        in_fibrillation = deciding.in_fibrillation(labelled.fibrillation[is_beat], is_cut)
        episodes_s = deciding.episodes_of(samples / fs, in_fibrillation, is_cut, raw.duration_s)
        return ModelOutput(
            found=FoundBeats(samples, unreadable),
            where=_places(samples, fs),
            probabilities=deciding.class_probabilities(labelled.logits[is_beat], in_fibrillation),
            unit="beat",
            segment_s=_SHORTEST_S,
            episodes=[Episode(round(start_s, 4), round(end_s, 4)) for start_s, end_s in episodes_s.tolist()],
            best_lead=candidates.weight.argmax(axis=0)[is_beat],
            may_hide_beat=_may_hide_beat(frames, labelled.peaks[is_beat]),
        )


def _too_short(fs: float) -> ModelOutput:
    no_beats = np.empty(0, np.int64)
    return ModelOutput(
        found=FoundBeats(no_beats, ()),
        where=_places(no_beats, fs),
        probabilities=np.empty((0, len(TASK.classes)), np.float32),
        unit="beat",
        segment_s=_SHORTEST_S,
        is_too_short=True,
        episodes=[],
    )


def _places(samples: np.ndarray, fs: float) -> Places:
    return Places(samples, samples / fs - _SHORTEST_S / 2, samples / fs + _SHORTEST_S / 2, skipped={})


def _may_hide_beat(frames: Frames, peaks: np.ndarray) -> np.ndarray:
    """Whether the detector saw a hint of a beat between each beat and the next."""
    hints_before = np.append(0, np.cumsum(frames.joint[:, 0] > _DOUBTFUL_BEAT_LOGIT))
    beat_frames = (peaks // FRAME).astype(np.int64)
    starts, stops = beat_frames[:-1] + _CLEAR_OF_BEATS, beat_frames[1:] - _CLEAR_OF_BEATS + 1
    return hints_before.take(stops, mode="clip") > hints_before.take(starts, mode="clip")
