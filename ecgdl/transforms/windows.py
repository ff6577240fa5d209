"""Sliding windows."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ecgdl._support import checks
from ecgdl.errors import InputError
from ecgdl.transforms.base import Cuts, Transform
from ecgdl.transforms.labelled import NO_CLASS, LabelledRecord


@dataclass(frozen=True)
class Windows(Transform):
    """Windows of one length from the start of each record; what is left at its end is not used.

    From beats, a window takes the commonest abnormal class in it, else the normal one. From rhythms, it takes the
    class that covers the most time, and is left out if more time has no class. Ties go to the task's earlier class.
    In a multi-label task it takes every class in it, and is a negative if its beats or rhythms are all outside the
    task. On recording-level data it takes the recording's label, and recordings are scored, not windows.

    Attributes:
        overlap: The share that a window has in common with the next. Under intra-patient evaluation it is 0.
        aggregate: How windows decide for a recording: "vote", with ties going to the higher mean probability;
            "mean" probability alone; or "max", the highest probability that any window gives each class.
    """

    kind = "windows"

    _: KW_ONLY
    overlap: float = 0.5
    aggregate: str = "vote"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("overlap", self.overlap, 0, 0.99)
        checks.one_of("aggregate", self.aggregate, ("vote", "mean", "max"))

    def disjoint(self) -> "Windows":
        return replace(self, overlap=0)

    def starts(self, duration_s: float) -> np.ndarray:
        """When each window of a record of this duration starts, in seconds."""
        hop_s = self.duration_s * (1 - self.overlap)
        return np.arange(max(int(np.floor((duration_s - self.duration_s) / hop_s + 1e-9)) + 1, 0)) * hop_s

    def cut(self, record: LabelledRecord) -> Cuts:
        start_s = self.starts(record.recording.duration_s)
        end_s = start_s + self.duration_s
        if record.level == "recording":
            return Cuts.of_recording(record, start_s, end_s)
        if not len(start_s):
            return Cuts(start_s, end_s, np.empty(0, np.int16), skipped={"recording shorter than a segment": 1})
        if record.level == "beat":
            amounts, reason = _beat_counts(record, start_s, end_s), "window with no labelled beat"
            unlabelled = amounts.sum(axis=1) == 0
            if record.unmarked_class is not None and record.negative != NO_CLASS:
                unlabelled[:] = False  # such a dataset has no mark where all beats are normal
        else:
            amounts, reason = _rhythm_seconds(record, start_s, end_s), "window mostly outside the task's rhythms"
            unlabelled = self.duration_s - amounts.sum(axis=1) > amounts.max(axis=1) + 1e-6

        of_classes = amounts[:, :-1]
        ranked = of_classes.astype(float)
        if record.level == "beat" and record.task.normal is not None:
            ranked[:, record.task.normal] = np.minimum(ranked[:, record.task.normal], 0.5)
        label = np.where(of_classes.any(axis=1), ranked.argmax(axis=1), record.negative)
        targets = of_classes > 0 if record.task.multi_label else None
        return Cuts(start_s, end_s, label, targets).without(unlabelled, reason)


def _beat_counts(record: LabelledRecord, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
    """Shaped (windows, classes + 1). The last column counts the negatives."""
    samples, classes = record.beats()
    classes = record.with_negatives(classes)
    if record.unmarked_class not in (None, NO_CLASS):
        raise InputError(
            "This dataset marks only its abnormal beats, so no window can be labelled normal. "
            "Use transform: {name: beats0.72s, peaks: detected}."
        )
    # The nudge keeps a beat that lies exactly on an edge in the later window, whatever the rounding.
    edges = np.stack([start_s, end_s]) * record.recording.fs - 1e-6
    before = [np.searchsorted(samples[classes == index], edges) for index in range(len(record.task.classes) + 1)]
    return np.stack([counts[1] - counts[0] for counts in before], axis=1)


def _rhythm_seconds(record: LabelledRecord, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
    """Shaped (windows, classes + 1). The last column is the time of the negatives."""
    begin, end, classes = record.episodes()
    classes = record.with_negatives(classes)
    seconds = np.zeros((len(start_s), len(record.task.classes) + 1))
    for index in np.unique(classes[classes != NO_CLASS]):
        times = np.append(begin, end[-1])
        elapsed = np.append(0, np.cumsum((end - begin) * (classes == index)))
        seconds[:, index] = np.interp(end_s, times, elapsed) - np.interp(start_s, times, elapsed)
    return seconds.round(6)
