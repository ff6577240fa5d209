"""Any estimator or pipeline of scikit-learn's kind, as a model."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgdl._own_code.values import digest, plain
from ecgdl._support import checks
from ecgdl._support.randomness import seeded
from ecgdl.errors import InputError, unknown
from ecgdl.models.base import Classifier, FitSetup, Model, PlannedData, Prepared
from ecgdl.models.classifiers.xgboost import feature_matrix
from ecgdl.models.inputs import Examples, Inputs

_PREDICTED_AT_ONCE = 8192


def is_estimator(value: Any) -> bool:
    """Whether a value, or a class, has the methods of a scikit-learn estimator."""
    return hasattr(value, "fit") and hasattr(value, "get_params")


class Sklearn(Classifier):
    """A scikit-learn estimator or pipeline. Each fold fits an unfitted copy, and stores its predictions only.

    `model=estimator` stands for `model=Sklearn(estimator)`. Of `Training`, only `class_weights` applies.

    Args:
        estimator: An estimator or a pipeline, or the name of one of scikit-learn's classifiers.
        inputs: "segment" gives it the samples of one lead after another. "features" gives it those of
            `ecgdl.processing.features`, with the training median for a missing one.
        fs: The rate of its input in Hz. By default the dataset's.
        label: The name in tables. By default, that of its last step's class.
        settings: For the estimator's `set_params`.
    """

    name = "sklearn"
    citation = "Pedregosa F et al. Scikit-learn: machine learning in Python. JMLR 12, 2825-2830 (2011)."
    _ecgdl_kind = "scikit-learn"
    _ecgdl_training_settings = ("class_weights",)

    def __init__(
        self,
        estimator: Any,
        inputs: str = "segment",
        fs: float | None = None,
        *,
        label: str | None = None,
        **settings: Any,
    ) -> None:
        from sklearn.base import clone, is_regressor

        super().__init__(fs)
        checks.one_of("inputs", inputs, ("segment", "features"))
        if isinstance(estimator, str):
            estimator = _classifier_named(estimator)
        if not is_estimator(estimator):
            raise InputError(
                f"Sklearn takes an estimator or a pipeline, with fit and get_params. Received {estimator!r}."
            )
        self.estimator, self.inputs = clone(estimator() if isinstance(estimator, type) else estimator), inputs
        self.name = label or type(_last_step(self.estimator)).__name__
        for key, value in settings.items():
            if key not in self.estimator.get_params():
                raise InputError(unknown(f"setting of {self.name}", key, self._ecgdl_tunable()))
            self.estimator.set_params(**{key: value})
        for part in (self.estimator, *self.estimator.get_params().values()):
            if is_estimator(part) and not isinstance(part, type) and clone(part) is part:
                raise InputError(
                    f"{self.name} holds a {type(part).__name__}, which keeps its fit in every fold and may have seen "
                    "the test patients. Give the estimator unfitted, or bring its predictions as `answers`."
                )
        if not hasattr(_last_step(self.estimator), "predict") or is_regressor(self.estimator):
            raise InputError(f"{self.name} is not a classifier. End the pipeline with one.")

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        x = _rows(train.inputs, self.inputs)
        medians = None
        if self.inputs == "features":
            medians = np.ma.median(np.ma.masked_invalid(x), axis=0).filled(0)
        x = _filled(x, medians)
        weights = setup.training.weights(setup.classes, train.targets.sum(axis=0))
        is_weighted = setup.training.class_weights is not None

        # A multi-label task is a question of yes or no for each class.
        if setup.multi_label:
            questions = [
                (has.astype(int), np.where(has, weight, 1))
                for has, weight in zip(train.targets.T, weights, strict=True)
            ]
        else:
            questions = [(train.labels, weights[train.labels])]
        with seeded(setup.seed):
            fitted = [self._fitted(x, y, weight if is_weighted else None, setup.seed) for y, weight in questions]
        return SklearnModel(fitted, self.inputs, medians, len(setup.classes), setup.multi_label)

    def _fitted(self, x: np.ndarray, y: np.ndarray, weight: np.ndarray | None, seed: int) -> "_Fitted":
        from sklearn.base import clone
        from sklearn.utils.validation import has_fit_parameter

        answers = np.unique(y)
        if len(answers) == 1:
            return _Fitted(None, answers)
        estimator = clone(self.estimator)
        unseeded = [
            key for key, value in estimator.get_params().items() if key.endswith("random_state") and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, seed))
        options = {}
        if weight is not None:
            if not has_fit_parameter(_last_step(estimator), "sample_weight"):
                raise InputError(f"{self.name} takes no sample weights, so class_weights cannot apply. Remove them.")
            options[_path_to_last_step(estimator) + "sample_weight"] = weight
        # XGBoost needs classes numbered without gaps. For others that would move a `class_weight` to another class.
        needs_no_gaps = type(_last_step(estimator)).__module__.startswith("xgboost")
        estimator.fit(x, np.searchsorted(answers, y) if needs_no_gaps else y, **options)
        return _Fitted(estimator, answers)

    def _ecgdl_settings(self) -> dict[str, Any]:
        steps = [step for _, step in getattr(self.estimator, "steps", [("", self.estimator)])]
        names = " + ".join(step if isinstance(step, str) else type(step).__name__ for step in steps)
        return plain(
            {"name": self.name, "estimator": names, "inputs": self.inputs, **_changed_parameters(self.estimator)}
        )

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        return Prepared(content=digest(self.estimator, exact=True))

    def _ecgdl_tunable(self) -> list[str]:
        return [*self.estimator.get_params(), "inputs", "fs"]

    def _ecgdl_with_settings(self, changes: Mapping[str, Any]) -> "Sklearn":
        return Sklearn(self.estimator, **{"inputs": self.inputs, "fs": self.fs, "label": self.name, **changes})


@dataclass(frozen=True, eq=False)
class _Fitted:
    """An estimator, and the answer that each of its class numbers stands for. With one answer, none is needed."""

    estimator: Any
    answers: np.ndarray

    def probabilities(self, x: np.ndarray, possible_answers: int) -> np.ndarray:
        probabilities = np.zeros((len(x), possible_answers), np.float32)
        probabilities[:, self.answers] = 1 if self.estimator is None else self._of_seen_answers(x)
        return probabilities

    def _of_seen_answers(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import softmax

        if hasattr(self.estimator, "predict_proba"):
            return self.estimator.predict_proba(x)
        if hasattr(self.estimator, "decision_function"):
            scores = self.estimator.decision_function(x)
            scores = np.column_stack([np.zeros(len(x)), scores]) if scores.ndim == 1 else scores
            if getattr(_last_step(self.estimator), "decision_function_shape", "ovr") == "ovr":
                return softmax(scores, axis=1)
        return np.eye(len(self.answers))[np.searchsorted(self.answers, self.estimator.predict(x))]


@dataclass(frozen=True, eq=False)
class SklearnModel(Model):
    """The fitted estimator, or for a multi-label task one for each class. It is not saved: that would be a pickle."""

    fitted: Sequence[_Fitted]
    inputs: str
    medians: np.ndarray | None
    classes: int
    multi_label: bool

    def predict(self, inputs: Inputs) -> np.ndarray:
        probabilities = np.empty((len(inputs), self.classes), np.float32)
        for first in range(0, len(inputs), _PREDICTED_AT_ONCE):
            indices = np.arange(first, min(first + _PREDICTED_AT_ONCE, len(inputs)))
            x = _filled(_rows(inputs.select(indices), self.inputs), self.medians)
            if self.multi_label:
                probabilities[indices] = np.column_stack([each.probabilities(x, 2)[:, 1] for each in self.fitted])
            else:
                probabilities[indices] = self.fitted[0].probabilities(x, self.classes)
        return probabilities


def _rows(inputs: Inputs, kind: str) -> np.ndarray:
    """A float32 row for each segment."""
    if kind == "features":
        return feature_matrix(inputs)
    return inputs.batch(slice(None)).transpose(0, 2, 1).reshape(len(inputs), -1)


def _filled(x: np.ndarray, medians: np.ndarray | None) -> np.ndarray:
    return x if medians is None else np.where(np.isfinite(x), x, medians).astype(np.float32)


def _last_step(estimator: Any) -> Any:
    return _last_step(estimator.steps[-1][1]) if hasattr(estimator, "steps") else estimator


def _path_to_last_step(estimator: Any) -> str:
    """What a pipeline wants before an argument for its last step, such as "svc__"."""
    if not hasattr(estimator, "steps"):
        return ""
    name, step = estimator.steps[-1]
    return f"{name}__{_path_to_last_step(step)}"


def _changed_parameters(estimator: Any, prefix: str = "") -> dict[str, Any]:
    """The parameters that are not their constructor's defaults, by the names that `set_params` takes."""
    changed: dict[str, Any] = {}
    if hasattr(estimator, "steps"):
        for name, step in estimator.steps:
            changed |= _changed_parameters(step, f"{prefix}{name}__") if is_estimator(step) else {}
        return changed
    parameters = inspect.signature(type(estimator).__init__).parameters
    for key, value in estimator.get_params(deep=False).items():
        default = parameters[key].default if key in parameters else None
        if repr(value) != repr(default):
            is_simple = isinstance(value, str | int | float | None) or callable(value)
            changed[f"{prefix}{key}"] = value if is_simple else re.sub(r"\s+| at 0x\w+", " ", repr(value))
    # Such as a bagging classifier's `estimator`, which would hide ours.
    return {
        f"its_{key}" if key in ("name", "estimator", "inputs", "fs") else key: item for key, item in changed.items()
    }


def _classifier_named(name: str) -> type:
    from sklearn.utils import all_estimators

    classes = dict(all_estimators("classifier"))
    for known, cls in classes.items():
        if known.lower() == name.strip().lower():
            return cls
    raise InputError(f"{unknown('classifier of scikit-learn', name, classes)} Or give file.py:NAME.")
