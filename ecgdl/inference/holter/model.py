"""The model that `predict` uses unless it is given another."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl._support.hashing import file_digest
from ecgdl._support.onnx_session import OnnxFunction
from ecgdl.inference.cutting import Places
from ecgdl.inference.holter import deciding
from ecgdl.inference.holter.detection import FRAME, Candidates, NetworkFunction, candidates_of, run_detector
from ecgdl.inference.holter.fibrillation import fibrillating_beats
from ecgdl.inference.holter.flutter import fluttering_beats
from ecgdl.inference.holter.labelling import run_labeller
from ecgdl.inference.holter.leads import BAND, FS
from ecgdl.inference.holter.pacing import looks_paced
from ecgdl.inference.holter.rhythms import Beats, classes_and_rhythms, episodes_of
from ecgdl.inference.holter.small_network import SmallNetwork
from ecgdl.inference.holter.tachycardias import in_sustained_vt
from ecgdl.inference.holter.unreadable import noisy_frames, unreadable_stretches
from ecgdl.inference.holter.ventricular import cut_at_waits, ventricular_spans
from ecgdl.inference.model import ModelOutput, TrainedModel
from ecgdl.inference.provenance import trained_on_of
from ecgdl.inference.recording import RawRecording
from ecgdl.inference.rhythm import VT
from ecgdl.labels import Task
from ecgdl.processing.gaps import overlaps, within
from ecgdl.processing.p_waves import lone_p_waves
from ecgdl.processing.quality import FoundBeats, Stretch, samples_within

ABOUT_FILE = "about.json"
NETWORK_FILES = ("detector.onnx", "labeller.onnx")
SMALL_NETWORKS_FILE = "small_networks.json"
# Like a saved model, it keeps the classes as they were at its training.
TASK = Task(
    "form",
    ("N", "SVEB", "VEB"),
    (("N", "RBBB", "LBBB", "e", "j"), ("PAC", "aPAC", "J", "SVARR"), ("PVC", "VEB")),
    False,
)

_SHORTEST_S = 2.4  # no shorter recording is labelled; a summary gives this as `segment_s`
_DOUBTFUL_BEAT_LOGIT = -3.0  # more than this is a hint of a beat
_CLEAR_BEAT_LOGIT = 1.5
_CLEAR_OF_BEATS = 3  # frames
_LONGEST_BREAK_S = 30.0  # an episode goes on through less unreadable time than this
_SURELY_WIDE = 4.0  # the detector's logit that a beat is ventricular


class _Detected(NamedTuple):
    """All that is kept of the detector's answers.

    Attributes:
        candidates: Those outside the unreadable stretches and VF.
        unreadable: In samples of the recording.
        vt, vf: The (spans, 2) samples at `FS` Hz that look like VT, and those of VF.
        hints: The frames that may hold a beat.
    """

    candidates: Candidates
    unreadable: tuple[Stretch, ...]
    vt: np.ndarray
    vf: np.ndarray
    hints: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class HolterModel(TrainedModel):
    """Finds and labels the beats of all leads together, and finds episodes of VF, VT, AF, atrial flutter and SVT.

    It is several networks with rules between them, and cuts no segments. So it can be neither exported nor fine-tuned.

    Attributes:
        detector: The network that finds the beats in the waveform.
        labeller: The network that names each beat from a row of measurements.
        small_networks: By what each finds: "vt_or_vf", "vf" and "atrial_flutter".
    """

    detector: NetworkFunction
    labeller: NetworkFunction
    small_networks: Mapping[str, SmallNetwork]

    @classmethod
    def load(cls, folder: Path) -> "HolterModel":
        """From a folder that the scripts of experiments/holter wrote."""
        detector_file, labeller_file, small_file = files = [
            folder / name for name in (*NETWORK_FILES, SMALL_NETWORKS_FILE)
        ]
        small_networks = json.loads(small_file.read_bytes())
        return cls(
            task=TASK,
            fs=float(FS),
            leads=None,
            about=json.loads((folder / ABOUT_FILE).read_bytes()),
            fingerprint=digest([file_digest(file) for file in files]),
            trained_on=trained_on_of(folder),
            detector=OnnxFunction(detector_file.read_bytes()),
            labeller=OnnxFunction(labeller_file.read_bytes()),
            small_networks={name: SmallNetwork.of(stored) for name, stored in small_networks.items()},
        )

    def _output(self, raw: RawRecording) -> ModelOutput:
        if raw.duration_s < _SHORTEST_S:
            return _too_short(raw.fs)
        signal_mv = raw.resampled_then(BAND, FS)
        detected = self._detected(raw, signal_mv)
        beats, samples, fibrillation = self._beats(raw, signal_mv, detected)
        probabilities, rhythms = np.empty((0, len(TASK.classes)), np.float32), np.empty(0, str)
        if len(samples):
            probabilities, rhythms = self._classes_and_rhythms(signal_mv, beats, fibrillation)
        peaks, vf_s = beats.detected.peaks, np.minimum(detected.vf / FS, raw.duration_s)
        return ModelOutput(
            found=FoundBeats(samples, detected.unreadable),
            where=_places(samples, raw.fs),
            probabilities=probabilities,
            unit="beat",
            segment_s=_SHORTEST_S,
            episodes=episodes_of(samples / raw.fs, rhythms, beats.is_cut, vf_s, raw.duration_s),
            best_lead=beats.detected.weight.argmax(axis=0),
            may_hide_beat=_holds_hint(detected.hints, peaks) | overlaps(detected.vf, peaks[:-1], peaks[1:]),
            looks_paced=looks_paced(raw.signal_mv, raw.fs, samples[rhythms != VT]),
        )

    def _detected(self, raw: RawRecording, signal_mv: np.ndarray) -> _Detected:
        frames = run_detector(self.detector, signal_mv)
        candidates = candidates_of(frames, len(signal_mv))
        networks = self.small_networks["vt_or_vf"], self.small_networks["vf"]
        vt, vf = ventricular_spans(*networks, signal_mv, frames, candidates)
        ventricular = np.rint(np.sort(np.concatenate([vt, vf]), axis=0) * raw.fs / FS)
        vf = cut_at_waits(vf, candidates.peaks)
        candidates = candidates.take(~within(vf, candidates.peaks, candidates.peaks))
        is_doubted = candidates.beat < _CLEAR_BEAT_LOGIT
        is_p_wave = lone_p_waves(raw.signal_mv, raw.fs, _as_recorded(candidates.peaks, raw), is_doubted)
        candidates = candidates.take(~is_p_wave)
        peaks, is_noise = _as_recorded(candidates.peaks, raw), noisy_frames(frames, candidates)
        unreadable = unreadable_stretches(
            raw.signal_mv, raw.fs, raw.lead_gaps, peaks, candidates.beat, is_noise, ventricular
        )
        candidates = candidates.take(samples_within(unreadable, peaks, peaks + 1) == 0)
        return _Detected(candidates, unreadable, vt, vf, np.flatnonzero(frames.joint[:, 0] > _DOUBTFUL_BEAT_LOGIT))

    def _beats(
        self, raw: RawRecording, signal_mv: np.ndarray, detected: _Detected
    ) -> tuple[Beats, np.ndarray, np.ndarray]:
        """The beats, their samples in the recording, and the labeller's logits of fibrillation."""
        candidates, unreadable, vt, vf, _ = detected

        def lost_s(samples: np.ndarray) -> np.ndarray:
            """Between each beat and the next. VF ends every run and episode."""
            holds_vf = overlaps(vf * raw.fs / FS, samples[:-1], samples[1:])
            return np.where(holds_vf, np.inf, samples_within(unreadable, samples[:-1], samples[1:]) / raw.fs)

        peaks = _as_recorded(candidates.peaks, raw)
        in_vt = in_sustained_vt(signal_mv, candidates, vt)
        # So that they never become the usual beat, with which all others are compared.
        ventricular = np.where(in_vt, np.maximum(candidates.ventricular, _SURELY_WIDE), candidates.ventricular)
        is_broken = lost_s(peaks) > 0
        labelled = run_labeller(self.labeller, signal_mv, replace(candidates, ventricular=ventricular), is_broken)

        is_beat = deciding.is_beat(labelled.logits, candidates.beat) | in_vt
        samples = _as_recorded(labelled.peaks, raw)
        # Aligning a beat may have moved it just into an unreadable stretch, or into VF.
        has_strayed = samples_within(unreadable, samples, samples + 1) > 0
        has_strayed |= within(vf, labelled.peaks, labelled.peaks)
        samples = np.where(has_strayed, peaks, samples)[is_beat]
        aligned = replace(candidates, peaks=np.where(has_strayed, candidates.peaks, labelled.peaks)).take(is_beat)
        between_s = lost_s(samples)
        beats = Beats(aligned, labelled.logits[is_beat], between_s > 0, between_s >= _LONGEST_BREAK_S, in_vt[is_beat])
        return beats, samples, labelled.fibrillation[is_beat]

    def _classes_and_rhythms(
        self, signal_mv: np.ndarray, beats: Beats, fibrillation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        def label_alone(some: slice) -> np.ndarray:
            is_broken = beats.is_broken[some.start : some.stop - 1]
            return run_labeller(self.labeller, signal_mv, beats.detected.take(some), is_broken).fibrillation

        in_af = fibrillating_beats(beats.detected, fibrillation, beats.is_cut, label_alone)
        doubt = beats.doubt_of_flutter(in_af)
        in_afl = fluttering_beats(self.small_networks["atrial_flutter"], signal_mv, beats.detected, doubt)
        return classes_and_rhythms(beats, in_af, in_afl)


def _as_recorded(peaks: np.ndarray, raw: RawRecording) -> np.ndarray:
    """From samples at `FS` Hz."""
    return np.rint(peaks * raw.fs / FS).astype(np.int64).clip(0, len(raw.signal_mv) - 1)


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


def _holds_hint(hints: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Whether one of the frames `hints` lies between each beat and the next."""
    beat_frames = (peaks // FRAME).astype(np.int64)
    starts, stops = beat_frames[:-1] + _CLEAR_OF_BEATS, beat_frames[1:] - _CLEAR_OF_BEATS + 1
    return np.searchsorted(hints, stops) > np.searchsorted(hints, starts)
