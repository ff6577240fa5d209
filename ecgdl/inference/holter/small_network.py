"""A network of one hidden layer, which is small enough to train in seconds and to keep as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, eq=False)
class SmallNetwork:
    """From a table shaped (rows, columns) to a logit for each row.

    Attributes:
        hidden_weights: Shaped (columns, units).
        hidden_biases, weights: Shaped (units,).
        bias: A single number.
    """

    hidden_weights: np.ndarray
    hidden_biases: np.ndarray
    weights: np.ndarray
    bias: np.ndarray

    @classmethod
    def of(cls, stored: Mapping[str, object]) -> "SmallNetwork":
        return cls(*(np.array(stored[field.name], np.float32) for field in fields(cls)))

    def __call__(self, table: np.ndarray) -> np.ndarray:
        return np.maximum(table @ self.hidden_weights + self.hidden_biases, 0) @ self.weights + self.bias
