"""A fold for each patient, which also trains on the start of that patient's record."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import added_setting
from ecgdl._support import checks
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.stratify import each_patient
from ecgdl.transforms import Segments


@dataclass(frozen=True)
class PatientSpecific(Scheme):
    """For each patient: train on the others and on this one's first minutes, and test on the rest.

    The first minutes are those of the patient's first record. A segment that lies across their end is on neither
    side, so no sample is shared. Other patients validate.

    Attributes:
        adaptation_s: How much of the patient's signal is for training, in seconds.
    """

    name = "patient-specific"
    deals_records = True
    optimistic = True

    adaptation_s: float = 300
    seed: int | None = added_setting()

    def __post_init__(self) -> None:
        checks.number("adaptation_s", self.adaptation_s, 1, 1e7)

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        if segments.per_recording:
            raise InputError(
                f"patient-specific evaluation needs beat-level data, but {segments.corpus.name} has one label for "
                "each recording, which its first minutes would give away. Use inter-patient."
            )
        first_record = segments.record[np.unique(segments.patient, return_index=True)[1]]
        is_first = np.isin(np.arange(len(segments.corpus.recordings)), first_record)
        in_first = is_first[segments.record]
        # A copy of the first record may hold its first minutes anywhere, so it is on neither side.
        in_copy = _copies_of(segments.corpus, is_first)[segments.record]
        early = in_first & (segments.end_s <= self.adaptation_s)
        late = np.where(in_first, segments.start_s >= self.adaptation_s, ~in_copy)
        untested = len(segments.patients) - len(np.unique(segments.patient[late]))
        if not late.any():
            raise InputError(
                f"No record of {segments.corpus.name} has a segment after its first {self.adaptation_s:g} s. "
                "Lower `adaptation_s`."
            )
        notes = []
        if across := np.count_nonzero(in_first & ~early & ~late):
            notes.append(
                f"{across:,} segments lie across the end of a patient's first {self.adaptation_s:g} s: not tested."
            )
        if untested:
            notes.append(f"{untested} patients have nothing after their first {self.adaptation_s:g} s, and so no fold.")
        for own, val in each_patient(self.name, segments, seed):
            if (own & late).any():
                yield Fold.of(own & late, val, train=(~own & ~val) | (own & early), notes=notes)


def _copies_of(corpus: Corpus, chosen: np.ndarray) -> np.ndarray:
    """The (records,) mask of those that share signal with the chosen ones."""
    names = np.array([recording.name for recording in corpus.recordings])
    chosen_names = set(names[chosen])
    copies = [name for group in corpus.duplicates if chosen_names.intersection(group) for name in group]
    return np.isin(names, copies)
