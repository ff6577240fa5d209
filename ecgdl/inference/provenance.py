"""Whom a saved model was trained on, as hashes that name nobody.

Each patient leaves several marks, so that they are recognised in a copy of the data under other names, in another
format or gain, or through another lead.
"""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgdl.cache.corpus import Corpus
from ecgdl.cache.recording import Recording
from ecgdl.datasets import Dataset, Signal
from ecgdl.files.atomic import json_text

TRAINED_ON_FILE = "trained_on.json"
_FORMAT = 1
_MARK_LENGTH = 16
_SAMPLES_READ = 200_000
# Fewer rises and falls, or fewer beats, could be another recording's too.
_CHANGES = (200, 900)
_BEATS = 30
_DIFFERENT_INTERVALS = 8


@dataclass(frozen=True)
class TrainedOn:
    """The marks of the patients who were fitted or validated on, by this model and by any that it came from.

    Attributes:
        marks: Each shows that a patient is the same.
        hints: Each is a patient's name in a dataset of some name, which another person could have too.
        unrecorded: The `about` of each model in its ancestry that recorded no marks.
    """

    marks: frozenset[str] = frozenset()
    hints: frozenset[str] = frozenset()
    unrecorded: list[Mapping[str, Any]] = field(default_factory=list)

    @classmethod
    def of(cls, corpus: Corpus, patients: Collection[str]) -> "TrainedOn":
        """Of some patients of a corpus of one dataset. Its records are read again, for the leads that were not used."""
        (dataset,) = corpus.datasets
        records = {str(record): record for record in dataset.records()}
        marks: set[str] = set()
        hints: set[str] = set()
        for recording in corpus.recordings:
            if recording.patient in patients:
                signal = dataset.get_signal(records[recording.name])
                signal_mv = np.asarray(signal.signal_mv if isinstance(signal, Signal) else signal)
                marks.update(
                    marks_of(dataset, recording, signal_mv.reshape(len(signal_mv), -1), str(recording.patient))
                )
                hints.update(hints_of(dataset, str(recording.patient)))
        return cls(frozenset(marks), frozenset(hints))

    @classmethod
    def read(cls, content: bytes) -> "TrainedOn":
        stored = json.loads(content)
        if stored["format"] != _FORMAT:
            raise ValueError(f"its {TRAINED_ON_FILE} has format {stored['format']}. Upgrade ecgdl")
        return cls(frozenset(stored["marks"].split()), frozenset(stored["hints"].split()), stored["unrecorded"])

    def content(self) -> bytes:
        marks, hints = (" ".join(sorted(each)) for each in (self.marks, self.hints))
        return json_text({"format": _FORMAT, "marks": marks, "hints": hints, "unrecorded": self.unrecorded}).encode()

    def __or__(self, other: "TrainedOn") -> "TrainedOn":
        return TrainedOn(self.marks | other.marks, self.hints | other.hints, [*self.unrecorded, *other.unrecorded])

    def recognised(self, corpus: Corpus) -> tuple[set[str], set[str]]:
        """The patients of a corpus who were surely among them, and those who only have the same name."""
        surely, perhaps = set(), set()
        for index, recording in enumerate(corpus.recordings):
            dataset, patient = corpus.datasets[recording.source], str(recording.patient)
            # A corpus of several datasets writes "dataset/name".
            own_name = patient.partition("/")[2] if len(corpus.datasets) > 1 else patient
            if self.marks.intersection(marks_of(dataset, recording, corpus.signal(index), own_name)):
                surely.add(patient)
            elif self.hints.intersection(hints_of(dataset, own_name)):
                perhaps.add(patient)
        return surely, perhaps - surely


def marks_of(dataset: Dataset, recording: Recording, signal_mv: np.ndarray, patient: str) -> Iterator[str]:
    """The marks of one recording, from its (samples, leads) signal, its beats and its patient's name."""
    yield _hashed("samples", recording.signal_digest)
    for lead_mv in signal_mv[:_SAMPLES_READ].T:
        # Whether each change is a rise or a fall survives another gain, offset, polarity or file format.
        changes = np.diff(lead_mv[np.isfinite(lead_mv)].astype(np.float32))
        rises = changes[changes != 0][: _CHANGES[1]] > 0
        turns = rises[1:] != rises[:-1]
        if len(rises) >= _CHANGES[0] and 0.05 < turns.mean() < 0.9:  # not a calibration wave
            yield _hashed("turns", np.packbits(turns).tobytes().hex())
    intervals = np.diff(recording.annotation.beat_samples[: _BEATS + 1])
    if len(intervals) == _BEATS and len(set(intervals.tolist())) >= _DIFFERENT_INTERVALS:
        yield _hashed("beats", *intervals.tolist())
    if dataset.citation and not dataset.synthetic:
        yield _hashed("public", dataset.citation, patient)
    elif dataset.path is not None:
        yield _hashed("folder", dataset.folder.resolve(), patient)


def hints_of(dataset: Dataset, patient: str) -> Iterable[str]:
    return [] if dataset.synthetic or dataset.citation else [_hashed("name", dataset.name, patient)]


def _hashed(*parts: object) -> str:
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:_MARK_LENGTH]
