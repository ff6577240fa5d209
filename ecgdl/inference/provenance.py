"""Whom a saved model was trained on, as marks that name nobody.

Each patient leaves several, so that they are recognised in a copy of the data, or through another lead.
`processing/marks.py` says what each kind survives.
"""

import base64
import json
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.datasets import Combined, Dataset, Signal
from ecgdl.datasets.loading.copies import LEADS_COMPARED
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.loading.recording import Recording
from ecgdl.errors import InputError
from ecgdl.files.atomic import json_text
from ecgdl.processing.marks import PATTERN_WORDS, Patterns, beat_marks, hashed, matches, turn_marks

TRAINED_ON_FILE = "trained_on.json"
_FORMAT = 2  # format 1 has no patterns
_PATTERNS_PER_RECORD = (4, 64)
_SECONDS_PER_PATTERN = 10


@dataclass(frozen=True, eq=False)
class TrainedOn:
    """The marks of the patients who were fitted or validated on, by this model and by any that it came from.

    Attributes:
        marks: Exact marks. Each shows that a patient is the same.
        hints: Each is a patient's name in a user's dataset, which another person could have too.
        unrecorded: The `about` of each model in its ancestry that recorded no marks.
        patterns: (patterns, 8) words, from all over each lead of their records.
    """

    marks: frozenset[str] = frozenset()
    hints: frozenset[str] = frozenset()
    unrecorded: list[Mapping[str, Any]] = field(default_factory=list)
    patterns: np.ndarray = field(default_factory=lambda: np.empty((0, PATTERN_WORDS), "<u4"))

    @classmethod
    def of(cls, corpus: Corpus, patients: Collection[str]) -> "TrainedOn":
        """Of some patients of a corpus of one dataset. Its records are read again, for the leads that were not used."""
        (dataset,) = corpus.datasets
        records = {str(record): record for record in dataset.records()}
        marks: set[str] = set()
        hints: set[str] = set()
        patterns = [cls().patterns]
        for recording in corpus.recordings:
            if recording.patient in patients:
                signal = dataset.get_signal(records[recording.name])
                signal_mv = np.asarray(signal.signal_mv if isinstance(signal, Signal) else signal)
                signal_mv = signal_mv.reshape(len(signal_mv), -1)
                marks.update(_exact_marks(dataset, recording, signal_mv, str(recording.patient)))
                hints.update(_hints(dataset, recording, str(recording.patient)))
                patterns += _kept_patterns(signal_mv, recording)
        return cls(frozenset(marks), frozenset(hints), [], np.concatenate(patterns))

    @classmethod
    def read(cls, content: bytes) -> "TrainedOn":
        stored = json.loads(content)
        if stored["format"] not in (1, _FORMAT):
            raise ValueError(f"its {TRAINED_ON_FILE} has format {stored['format']}. Upgrade ecgdl")
        patterns = np.frombuffer(base64.b64decode(stored.get("patterns", "")), "<u4").reshape(-1, PATTERN_WORDS)
        marks, hints = frozenset(stored["marks"].split()), frozenset(stored["hints"].split())
        return cls(marks, hints, stored["unrecorded"], patterns)

    def content(self) -> bytes:
        stored = {
            "format": _FORMAT,
            "marks": " ".join(sorted(self.marks)),
            "hints": " ".join(sorted(self.hints)),
            # Sorted, so that nothing shows which patterns belong to one record.
            "patterns": base64.b64encode(np.unique(self.patterns, axis=0).tobytes()).decode(),
            "unrecorded": self.unrecorded,
        }
        return json_text(stored).encode()

    def __or__(self, other: "TrainedOn") -> "TrainedOn":
        unrecorded, patterns = [*self.unrecorded, *other.unrecorded], np.concatenate([self.patterns, other.patterns])
        return TrainedOn(self.marks | other.marks, self.hints | other.hints, unrecorded, patterns)

    def knows(self, signal_mv: np.ndarray, fs: float) -> bool:
        """Whether a (samples, leads) signal is one of theirs, or a copy of a part of one."""
        if self.marks.intersection(turn_marks(signal_mv)):
            return True
        found, _ = matches(self._patterns_of(signal_mv, fs), self.patterns)
        return len(found) > 0

    def recognised(self, corpus: Corpus) -> tuple[set[str], set[str]]:
        """The patients of a corpus who were surely among them, and those who only have the same name."""
        surely, perhaps, patterns = set(), set(), []
        for index, recording in enumerate(corpus.recordings):
            dataset, patient = corpus.datasets[recording.source], str(recording.patient)
            signal_mv = corpus.signal(index)
            # A corpus of several datasets writes "dataset/name".
            own_name = patient.partition("/")[2] if len(corpus.datasets) > 1 else patient
            if self.marks.intersection(_exact_marks(dataset, recording, signal_mv, own_name)):
                surely.add(patient)
            if self.hints.intersection(_hints(dataset, recording, own_name)):
                perhaps.add(patient)
            if len(self.patterns):
                patterns.append(self._patterns_of(signal_mv, recording.fs))
        if not patterns:
            return surely, perhaps - surely

        found, _ = matches(Patterns.joined(patterns), self.patterns)
        owners = np.repeat(np.arange(len(patterns)), [len(own) for own in patterns])
        surely.update(str(corpus.recordings[index].patient) for index in np.unique(owners[found]))
        return surely, perhaps - surely

    @staticmethod
    def _patterns_of(signal_mv: np.ndarray, fs: float) -> Patterns:
        return Patterns.joined([Patterns.of(lead_mv, fs) for lead_mv in signal_mv.T[:LEADS_COMPARED]])


def trained_on_of(folder: Path) -> TrainedOn:
    """What a model's folder records. Nothing, if it has no such file."""
    path = folder / TRAINED_ON_FILE
    try:
        return TrainedOn.read(path.read_bytes()) if path.exists() else TrainedOn()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"The model {folder} cannot be used: {error}.") from error


def public_mark(dataset: Dataset, patient: str) -> str:
    """The mark of a patient's name in a public database, which is the same in every copy."""
    return hashed("public", dataset.citation, patient)


def _exact_marks(dataset: Dataset, recording: Recording, signal_mv: np.ndarray, patient: str) -> Iterator[str]:
    """The marks of one recording, from its (samples, leads) signal, its beats and its patient's name."""
    yield hashed("samples", recording.signal_digest)
    yield from turn_marks(signal_mv)
    yield from beat_marks(recording.annotation.beat_samples)
    if isinstance(dataset, Combined):
        source, _, patient = patient.partition("/")
        dataset = dataset.parts().get(source, dataset)
    if dataset.citation and not dataset.synthetic:
        yield public_mark(dataset, patient)
    elif dataset.path is not None:
        yield hashed("folder", dataset.folder.resolve(), patient)


def _hints(dataset: Dataset, recording: Recording, patient: str) -> list[str]:
    if recording.local_name is None:
        return []
    as_in_format_1 = hashed("name", dataset.name, patient)
    return [hashed("name", recording.local_name), as_in_format_1]


def _kept_patterns(signal_mv: np.ndarray, recording: Recording) -> list[np.ndarray]:
    """Enough of each lead to know a cut of a minute or two, and few enough to keep the file small."""
    in_all = np.clip(recording.duration_s / _SECONDS_PER_PATTERN, *_PATTERNS_PER_RECORD)
    per_lead = math.ceil(in_all / signal_mv.shape[1])
    return [Patterns.of(lead_mv, recording.fs).spread(per_lead) for lead_mv in signal_mv.T]
