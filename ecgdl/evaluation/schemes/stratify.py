"""Choosing patients by their classes: for folds, for validation, and for a share of the training set."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ecgdl.errors import InputError
from ecgdl.evaluation.schemes.base import Fold
from ecgdl.transforms import Segments

_ORDER_JITTER = 0.5


def stratified_groups(counts: np.ndarray, folds: int, seed: int | None) -> np.ndarray:
    """The fold of each group, from its (groups, classes) counts.

    This is the greedy rule of scikit-learn's `StratifiedGroupKFold`, which it equals with no seed. Working on
    counts makes it independent of the number of segments, and covers multi-label data. The seed disturbs the
    order in which groups are placed, so that seeds give different folds. No fold is left empty.
    """
    # The groups that have no class, as the controls of a multi-label task, are spread like one more class.
    counts = np.column_stack([counts, ~counts.any(axis=1)])
    counts = counts[:, counts.any(axis=0)].astype(float)
    spread = counts.std(axis=1)
    if seed is not None:
        spread = (spread + 1e-9) * np.random.default_rng(seed).lognormal(0, _ORDER_JITTER, len(counts))
    shares = counts / counts.sum(axis=0)
    held = np.zeros((folds, counts.shape[1]))
    sizes, members = np.zeros(folds), np.zeros(folds, int)
    assigned = np.empty(len(counts), np.int32)
    for placed, group in enumerate(np.argsort(-spread, kind="stable")):
        share = shares[group]
        # For each choice of fold, the deviation over folds of each class's share.
        squares = (held**2).sum(axis=0) + 2 * held * share + share**2
        variance = squares / folds - ((held.sum(axis=0) + share) / folds) ** 2
        cost = np.sqrt(np.maximum(variance, 0)).mean(axis=1)
        if folds - np.count_nonzero(members) == len(counts) - placed:
            cost[members > 0] = np.inf
        fold = np.argmin(np.where(cost <= cost.min() + 1e-8, sizes, np.inf))
        held[fold] += share
        sizes[fold] += counts[group].sum()
        members[fold] += 1
        assigned[group] = fold
    return assigned


def hashed_groups(
    patients: Sequence[str], classes: Sequence[str], carries: np.ndarray, folds: int, seed: int
) -> np.ndarray:
    """The fold of each patient, from the (patients, classes) mask of who carries which class.

    Benchmarks rest on these folds, so the rule must never change. It uses no random generator and no rounding:

    1. Rank the classes by how many patients carry them, the rarest first. Ties go by name.
    2. Line the patients up by the rank of their rarest class, then by the SHA-256 of "seed:name".
    3. Deal them to the folds in turn.
    """
    carriers = carries.sum(axis=0).tolist()
    rarest_first = sorted(range(len(classes)), key=lambda column: (carriers[column], classes[column]))

    places = []
    for name, carried in zip(patients, carries[:, rarest_first].tolist(), strict=True):
        rank = carried.index(True) if any(carried) else len(classes)
        places.append((rank, hashlib.sha256(f"{seed}:{name}".encode()).digest()))

    assigned = np.empty(len(patients), np.int32)
    for turn, patient in enumerate(sorted(range(len(patients)), key=places.__getitem__)):
        assigned[patient] = turn % folds
    return assigned


def validation_patients(counts: np.ndarray, among: np.ndarray, seed: int) -> np.ndarray:
    """A stratified tenth or so of the patients in the mask `among`, as a mask. It leaves some to train on."""
    candidates = np.flatnonzero(among)
    chosen = np.zeros(len(counts), bool)
    if len(candidates) > 1:
        folds = min(10, len(candidates))
        groups = stratified_groups(counts[candidates], folds, seed)
        # The tenth most like a tenth of every class: not the one with a patient who carries a class alone.
        totals = np.maximum(counts[candidates].sum(axis=0), 1)
        shares = np.array([counts[candidates[groups == fold]].sum(axis=0) for fold in range(folds)]) / totals
        chosen[candidates[groups == np.abs(shares - 1 / folds).sum(axis=1).argmin()]] = True
    return chosen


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


def with_share(fold: Fold, segments: Segments, share: float, random: np.random.Generator) -> Fold:
    """The fold with the nearest whole number of its training patients, and at least one.

    With the same generator, a smaller share is a part of a larger one.
    """
    patients = _in_order_of_joining(np.unique(segments.patient[fold.train]), segments.patient_counts, random)
    kept = patients[: max(int(share * len(patients) + 0.5), 1)]
    return replace(fold, train=fold.train[np.isin(segments.patient[fold.train], kept)])


def _in_order_of_joining(patients: np.ndarray, counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """At random, but for the first few, who between them have every class. `counts` is (all patients, classes)."""
    shuffled = random.permutation(patients)
    has_class = counts[shuffled] > 0
    first: list[int] = []
    for index in np.argsort(has_class.sum(axis=0), kind="stable"):  # the class with the fewest patients first
        if has_class[:, index].any() and not has_class[first, index].any():
            first.append(int(has_class[:, index].argmax()))
    return np.concatenate([shuffled[first], np.delete(shuffled, first)])
