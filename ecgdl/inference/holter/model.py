"""The model that `predict` uses unless it is given another."""

import json
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from ecgdl._support.hashing import digest, file_digest
from ecgdl.inference.cutting import Places
from ecgdl.inference.holter.analysis import NETWORK_FILES, Holter
from ecgdl.inference.holter.leads import BAND, FS
from ecgdl.inference.model import Answers, TrainedModel
from ecgdl.inference.provenance import trained_on_of
from ecgdl.inference.recording import RawRecording
from ecgdl.inference.rhythm import Episode
from ecgdl.processing.quality import FoundBeats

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
