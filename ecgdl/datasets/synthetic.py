"""Generated ECG, for the demo and for tests."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ecgdl._support import checks, limits
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.synthetic_heart import Heartbeats, Patient, draw_heartbeats, draw_patient, draw_signal
from ecgdl.datasets.values import Annotation, HoldoutSplit, Signal
from ecgdl.errors import InputError

_LEADS = ("II", "V1")


class Synthetic(Dataset):
    """Seeded, plausible two-lead ECG. Scores on it say nothing about real hearts.

    Each patient has a P-QRS-T shape of their own, with their own premature atrial and ventricular beats, and some
    have a bundle branch block. Sinus rhythm alternates with bradycardia, tachycardia, atrial fibrillation, flutter,
    supraventricular tachycardia and bigeminy, under baseline wander, mains hum and muscle noise.

    Args:
        patients: How many people. Each has one record.
        duration_s: The length of each record; by default 120 s, or 10 s at recording level.
        fs: The sampling rate in Hz.
        level: "beat" marks beats and rhythms. "recording" gives each record one rhythm, and labels it as a whole.
        seed: Which population is drawn.
        lead: "II", "V1", both, or "all".
        records: Use these records only.
        strict: As for `Dataset`.
        label_map: As for `Dataset`.
    """

    name = "synthetic"
    title = "Synthetic ECG"
    licence = "MIT"
    vocabulary = "wfdb"
    default_lead = "II"
    synthetic = True
    fs: float

    def __init__(
        self,
        *,
        patients: int = 30,
        duration_s: float | None = None,
        fs: float = 250,
        level: str = "beat",
        seed: int = 0,
        lead: str | Sequence[str] | None = None,
        records: Sequence[str] | None = None,
        strict: bool = False,
        label_map: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(lead=lead, records=records, strict=strict, label_map=label_map)
        checks.one_of("level", level, ("beat", "recording"))
        self.level = "beat" if level == "beat" else "recording"
        self.duration_s = {"beat": 120.0, "recording": 10.0}[level] if duration_s is None else duration_s
        self.patients, self.fs, self.seed = patients, fs, seed
        checks.whole_number("patients", patients, most=1_000_000)
        checks.whole_number("seed", seed, least=0)
        checks.number("fs", fs, 50, limits.MAX_FS)
        checks.number("duration_s", self.duration_s, 2, 1e8 / fs)
        values = patients * round(self.duration_s * fs) * len(_LEADS)
        if values > limits.SYNTHETIC_VALUES:
            raise InputError(
                f"{patients:,} synthetic patients of {self.duration_s:g} s at {fs:g} Hz have {values:,} values, over "
                f"the limit of {limits.SYNTHETIC_VALUES:,}. Lower patients, duration_s or fs."
            )

    def records(self) -> list[str]:
        return [f"s{number:03d}" for number in range(self.patients)]

    def get_patient(self, record: str) -> str:
        return record

    def get_signal(self, record: str) -> Signal:
        patient, beats = self._heart(record)
        samples = round(self.duration_s * self.fs)
        return Signal(draw_signal(patient, beats, samples, self.fs, self._random(record, 1)), self.fs, _LEADS)

    def get_annotation(self, record: str) -> Annotation:
        _, beats = self._heart(record)
        if self.level == "recording":
            return Annotation(labels=[beats.rhythms[0], *np.unique(beats.symbols)])
        peaks, changes = (np.round(times * self.fs).astype(int) for times in (beats.time_s, beats.rhythm_start_s))
        return Annotation(peaks, beats.symbols, changes, beats.rhythms)

    def get_metadata(self, record: str) -> dict[str, float | str]:
        random = self._random(record, 2)
        return {
            "age": int(random.integers(25, 90)),
            "sex": "FM"[random.integers(2)],
            "fold": int(record[1:]) % 10 + 1,
        }

    def source_files(self, record: str) -> list[Path]:
        return []

    def holdout_split(self) -> HoldoutSplit:
        records = self.records()
        return HoldoutSplit(train=records[::2], val=(), test=records[1::2])

    def _random(self, record: str, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, int(record[1:]), stream])

    def _heart(self, record: str) -> tuple[Patient, Heartbeats]:
        random = self._random(record, 0)
        patient = draw_patient(random)
        return patient, draw_heartbeats(patient, self.duration_s, self.level == "recording", random)
