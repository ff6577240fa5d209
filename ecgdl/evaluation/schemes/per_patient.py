"""What the schemes share that have a fold for each patient."""

from collections.abc import Iterator

import numpy as np

from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.stratify import stratified_groups
from ecgdl.transforms import Segments


def each_patient(name: str, segments: Segments, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Masks of each patient's segments, and of the segments that validate for that patient."""
    patients = len(segments.patients)
    if patients < 3:
        raise InputError(
            f"{name} needs 3 patients (to train, validate and test), but only {patients} of "
            f"{segments.corpus.name} have segments. Add patients, or use intra-patient, which is optimistic."
        )
    groups = min(10, patients)
    group_of = stratified_groups(segments.patient_counts, groups, seed)
    assigned = group_of[segments.patient]
    for patient in range(patients):
        yield segments.patient == patient, assigned == (group_of[patient] - 1) % groups
