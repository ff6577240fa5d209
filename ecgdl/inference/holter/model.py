"""The model that `predict` uses unless it is given another."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from ecgdl._own_code.values import digest, file_digest
from ecgdl._support.onnx_session import OnnxFunction
from ecgdl.inference.cutting import Places
from ecgdl.inference.holter import deciding
from ecgdl.inference.holter.detection import FRAME, Frames, Network, candidates_of, run_detector
from ecgdl.inference.holter.labelling import run_labeller
from ecgdl.inference.holter.leads import BAND, FS
from ecgdl.inference.holter.unreadable import noisy_frames, unreadable_stretches
from ecgdl.inference.model import Answers, TrainedModel
from ecgdl.inference.provenance import trained_on_of
from ecgdl.inference.recording import RawRecording
from ecgdl.inference.rhythm import Episode
from ecgdl.processing.p_waves import lone_p_waves
from ecgdl.processing.quality import FoundBeats, samples_within

ABOUT_FILE = "about.json"


@dataclass(frozen=True, eq=False, kw_only=True)
class HolterModel(TrainedModel):
    """Finds and labels the beats of all leads together, and finds episodes of atrial fibrillation.

    `predict` runs `networks`, which `about` describes. They have the `task` and `fs` of the one-lead beat model. That
    model, from which fine-tuning starts, gives the attributes that only a model of segments has, such as `fitted`.
    """

    networks: Holter

    @classmethod
    def load(cls, folder: Path, beat_model: TrainedModel) -> "HolterModel":
        shared = {field.name: getattr(beat_model, field.name) for field in fields(beat_model)}
        shared["about"] = json.loads((folder / ABOUT_FILE).read_bytes())
        shared["fingerprint"] = digest([file_digest(folder / name) for name in NETWORK_FILES])
        shared["trained_on"] = trained_on_of(folder)
        return cls(**shared, networks=Holter.load(folder))

    def _wanted_leads(self) -> None:
        return None

    def _answers(self, raw: RawRecording) -> Answers:
        if raw.duration_s < self.transform.duration_s:
            no_beats = np.empty(0, np.int64)
            probabilities = np.empty((0, len(self.task.classes)), np.float32)
            return Answers(FoundBeats(no_beats, ()), self._places(no_beats, raw.fs), probabilities, episodes=[])
        findings = self.networks.analyse(raw.signal_mv, raw.fs, raw.lead_gaps, raw.resampled_then(BAND, FS))
        return Answers(
            found=findings.beats,
            where=self._places(findings.beats.samples, raw.fs),
            probabilities=findings.probabilities,
            episodes=[Episode(round(start_s, 4), round(end_s, 4)) for start_s, end_s in findings.episodes_s.tolist()],
            best_lead=findings.best_lead,
            may_hide_beat=findings.may_hide_beat,
        )

    def _places(self, samples: np.ndarray, fs: float) -> Places:
        half_s = self.transform.duration_s / 2
        return Places(samples, samples / fs - half_s, samples / fs + half_s, skipped={})


NETWORK_FILES = ("detector.onnx", "labeller.onnx")

_DOUBTFUL_BEAT_LOGIT = -3.0  # more than this is a hint of a beat
_CLEAR_OF_BEATS = 3  # frames
_LONGEST_BREAK_S = 30.0  # an episode goes on through less unreadable time than this
_EDGE_S = 2.0  # an episode whose first or last beat is so near an end of the recording reaches that end


@dataclass(frozen=True, eq=False)
class Findings:
    """What the model finds in a recording. Samples are at the recording's own rate.

    Attributes:
        beats: Their R peaks, and the stretches that cannot be read.
        probabilities: Of N, SVEB and VEB, shaped (beats, 3).
        best_lead: The lead that counted most for each beat, shaped (beats,).
        may_hide_beat: Whether the detector saw a hint of a beat between each beat and the next, shaped (beats - 1,).
        episodes_s: The start and end of each episode of atrial fibrillation, shaped (episodes, 2).
    """

    beats: FoundBeats
    probabilities: np.ndarray
    best_lead: np.ndarray
    may_hide_beat: np.ndarray
    episodes_s: np.ndarray


@dataclass(frozen=True)
class Holter:
    """The two networks."""

    detector: Network
    labeller: Network

    @classmethod
    def load(cls, folder: Path) -> "Holter":
        return cls(*(OnnxFunction((folder / name).read_bytes()) for name in NETWORK_FILES))

    def analyse(
        self, raw_mv: np.ndarray, fs: float, lead_gaps: Sequence[np.ndarray], signal_mv: np.ndarray
    ) -> Findings:
        """Find and label the beats of a recording.

        Args:
            raw_mv: As recorded at `fs` Hz, shaped (samples, leads), with its gaps filled.
            lead_gaps: For each lead, the (spans, 2) start and stop samples of what was missing.
            signal_mv: The same leads at `FS` Hz, after `BAND`.
        """

        def as_recorded(peaks: np.ndarray) -> np.ndarray:
            return np.rint(peaks * fs / FS).astype(np.int64).clip(0, len(raw_mv) - 1)

        frames = run_detector(self.detector, signal_mv)
        candidates = candidates_of(frames, len(signal_mv))
        candidates = candidates.take(~lone_p_waves(raw_mv, fs, as_recorded(candidates.peaks)))
        peaks = as_recorded(candidates.peaks)
        unreadable = unreadable_stretches(raw_mv, fs, lead_gaps, peaks, noisy_frames(frames, candidates))
        is_readable = samples_within(unreadable, peaks, peaks + 1) == 0
        peaks, candidates = peaks[is_readable], candidates.take(is_readable)
        is_broken = samples_within(unreadable, peaks[:-1], peaks[1:]) > 0
        answers = run_labeller(self.labeller, signal_mv, candidates, is_broken)

        is_beat = deciding.is_beat(answers.logits, candidates.beat)
        samples = as_recorded(answers.peaks[is_beat])
        # Aligning a beat may have moved it just into an unreadable stretch.
        has_strayed = samples_within(unreadable, samples, samples + 1) > 0
        samples = np.where(has_strayed, peaks[is_beat], samples)
        lost_s = samples_within(unreadable, samples[:-1], samples[1:]) / fs
        is_cut = lost_s >= _LONGEST_BREAK_S
        in_fibrillation = deciding.in_fibrillation(answers.fibrillation[is_beat], is_cut)
        return Findings(
            beats=FoundBeats(samples, unreadable),
            probabilities=deciding.class_probabilities(answers.logits[is_beat], in_fibrillation),
            best_lead=candidates.weight.argmax(axis=0)[is_beat],
            may_hide_beat=_may_hide_beat(frames, answers.peaks[is_beat]),
            episodes_s=episodes_of(samples / fs, in_fibrillation, is_cut, len(raw_mv) / fs),
        )


def episodes_of(time_s: np.ndarray, is_inside: np.ndarray, is_cut: np.ndarray, duration_s: float) -> np.ndarray:
    """The (episodes, 2) starts and ends of the runs of beats that are inside an episode.

    Args:
        is_cut: Whether no episode may go on from each beat to the next.
    """
    if not is_inside.any():
        return np.empty((0, 2))
    goes_on = is_inside[:-1] & is_inside[1:] & ~is_cut
    firsts = np.flatnonzero(is_inside & ~np.append(False, goes_on))
    lasts = np.flatnonzero(is_inside & ~np.append(goes_on, False))
    # An episode reaches half way to the next beat outside it.
    half_rr_s = np.minimum(np.diff(time_s) / 2, 0.5)
    to_start_s, to_end_s = (rest if rest < _EDGE_S else 0.5 for rest in (time_s[0], duration_s - time_s[-1]))
    before_s, after_s = np.append(to_start_s, half_rr_s), np.append(half_rr_s, to_end_s)
    return np.column_stack([(time_s - before_s)[firsts], (time_s + after_s)[lasts]])


def _may_hide_beat(frames: Frames, peaks: np.ndarray) -> np.ndarray:
    """Whether the detector saw a hint of a beat between each beat and the next."""
    hints_before = np.append(0, np.cumsum(frames.joint[:, 0] > _DOUBTFUL_BEAT_LOGIT))
    beat_frames = (peaks // FRAME).astype(np.int64)
    starts, stops = beat_frames[:-1] + _CLEAR_OF_BEATS, beat_frames[1:] - _CLEAR_OF_BEATS + 1
    return hints_before.take(stops, mode="clip") > hints_before.take(starts, mode="clip")
