"""Beats from the QRS detector, labelled by the annotated beats that they match."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ecgdl.processing.events import match_events
from ecgdl.processing.gaps import overlaps
from ecgdl.processing.leads import rhythm_lead
from ecgdl.processing.quality import FoundBeats, find_beats
from ecgdl.transforms.base import Cuts
from ecgdl.transforms.labelled import NO_CLASS, OUTSIDE_TASK, LabelledRecord

if TYPE_CHECKING:
    from ecgdl.datasets.loading.recording import Recording
    from ecgdl.transforms.beats import Beats

# These rhythms have no beats to mark, so scoring leaves them out (ANSI/AAMI EC57).
_BEATLESS_RHYTHMS = ("VFL", "VF", "VFIB")


def record_beats(signal_mv: np.ndarray, fs: float, leads: Sequence[str], gaps: np.ndarray) -> FoundBeats:
    """The readable beats of a (samples, leads) record before any preprocessing. It needs no annotation.

    Evaluation and `predict` both find their beats here, so a score describes what a user gets.
    """
    return find_beats(signal_mv[:, rhythm_lead(leads)], fs, gaps)


def clear_of_gaps(peaks: np.ndarray, fs: float, duration_s: float, gaps: np.ndarray) -> np.ndarray:
    """Whether the segment about each peak is free of missing signal."""
    start, stop = (np.ceil(peaks + side * duration_s * fs / 2 - 1e-6) for side in (-1, 1))
    return ~overlaps(gaps, start, stop)


def detected_beats(record: LabelledRecord, transform: "Beats") -> Cuts:
    """A segment for each detection, and a `missed` one for each annotated beat that has none.

    A detection takes the class of the annotated beat within 150 ms. With none there it is a false beat, or,
    in a dataset that marks only some beats, one of the unmarked class.
    """
    recording = record.recording
    peaks = record_beats(record.signal(), recording.fs, recording.leads, recording.gaps).samples
    peaks = peaks[clear_of_gaps(peaks, recording.fs, transform.duration_s, recording.gaps)]
    marks, classes = record.beats()
    classes = record.with_negatives(classes)
    found, matched = match_events(marks, peaks, recording.fs)

    unmarked = record.negative if record.unmarked_class == NO_CLASS else record.unmarked_class
    labels = np.full(len(peaks), NO_CLASS if unmarked is None else unmarked, np.int16)
    labels[matched] = classes[found]
    lone = np.ones(len(peaks), bool)
    lone[matched] = False
    unjudged = lone & _unannotated(recording, peaks, marks_all=unmarked is None)
    outside = (labels == NO_CLASS) & ~unjudged & ~(lone & (unmarked is None))
    kept = ~unjudged & ~outside

    lost = np.ones(len(marks), bool)
    lost[found] = False
    skipped = Counter(
        {
            OUTSIDE_TASK: int(outside.sum() + (lost & (classes == NO_CLASS)).sum()),
            "detection where beats are not annotated": int(unjudged.sum()),
        }
    )
    lost &= classes != NO_CLASS
    samples = np.concatenate([peaks[kept], marks[lost]])
    order = np.argsort(samples, kind="stable")
    labels = np.concatenate([labels[kept], classes[lost]])[order]
    return replace(transform.around(samples[order] / recording.fs, labels, order >= kept.sum()), skipped=+skipped)


def _unannotated(recording: "Recording", peaks: np.ndarray, marks_all: bool) -> np.ndarray:
    """Whether each peak lies where the annotation says nothing about beats."""
    annotation = recording.annotation
    if marks_all and not len(annotation.beat_samples):
        return np.ones(len(peaks), bool)
    beatless = [False, *(str(label).lstrip("(") in _BEATLESS_RHYTHMS for label in annotation.rhythm_labels)]
    silent = np.array(beatless)[np.searchsorted(annotation.rhythm_samples, peaks, side="right")]
    return silent if annotation.end_sample is None else silent | (peaks > annotation.end_sample)
