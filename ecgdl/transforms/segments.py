"""All segments of a corpus, as positions and labels. They do not depend on any model or its rate."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import InputError, some
from ecgdl.labels import Task
from ecgdl.processing.gaps import overlaps, within
from ecgdl.transforms.base import Cuts, Transform
from ecgdl.transforms.labelled import labelled_records

if TYPE_CHECKING:
    from ecgdl.datasets.loading.corpus import Corpus
    from ecgdl.datasets.loading.recording import Recording


@dataclass(frozen=True, eq=False)
class Segments:
    """A table of segments, in the order of their records. `Cuts` describes the columns that it shares.

    Attributes:
        corpus: The recordings that were cut.
        classes: The class names, in the order of the columns of `targets`.
        record: Each segment's index into `corpus.recordings`, shaped (segments,).
        per_recording: Whether the labels belong to whole recordings, which are then what is scored.
    """

    corpus: "Corpus"
    classes: Sequence[str]
    record: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray
    label: np.ndarray
    targets: np.ndarray
    missed: np.ndarray
    per_recording: bool
    skipped: Mapping[str, int]

    def __len__(self) -> int:
        return len(self.record)

    @cached_property
    def patients(self) -> list[str]:
        """The patients who have a segment, in the order of their first records."""
        used = np.flatnonzero(np.bincount(self.record)).tolist()
        return list(dict.fromkeys(str(self.corpus.recordings[index].patient) for index in used))

    @cached_property
    def patient(self) -> np.ndarray:
        """Each segment's index into `patients`."""
        index = {name: position for position, name in enumerate(self.patients)}
        return np.array([index.get(str(item.patient), -1) for item in self.corpus.recordings], np.int32)[self.record]

    @cached_property
    def patient_counts(self) -> np.ndarray:
        """The segments of each class that each patient has, shaped (patients, classes)."""
        counts = [np.bincount(self.patient[column], minlength=len(self.patients)) for column in self.targets.T]
        return np.stack(counts, axis=1)

    def class_counts(self, indices: np.ndarray | slice = slice(None)) -> dict[str, int]:
        """The segments of each class."""
        columns = zip(self.classes, self.targets.T, strict=True)
        return {name: int(np.count_nonzero(column[indices])) for name, column in columns}

    def patients_of(self, indices: np.ndarray) -> list[str]:
        """The patients that some segments come from."""
        return [self.patients[index] for index in np.flatnonzero(np.bincount(self.patient[indices]))]


def segment(corpus: "Corpus", task: Task, transform: Transform) -> Segments:
    """Cut every recording. Whatever is left out is counted under a reason."""
    parts, levels, total = [], set(), 0
    skipped: Counter[str] = Counter()
    for record in labelled_records(corpus, task):
        transform.check(corpus.datasets[record.recording.source].name, record.level)
        cuts = _usable(transform.cut(record), record.recording)
        parts.append(cuts)
        levels.add(record.level == "recording")
        skipped.update(cuts.skipped)
        total += len(cuts.label)
        if total > limits.SEGMENTS:
            raise InputError(f"{transform.name} gives over {limits.SEGMENTS:,} segments. Use longer ones or less data.")
    if len(levels) > 1:
        raise InputError(f"{corpus.name} mixes recording-level and beat-level labels. Use datasets of one kind.")
    if not total:
        reasons = some(f"{reason}: {count:,}" for reason, count in skipped.items())
        raise InputError(f"{transform.name} gives no segment of {corpus.name} for '{task.name}'. Left out: {reasons}.")

    classes = np.arange(len(task.classes))
    return Segments(
        corpus,
        task.classes,
        record=np.repeat(np.arange(len(parts), dtype=np.int32), [len(cuts.label) for cuts in parts]),
        start_s=np.concatenate([cuts.start_s for cuts in parts]),
        end_s=np.concatenate([cuts.end_s for cuts in parts]),
        label=np.concatenate([cuts.label.astype(np.int16) for cuts in parts]),
        targets=np.concatenate([c.label[:, None] == classes if c.targets is None else c.targets for c in parts]),
        missed=np.concatenate([np.zeros(len(c.label), bool) if c.missed is None else c.missed for c in parts]),
        per_recording=levels.pop(),
        skipped=dict(+skipped),
    )


def _usable(cuts: Cuts, recording: "Recording") -> Cuts:
    """Judged at the record's own rate, so that every model gets the same segments."""
    for spans, test, reason in (
        (recording.gaps, overlaps, "missing signal"),
        (recording.flats, within, "flat signal"),
    ):
        if len(spans):
            start, stop = (np.ceil(seconds * recording.fs - 1e-6) for seconds in (cuts.start_s, cuts.end_s))
            unusable = test(spans, start, stop)
            # A missed beat needs no signal, and leaving it out would flatter the model.
            cuts = cuts.without(unusable if cuts.missed is None else unusable & ~cuts.missed, reason)
    return cuts
