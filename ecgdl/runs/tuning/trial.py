"""One trial: a candidate, fitted on a fold's training patients and scored on its validation patients."""

import io
import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecgdl.errors import EcgdlError
from ecgdl.evaluation.metrics import validation_score
from ecgdl.files.atomic import json_text
from ecgdl.models import Network
from ecgdl.models.base import FittedState
from ecgdl.runs.fold import FoldFit
from ecgdl.runs.job import Progress, describe
from ecgdl.runs.tuning.search import Draw

TRIAL_FILE = "trial.json"
_WEIGHTS_FILE = "weights.npz"


@dataclass(frozen=True, eq=False)
class Trial:
    """The function of a trial's job, which gives its files by name.

    A candidate that fails, as by diverging, gets no score.

    Attributes:
        fit: The candidate's fold, without the test segments.
    """

    fit: FoldFit
    draw: Draw
    score: str

    @classmethod
    def of(cls, fit: FoldFit, draw: Draw, score: str) -> "Trial":
        parts = {split: fit.parts[split] for split in ("train", "val")}
        return cls(replace(fit, parts=parts, scored=("val",), split={}, goal=None, recalibration=None), draw, score)

    def __call__(self, progress: Progress) -> dict[str, bytes]:
        started = time.perf_counter()
        try:
            outcome, files = self._outcome(progress)
        except Exception as error:
            if isinstance(error, MemoryError | OSError) or isinstance(error.__cause__, OSError):
                raise  # that is the machine's fault, and must not decide the choice
            cause = describe(error).partition("\n")[0]
            outcome, files = {"val_score": None, "train_s": round(time.perf_counter() - started, 3), "error": cause}, {}
        return {TRIAL_FILE: json_text({"draw": self.draw, **outcome}).encode(), **files}

    def _outcome(self, progress: Progress) -> tuple[dict[str, Any], dict[str, bytes]]:
        model, answers, facts = self.fit.fit_and_predict(progress)
        val = answers["val"]
        score = validation_score(self.score, val.predicted, val.probabilities, val.targets)
        if math.isnan(score):
            raise EcgdlError(f"{self.score} is undefined, since the validation patients have one class only.")
        outcome = {
            "val_score": score,
            "train_s": round(facts["train_s"] - facts["compile_s"], 3),
            "error": None,
            "facts": facts,
        }
        if type(self.fit.classifier).fit is not Network.fit:
            return outcome, {}
        # A network that wins need not be trained again.
        weights = io.BytesIO()
        np.savez(weights, *model.weights)  # type: ignore[attr-defined]
        return {**outcome, "history": list(model.history)}, {_WEIGHTS_FILE: weights.getvalue()}


def fitted_state(files: Mapping[str, bytes]) -> FittedState | None:
    """The network that a trial has fitted, from its files. None for any other model."""
    if _WEIGHTS_FILE not in files:
        return None
    trial = json.loads(files[TRIAL_FILE])
    with np.load(io.BytesIO(files[_WEIGHTS_FILE])) as arrays:
        weights = [arrays[f"arr_{index}"] for index in range(len(arrays.files))]
    return FittedState(weights, trial["history"], trial["facts"]["model"])
