"""Checking a scheme's folds before anything is trained."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl._own_code.values import digest
from ecgdl._support.randomness import seeded
from ecgdl.errors import InputError, plural, some
from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.transforms import Segments

_SETS = {"train": "training", "val": "validation", "test": "test"}


@dataclass(frozen=True)
class Audit:
    """What was found out about a scheme's folds.

    Attributes:
        folds: How many there are.
        digest: A hash of them.
        notes: What a reader should know about them.
        optimistic: Whether the test patients are among those that a model is fitted on.
        shared_person: Whom a customary holdout split has on both sides, as one of the notes.
        kept: The folds themselves, for a scheme of the user's, which might give others if it were asked again.
    """

    folds: int
    digest: str
    notes: Sequence[str]
    optimistic: bool
    shared_person: str | None
    kept: Sequence[Fold] | None


def audit_folds(scheme: Scheme, segments: Segments, seed: int) -> Audit:
    """Refuse empty or overlapping sets, and note shared patients, uneven testing and missing classes."""
    kept = None
    if not type(scheme).split.__module__.startswith("ecgdl."):
        with seeded(seed):
            kept = list(scheme.split(segments, seed))

    digests = []
    notes: list[str] = []
    shared: set[str] = set()
    trains_on_tested = False
    times_tested = np.zeros(len(segments), np.int32)
    lacking: dict[str, dict[str, list[int]]] = {name: defaultdict(list) for name in segments.classes}
    for index, fold in enumerate(scheme.split(segments, seed) if kept is None else kept):
        digests.append(digest(_roles(scheme, index, fold, len(segments))))
        notes += fold.notes
        times_tested[fold.test] += 1
        train, val, test = (set(segments.patients_of(indices)) for indices in fold.parts().values())
        shared |= (train & val) | (train & test) | (val & test)
        trains_on_tested |= bool(test & (train | val))
        for split, indices in fold.parts().items():
            for name, count in segments.class_counts(indices).items():
                if not count:
                    lacking[name][split].append(index)
    if not digests:
        raise InputError(f"{scheme.name} gives no fold for {segments.corpus.name}.")

    # Of the built-in schemes, only a customary holdout shares a patient without being optimistic.
    optimistic = scheme.optimistic or (kept is not None and trains_on_tested)
    if optimistic:
        notes.append(f"{scheme.name} evaluation trains on its test patients: its scores are optimistic for new ones.")
    shared_person = None
    if shared and not scheme.optimistic:
        records = some(item.name for item in segments.corpus.recordings if item.patient in shared)
        who = "one person" if len(shared) == 1 else f"{len(shared)} people"
        notes.append(f"The {scheme.name} split puts {who} on both sides: records {records}.")
        shared_person = notes[-1] if scheme.name == "holdout" else None
    if kept is not None:
        notes += _testing_notes(scheme, segments, times_tested, optimistic)
    notes += _class_notes(segments, lacking)
    return Audit(len(digests), digest(digests), list(dict.fromkeys(notes)), optimistic, shared_person, kept)


def _testing_notes(scheme: Scheme, segments: Segments, times_tested: np.ndarray, optimistic: bool) -> list[str]:
    notes = []
    if repeated := int((times_tested > 1).sum()):
        notes.append(f"{scheme.name} tests {repeated:,} segments in several folds, so pooled scores count them again.")
    of_test_patients = np.isin(segments.patient, segments.patient[times_tested > 0])
    untested = int((of_test_patients & (times_tested == 0)).sum())
    if untested and not optimistic:
        notes.append(
            f"{scheme.name} leaves {untested:,} of its test patients' {int(of_test_patients.sum()):,} segments "
            "untested. The scores hold for that selection, and not for whole recordings."
        )
    return notes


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
        if split == "test" and len(roles[indices]) != np.count_nonzero(roles == role):
            raise InputError(f"In fold {index} of {scheme.name}, the test set has a segment twice. List each once.")
    return roles


def _class_notes(segments: Segments, lacking: dict[str, dict[str, list[int]]]) -> list[str]:
    carriers = dict(zip(segments.classes, (segments.patient_counts > 0).sum(axis=0), strict=True))
    absent = [name for name, count in carriers.items() if not count]
    notes = [f"{segments.corpus.name} has no segment of the class {some(absent, 20)}."] if absent else []
    people = "patients" if segments.corpus.patients_known else "records"
    for name, count in carriers.items():
        if count and lacking[name]:
            where = "; ".join(
                f"the {word} set of {plural('fold', len(folds))} {some(folds, 12)}"
                for split, word in _SETS.items()
                if (folds := lacking[name].get(split))
            )
            notes.append(
                f"Only {count} of {len(segments.patients)} {people} carry the class {name}. It is missing from {where}."
            )
    return notes
