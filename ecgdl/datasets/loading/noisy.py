"""A corpus with recorded noise added to its raw signals."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.nstdb import NoiseHalf
from ecgdl.processing.noise import at_level
from ecgdl.processing.resample import resample


@dataclass(frozen=True, eq=False, kw_only=True)
class NoisyCorpus(Corpus):
    """The records, annotations and patients of `clean`. The noise is added whenever a signal is read.

    What a lead gets depends on its record's name, its column and its power alone: not on a model, a seed or a fold.
    The levels of one kind differ only in their gain.

    Attributes:
        powers: The signal power of each clean lead in mV squared, shaped (records, leads).
        intermittent: Whether the noise plays for two minutes in every four, and not all the time.
    """

    clean: Corpus
    powers: np.ndarray
    noise: NoiseHalf
    snr_db: float
    intermittent: bool
    _noise_by_rate: dict[float, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls, clean: Corpus, powers: np.ndarray, noise: NoiseHalf, snr_db: float, intermittent: bool
    ) -> "NoisyCorpus":
        # The cache knows a signal by its digest, so each record gets a new one.
        added = digest([noise, snr_db, intermittent])
        recordings = []
        for recording, own_powers in zip(clean.recordings, powers, strict=True):
            noisy = digest([recording.digest, recording.name, own_powers, added])
            recordings.append(replace(recording, signal_digest=noisy, digest=noisy))
        kept = {declared.name: getattr(clean, declared.name) for declared in fields(Corpus)}
        kept |= {"recordings": recordings, "signal_files": ()}
        return cls(**kept, clean=clean, powers=powers, noise=noise, snr_db=snr_db, intermittent=intermittent)

    @property
    def name(self) -> str:
        return f"{self.clean.name} with {self.noise.kind} at {self.snr_db:g} dB"

    def signal(self, index: int) -> np.ndarray:
        recording = self.recordings[index]
        noise, signal = self._noise_at(recording.fs), np.array(self.clean.signal(index))
        for column, power in enumerate(self.powers[index]):
            # The leads take the noise's channels in turn, and each starts at a place of its own.
            channel = noise[:, column % noise.shape[1]]
            start = int(digest([recording.name, column]), 16) % len(channel)
            signal[:, column] += at_level(
                channel, start, recording.fs, len(signal), power, self.snr_db, self.intermittent
            )
        return signal

    def _noise_at(self, fs: float) -> np.ndarray:
        if fs not in self._noise_by_rate:
            self._noise_by_rate[fs] = resample(self.noise.samples, self.noise.fs, fs)
        return self._noise_by_rate[fs]
