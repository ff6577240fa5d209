"""What a dataset returns for one record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Signal:
    """The samples of one record.

    Attributes:
        signal_mv: Millivolts, shaped (samples, leads), or (samples,) for one lead. NaN marks a missing sample.
        fs: Sampling rate in Hz.
        leads: A name for each column. Unnamed leads are called "1", "2", and so on.
    """

    signal_mv: np.ndarray
    fs: float
    leads: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class ReadSignal(Signal):
    """A signal from a user's file.

    Attributes:
        reading: Why its leads are taken for the ECG, then its rate and its units, each with where it came from.
        notes: Sentences on its gaps, and on what is doubtful in reading it.
    """

    reading: str = ""
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Annotation:
    """The labels of one record, in the dataset's own words.

    Beat-level data fills the beat fields, the rhythm fields or both. Recording-level data fills `labels`.
    Positions are sample numbers at the record's own rate, counted from 0.

    Attributes:
        beat_samples: The R peak of every beat, whatever its class, shaped (beats,).
        beat_labels: A label for each beat.
        rhythm_samples: Where each rhythm starts, shaped (marks,). It lasts until the next one.
        rhythm_labels: A label for each rhythm.
        labels: The labels of the whole recording, the main one first.
        end_sample: Where the last rhythm ends, if the annotated part ends before the signal does.
    """

    beat_samples: Sequence[int] | np.ndarray = ()
    beat_labels: Sequence[str] | np.ndarray = ()
    rhythm_samples: Sequence[int] | np.ndarray = ()
    rhythm_labels: Sequence[str] | np.ndarray = ()
    labels: Sequence[str] = ()
    end_sample: int | None = None


@dataclass(frozen=True)
class HoldoutSplit:
    """A database's customary split, as record names.

    Attributes:
        train: Records to fit on; they do not include `val`.
        val: Records for early stopping.
        test: Records to score.
    """

    train: Sequence[str]
    val: Sequence[str]
    test: Sequence[str]
