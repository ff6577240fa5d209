"""A stored experiment at one level of its stress test, which is then scored like any other."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from ecgdl.runs.storage import STRESS_FILE, StoredExperiment, StoredFold


def stress_levels(stored: StoredExperiment) -> list[tuple[str, float]]:
    """Each kind of noise and level in dB that an experiment has predictions for."""
    stress = stored.manifest["settings"].get("stress")
    # A stored row is of another class. It keeps the clean counts alone.
    if not stress or type(stored) is not StoredExperiment:
        return []
    return [(kind, snr_db) for kind in stress["noise"] for snr_db in stress["snr_db"]]


@dataclass(frozen=True)
class StressedFold(StoredFold):
    """A fold whose predictions are those for its noisy test records. It has none of other splits."""

    noise: str
    snr_db: float

    def predictions(self, split: str | None = None) -> pd.DataFrame:
        wanted = [("noise", "==", self.noise), ("snr_db", "==", float(self.snr_db)), ("split", "==", split or "test")]
        return self._read(STRESS_FILE, pd.read_parquet, filters=wanted).drop(columns=["noise", "snr_db"])


@dataclass(frozen=True, kw_only=True)
class StressedExperiment(StoredExperiment):
    """The folds `indices` of an experiment, under one kind and level of noise."""

    noise: str
    snr_db: float
    indices: Collection[int]

    @classmethod
    def of(cls, clean: StoredExperiment, noise: str, snr_db: float, indices: Collection[int]) -> "StressedExperiment":
        return cls(clean.folder, clean.manifest, clean.variant, noise=noise, snr_db=snr_db, indices=indices)

    def folds(self) -> list[StoredFold]:
        return [StressedFold(index, self.fold_folder(index), self.noise, self.snr_db) for index in sorted(self.indices)]
