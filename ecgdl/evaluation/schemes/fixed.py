"""What the schemes share whose test sets are given: by lists, by the database, or as another database."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ecgdl.errors import some
from ecgdl.evaluation.schemes.base import Fold
from ecgdl.evaluation.schemes.stratify import validation_patients
from ecgdl.transforms import Segments


def validation_part(segments: Segments, train: np.ndarray, seed: int) -> np.ndarray:
    among = np.bincount(segments.patient[train], minlength=len(segments.patients)) > 0
    return train & validation_patients(segments.patient_counts, among, seed)[segments.patient]


def shared_patients(segments: Segments, parts: Sequence[np.ndarray]) -> list[str]:
    seen = Counter(name for part in parts for name in segments.patients_of(part))
    return [name for name, count in seen.items() if count > 1]


def of_same_patients(segments: Segments, part: np.ndarray) -> np.ndarray:
    """The (segments,) mask of all that the patients in a part have."""
    return np.isin(segments.patient, segments.patient[part])


def patients_apart(segments: Segments, test: np.ndarray, val: np.ndarray, train: np.ndarray | None = None) -> Fold:
    """A fold from (segments,) masks, less the records of whoever is also in a later set. By default all else trains."""
    given_train = ~(test | val) if train is None else train
    tested = of_same_patients(segments, test)
    kept_val = val & ~tested
    kept_train = given_train & ~tested & ~of_same_patients(segments, kept_val)

    dropped = (given_train | val) & ~(kept_train | kept_val | test)
    records = [segments.corpus.recordings[index].name for index in np.unique(segments.record[dropped])]
    note = f"These records are kept out of training, since their patients also validate or test: {some(records)}."
    return Fold.of(test, kept_val, kept_train, [note] if records else [])
