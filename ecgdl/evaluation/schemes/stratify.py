"""Dealing patients into folds that have similar classes."""

import numpy as np

_ORDER_JITTER = 0.5


def stratified_groups(counts: np.ndarray, folds: int, seed: int | None) -> np.ndarray:
    """The fold of each group, from its (groups, classes) counts.

    This is the greedy rule of scikit-learn's `StratifiedGroupKFold`, which it equals with no seed. Working on
    counts makes it independent of the number of segments, and covers multi-label data. The seed disturbs the
    order in which groups are placed, so that seeds give different folds. No fold is left empty.
    """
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
