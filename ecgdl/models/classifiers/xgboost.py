"""Gradient-boosted trees on named features (Zheng et al. 2020)."""

import hashlib
import importlib.util
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._support import checks
from ecgdl.errors import InputError, missing_extra, require
from ecgdl.files.atomic import json_text
from ecgdl.models.base import Classifier, FitSetup, Model
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.processing.features import feature_names, person_features, signal_features

TREES_FILE = "trees.ubj"
_FEATURES_FILE = "features.json"
_PURPOSE = "The xgboost classifier"

# Features depend on a segment's samples alone, never on labels or on other segments. So one process can reuse
# them in every fold, under a hash of those samples, with no leak and nothing stale.
_known: dict[bytes, np.ndarray] = {}
_KNOWN_BYTES = 300_000_000


class XGBoost(Classifier):
    """XGBoost on the features of `ecgdl.processing.features`, measured in mV whatever `standardise` says.

    Of `Training`, only `class_weights` applies.

    Args:
        fs: The rate at which features are measured, in Hz. By default the dataset's own.
        trees: The most boosting rounds. The round with the best validation loss is the last one kept.
        depth: The greatest depth of a tree.
        learning_rate: The weight of each round.
        patience: Stop after this many rounds without a better validation loss.
    """

    name = "xgboost"
    title = "XGBoost on interpretable features"
    _ecgdl_training_settings = ("class_weights",)
    citation = (
        "Zheng J et al. A 12-lead electrocardiogram database for arrhythmia research covering more than "
        "10,000 patients. Sci Data 7:48 (2020)."
    )

    def __init__(
        self,
        fs: float | None = None,
        *,
        trees: int = 500,
        depth: int = 5,
        learning_rate: float = 0.05,
        patience: int = 30,
    ) -> None:
        super().__init__(fs)
        self.trees = trees
        self.depth = depth
        self.learning_rate = learning_rate
        self.patience = patience

    def check(self, samples: int, leads: int, multi_label: bool) -> None:
        checks.whole_number("trees", self.trees, most=100_000)
        checks.whole_number("depth", self.depth, most=30)
        checks.whole_number("patience", self.patience)
        checks.number("learning_rate", self.learning_rate, 1e-6, 1)
        if importlib.util.find_spec("xgboost") is None:
            raise InputError(missing_extra("xgboost", "xgboost", _PURPOSE))

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        xgboost = require("xgboost", "xgboost", _PURPOSE)
        weights = setup.training.weights(setup.classes, train.targets.sum(axis=0))

        def matrix(examples: Examples, progress: Callable[[float], None] | None = None) -> Any:
            targets = examples.targets
            # An example with several classes takes their mean weight, and one with none takes 1.
            weight = np.where(targets.any(axis=1), targets @ weights / np.maximum(targets.sum(axis=1), 1), 1)
            labels = targets.astype(np.float32) if setup.multi_label else examples.labels
            return xgboost.DMatrix(feature_matrix(examples.inputs, progress), labels, weight=weight)

        settings = {
            "max_depth": self.depth,
            "learning_rate": self.learning_rate,
            "subsample": 0.8,
            "colsample_bytree": 0.5,
            "seed": setup.seed % 2**31,
            "objective": "binary:logistic" if setup.multi_label else "multi:softprob",
            **({} if setup.multi_label else {"num_class": len(setup.classes)}),
        }
        fitted = matrix(train, lambda share: setup.progress(0.8 * share, "measuring features"))
        watched = [(matrix(val), "val")] if len(val) else []
        setup.progress(0.9, "growing trees")
        booster = xgboost.train(
            settings,
            fitted,
            self.trees,
            evals=watched,
            early_stopping_rounds=self.patience if len(val) else None,
            verbose_eval=False,
        )
        kept = booster[: booster.best_iteration + 1] if len(val) else booster
        return XGBoostModel(kept, feature_names(train.inputs.leads))


@dataclass(frozen=True, eq=False)
class XGBoostModel(Model):
    """Fitted trees.

    Attributes:
        booster: The `xgboost.Booster`.
        features: The name of each of its inputs.
    """

    booster: Any
    features: Sequence[str]

    def predict(self, inputs: Inputs) -> np.ndarray:
        # XGBoost cannot tell the number of classes from no rows, so one row of missing values is added.
        rows = np.vstack([feature_matrix(inputs), np.full(len(self.features), np.nan, np.float32)])
        return np.asarray(self.booster.inplace_predict(rows), np.float32)[:-1]

    def info(self) -> Mapping[str, Any]:
        """`importances` is each feature's share of the loss that all splits together removed."""
        gains = self.booster.get_score(importance_type="total_gain")
        total = sum(gains.values()) or 1.0
        shares = {name: gains.get(f"f{index}", 0.0) / total for index, name in enumerate(self.features)}
        return {"trees": self.booster.num_boosted_rounds(), "importances": shares}

    def save(self, folder: Path) -> None:
        (folder / TREES_FILE).write_bytes(self.booster.save_raw("ubj"))
        (folder / _FEATURES_FILE).write_text(json_text(list(self.features)), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path, leads: Sequence[str]) -> "XGBoostModel":
        """Read what `save` wrote, for inputs with these leads."""
        features = json.loads((folder / _FEATURES_FILE).read_bytes())
        if features != feature_names(leads):
            raise ValueError("it was fitted on other features than this version of ecgdl measures")
        xgboost = require("xgboost", "xgboost", _PURPOSE)
        major, minor = map(int, xgboost.__version__.split(".")[:2])
        if (major, minor) < (3, 1):  # it would read a later version's trees, and silently give other probabilities
            raise InputError(missing_extra("xgboost 3.1 or later", "xgboost", "Loading saved trees"))
        booster = xgboost.Booster()
        trees = bytearray((folder / TREES_FILE).read_bytes())
        if not trees:  # XGBoost would abort the process
            raise ValueError(f"{TREES_FILE} is empty")
        booster.load_model(trees)
        return cls(booster, features)


def feature_matrix(inputs: Inputs, progress: Callable[[float], None] | None = None) -> np.ndarray:
    """The features of each segment without its padding, as float32 shaped (segments, features)."""
    rows = np.empty((len(inputs), len(feature_names(inputs.leads))), np.float32)
    setting = json.dumps([inputs.fs, list(inputs.leads)]).encode()
    for index, row in enumerate(rows):
        signal_mv = inputs.signal_mv(slice(index, index + 1))[0, : inputs.length[index]]
        key = hashlib.sha256(setting + signal_mv.tobytes()).digest()
        values = _known.get(key)
        if values is None:
            values = signal_features(signal_mv, inputs.fs, inputs.leads).astype(np.float32)
            if len(_known) * (values.nbytes + 250) > _KNOWN_BYTES:
                _known.clear()
            _known[key] = values
        row[:] = np.append(person_features(inputs.metadata(index)), values)
        if progress is not None and index % 200 == 0:
            progress(index / len(rows))
    return rows
