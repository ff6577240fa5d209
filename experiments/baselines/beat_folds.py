"""Deal the patients of bench-beats into its ten folds, and print the lists that its config holds.

    python experiments/baselines/beat_folds.py

Only labels count. Each fold gets its share of each source, of the carriers of each class, and of their beats.
"""

import itertools
from collections import defaultdict

import numpy as np

from ecgdl.datasets import Combined, Dataset, MITBIHArrhythmia, MITBIHSupraventricular
from ecgdl.evaluation.metrics import CAP
from ecgdl.labels import load_task

FOLDS = 10


def beats_of_patients(dataset: Dataset) -> dict[str, np.ndarray]:
    """Each patient's (classes,) beats under the task `form`."""
    task = load_task("form")
    beats: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(task.classes), int))
    for record in dataset.records():
        kinds, counts = np.unique(dataset.get_annotation(record).beat_labels, return_counts=True)
        for kind, count in zip(kinds, counts, strict=True):
            if (index := task.class_index(kind)) is not None:
                beats[dataset.get_patient(record)][index] += count
    return dict(sorted(beats.items()))


def balanced_folds(sources: np.ndarray, beats: np.ndarray, folds: int) -> np.ndarray:
    """The fold of each patient, from their (patients,) sources, in order, and their (patients, classes) beats.

    They are dealt in turn. Then two patients of one source change places, for as long as that evens out the folds.
    """
    amounts = np.column_stack([beats > 0, beats >= CAP, np.minimum(beats, CAP), beats]).astype(float)
    shares = amounts / amounts.sum(axis=0)
    fold_of = np.arange(len(beats)) % folds
    held = np.array([shares[fold_of == fold].sum(axis=0) for fold in range(folds)])
    has_changed = True
    while has_changed:
        has_changed = False
        for one, other in itertools.combinations(range(len(beats)), 2):
            first, second, moved = fold_of[one], fold_of[other], shares[other] - shares[one]
            change_in_squares = 2 * moved @ (held[first] - held[second] + moved)
            if sources[one] == sources[other] and change_in_squares < -1e-12:
                held[first] += moved
                held[second] -= moved
                fold_of[one], fold_of[other], has_changed = second, first, True
    return fold_of


def patient_lists(dataset: Combined) -> list[list[str]]:
    beats = beats_of_patients(dataset)
    patients = np.array(list(beats))
    sources = np.array([patient.partition("/")[0] for patient in patients])
    fold_of = balanced_folds(sources, np.array(list(beats.values())), FOLDS)
    return [patients[fold_of == fold].tolist() for fold in range(FOLDS)]


def main() -> None:
    dataset = Combined([MITBIHArrhythmia(), MITBIHSupraventricular()])
    beats = beats_of_patients(dataset)
    for patients in patient_lists(dataset):
        own = np.array([beats[patient] for patient in patients])
        print(f"- [{', '.join(patients)}]\n  # beats {own.sum(axis=0)}, carriers {(own > 0).sum(axis=0)}")


if __name__ == "__main__":
    main()
