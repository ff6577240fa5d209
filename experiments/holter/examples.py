"""Tables to train a `SmallNetwork` on, and its training."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from ecgdl.inference.holter.small_network import SmallNetwork

_UNITS, _STEPS, _BATCH = 24, 2500, 256


@dataclass(frozen=True, eq=False)
class Examples:
    """The (rows, columns) measurements of one recording, and a target for each row."""

    name: str
    group: int
    table: np.ndarray
    targets: np.ndarray


def train_small_network(
    examples: Sequence[Examples], no: Sequence[int], yes: Sequence[int], decay: float, seed: int
) -> SmallNetwork:
    """To tell the targets `no` from the targets `yes`. Rows with another target are left out."""
    table, targets = (np.concatenate([getattr(each, part) for each in examples]) for part in ("table", "targets"))
    is_used = np.isin(targets, [*no, *yes])
    table, targets = table[is_used], np.isin(targets[is_used], yes)
    mean, scale = table.mean(axis=0), table.std(axis=0)
    epochs = -(-_STEPS * _BATCH // len(table))
    classifier = MLPClassifier(
        [_UNITS], alpha=decay, batch_size=_BATCH, learning_rate_init=2e-3, max_iter=epochs, random_state=seed
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        classifier.fit((table - mean) / scale, targets)
    (hidden_weights, weights), (hidden_biases, bias) = classifier.coefs_, classifier.intercepts_
    # The scaling becomes part of the first layer.
    return SmallNetwork(
        hidden_weights / scale[:, None], hidden_biases - (mean / scale) @ hidden_weights, weights[:, 0], bias[0]
    )
