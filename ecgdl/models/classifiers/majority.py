"""The baseline that every model must beat."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgdl.files.atomic import json_text
from ecgdl.models.base import Classifier, FitSetup, Model
from ecgdl.models.inputs import Examples, Inputs

SHARES_FILE = "shares.json"


class Majority(Classifier):
    """Always answers the commonest class of the training segments. Its probabilities are the classes' shares."""

    name = "majority"
    title = "Majority class"
    _ecgdl_training_settings = ()

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        return MajorityModel(train.targets.mean(axis=0))


@dataclass(frozen=True, eq=False)
class MajorityModel(Model):
    """Gives every segment the same (classes,) probabilities."""

    shares: np.ndarray

    def predict(self, inputs: Inputs) -> np.ndarray:
        return np.tile(self.shares.astype(np.float32), (len(inputs), 1))

    def save(self, folder: Path) -> None:
        (folder / SHARES_FILE).write_text(json_text(self.shares.tolist()), encoding="utf-8")
