"""The groups of a cross-validation, where the user lists them by patient or by record."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ecgdl.errors import InputError, some
from ecgdl.transforms import Segments


def checked_groups(key: str, groups: Iterable[Iterable[object]], folds: int | None) -> tuple[tuple[str, ...], ...]:
    """The lists of the setting `key`, with each name as text. `folds` is how many were asked for, if that was said."""
    given = list(groups) if _is_list(groups) else [groups]
    if not all(_is_list(group) for group in given):
        raise InputError(f"`{key}` takes a list for each fold, as in {key}: [[a, b], [c, d], [e, f]].")
    named = tuple(tuple(str(name) for name in group) for group in given)
    if len(named) < 3 or not all(named):
        raise InputError(f"`{key}` needs at least 3 lists, none of them empty: one tests, one validates, one trains.")
    if folds not in (None, len(named)):
        raise InputError(f"`folds` is {folds}, but `{key}` has {len(named)} lists. Remove one of the two settings.")
    times_listed = Counter(name for group in named for name in group)
    if repeated := [name for name, times in times_listed.items() if times > 1]:
        raise InputError(f"`{key}` lists {some(repeated)} more than once. Keep each in one fold.")
    return named


def listed_groups(segments: Segments, key: str, groups: Sequence[Sequence[str]]) -> np.ndarray:
    """The group of each of `segments.patients`. `key` says what the names are: "patients" or "records".

    A listed patient may have no segment, so that one set of lists serves every transform of a dataset.
    """
    corpus = segments.corpus
    patient_of = {}
    for recording in corpus.recordings:
        name = recording.name if key == "records" else str(recording.patient)
        patient_of[name] = str(recording.patient)

    listed = [name for group in groups for name in group]
    if unknown := [name for name in listed if name not in patient_of and name not in corpus.left_out]:
        raise InputError(
            f"The folds list the {key} {some(unknown)}, which {corpus.name} lacks. Its {key} are {some(patient_of)}. "
            "Correct the lists, or set evaluation to inter-patient alone to have the folds dealt."
        )

    group_of: dict[str, int] = {}
    for index, group in enumerate(groups):
        for patient in (patient_of[name] for name in group if name in patient_of):
            if group_of.setdefault(patient, index) != index:
                records = some(name for name, owner in patient_of.items() if owner == patient)
                raise InputError(f"The folds put a patient on two sides (records {records}). Keep them in one list.")

    if unlisted := {patient for patient in segments.patients if patient not in group_of}:
        names = some(name for name, patient in patient_of.items() if patient in unlisted)
        raise InputError(
            f"The {key} {names} of {corpus.name} are in no fold. Add each to a list, or leave them out of the dataset."
        )
    return np.array([group_of[patient] for patient in segments.patients], np.int32)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)
