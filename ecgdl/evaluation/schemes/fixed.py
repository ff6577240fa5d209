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


def patients_apart(segments: Segments, test: np.ndarray, val: np.ndarray) -> Fold:
    """A fold whose training leaves out whoever also validates or tests, as with duplicate signals."""
    tested = np.isin(segments.patient, segments.patient[test])
    val = val & ~tested
    train = ~tested & ~np.isin(segments.patient, segments.patient[val])
    shared = segments.patients_of(~(train | val | test))
    notes = [f"The given sets share the patients {some(shared)}, who are kept out of training."] if shared else []
    return Fold.of(test, val, train, notes)
