"""Checking a scheme's folds before anything is trained."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._support.hashing import digest
from ecgdl.errors import InputError, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.transforms import Segments

_SETS = {"train": "training", "val": "validation", "test": "test"}


@dataclass(frozen=True)
class Audit:
    """How many folds there are, a hash of them, and what a reader should know about them."""

    folds: int
    digest: str
    notes: Sequence[str]


def audit_folds(scheme: Scheme, segments: Segments, seed: int) -> Audit:
    """Refuse empty or overlapping sets, and note shared patients and missing classes."""
    digests = []
    notes: list[str] = []
    shared: set[str] = set()
    lacking: dict[str, dict[str, list[int]]] = {name: defaultdict(list) for name in segments.classes}
    for index, fold in enumerate(scheme.split(segments, seed)):
        digests.append(digest(_roles(scheme, index, fold, len(segments))))
        notes += fold.notes
        sides: Counter[str] = Counter()
        for split, indices in fold.parts().items():
            sides.update(segments.patients_of(indices))
            for name, count in segments.class_counts(indices).items():
                if not count:
                    lacking[name][split].append(index)
        shared.update(patient for patient, count in sides.items() if count > 1)
    if not digests:
        raise InputError(f"{scheme.name} gives no fold for {segments.corpus.name}.")

    if scheme.optimistic:
        notes.append(f"{scheme.name} evaluation trains on its test patients: its scores are optimistic for new ones.")
    elif shared:
        records = some(item.name for item in segments.corpus.recordings if item.patient in shared)
        who = "one person" if len(shared) == 1 else f"{len(shared)} people"
        notes.append(f"The {scheme.name} split puts {who} on both sides: records {records}.")
    notes += _class_notes(segments, lacking)
    return Audit(len(digests), digest(digests), list(dict.fromkeys(notes)))


def _roles(scheme: Scheme, index: int, fold: Fold, count: int) -> np.ndarray:
    roles = np.zeros(count, np.int8)
    for role, (split, indices) in enumerate(fold.parts().items(), start=1):
        if not len(indices):
            raise InputError(
                f"In fold {index} of {scheme.name}, the {_SETS[split]} set has no segment. Give it more records."
            )
        if roles[indices].any():
            raise InputError(f"In fold {index} of {scheme.name}, a segment is in two sets. Keep each in one.")
        roles[indices] = role
    return roles


def _class_notes(segments: Segments, lacking: dict[str, dict[str, list[int]]]) -> list[str]:
    carriers = dict(zip(segments.classes, (segments.patient_counts > 0).sum(axis=0), strict=True))
    absent = [name for name, count in carriers.items() if not count]
    notes = [f"{segments.corpus.name} has no segment of the class {some(absent, 20)}."] if absent else []
    for name, count in carriers.items():
        if count and lacking[name]:
            where = "; ".join(
                f"the {word} set of fold{'s' * (len(folds) > 1)} {some(folds, 12)}"
                for split, word in _SETS.items()
                if (folds := lacking[name].get(split))
            )
            notes.append(
                f"Only {count} of {len(segments.patients)} patients carry the class {name}. It is missing from {where}."
            )
    return notes
