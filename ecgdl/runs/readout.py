"""How a fold reads its model's outputs: the recalibration and the thresholds that its validation patients chose."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ecgdl.evaluation import Fold
from ecgdl.evaluation.decisions import DEFAULT_THRESHOLD, Goal, choose_thresholds
from ecgdl.evaluation.recalibration import Calibration, fit_calibration, known_shift
from ecgdl.models import Answers, Chance, Classifier, FitSetup, Majority, Network
from ecgdl.runs.fold_files import SplitAnswers
from ecgdl.runs.storage import GOAL_KEY
from ecgdl.transforms import Segments

# With so many validation patients, recalibrating does no harm to outputs that need none.
ENOUGH_PATIENTS = 50


@dataclass(frozen=True, eq=False)
class Readout:
    """From outputs to probabilities and answers.

    Attributes:
        thresholds: (classes,) on the recalibrated probabilities. Only in a multi-label task do they decide the answers.
    """

    multi_label: bool
    calibration: Calibration | None = None
    thresholds: np.ndarray | None = None
    goal: Goal = None

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any], multi_label: bool) -> "Readout":
        """From the content of fold.json."""
        calibration = Calibration(**facts["calibration"]) if "calibration" in facts else None
        thresholds = np.array(list(facts["thresholds"].values())) if "thresholds" in facts else None
        return cls(multi_label, calibration, thresholds, facts.get(GOAL_KEY))

    def facts(self, classes: Sequence[str]) -> dict[str, Any]:
        """Its part of fold.json."""
        thresholds = None if self.thresholds is None else dict(zip(classes, self.thresholds.tolist(), strict=True))
        calibration = asdict(self.calibration) if self.calibration else None
        facts = {"thresholds": thresholds, GOAL_KEY: self.goal, "calibration": calibration}
        return {key: value for key, value in facts.items() if value}

    def with_thresholds(self, val: SplitAnswers | None, goal: Goal, classes: int) -> "Readout":
        """With the thresholds that meet a goal on the validation set's unread answers."""
        thresholds = None
        if self.multi_label:
            # They are chosen on the outputs and then carried over, so that recalibrating changes no answer.
            on_outputs = (
                choose_thresholds(val.probabilities, val.targets, goal) if val else np.full(classes, DEFAULT_THRESHOLD)
            )
            thresholds = self.probabilities(on_outputs)
        elif goal and val:
            thresholds = choose_thresholds(self.read(val).probabilities, val.targets, goal)
        return replace(self, thresholds=thresholds, goal=goal)

    def probabilities(self, outputs: np.ndarray) -> np.ndarray:
        return self.calibration.apply(outputs, self.multi_label) if self.calibration else outputs

    def read(self, answers: SplitAnswers) -> SplitAnswers:
        """The final form of what `Part.answers` gave."""
        probabilities = self.probabilities(answers.probabilities)
        return replace(
            answers,
            predicted=probabilities >= self.thresholds if self.multi_label else answers.predicted,
            probabilities=probabilities.astype(np.float32, copy=False),
            raw=answers.probabilities if self.calibration else None,
        )


@dataclass(frozen=True, eq=False)
class Recalibration:
    """What is known of a fold's calibration before it is fitted. `fit_calibration` describes the attributes."""

    patients: int
    shares: np.ndarray
    shifts: Sequence[np.ndarray]
    multi_label: bool

    @classmethod
    def of(cls, classifier: Classifier, setup: FitSetup, segments: Segments, fold: Fold) -> "Recalibration | None":
        """None if the fold's outputs are left as they are."""
        patients = len(segments.patients_of(fold.val))
        if isinstance(classifier, Answers | Chance | Majority):
            return None
        if patients < ENOUGH_PATIENTS and not _is_shifted(classifier, setup):
            return None
        fitted = fold.train[(segments.label[fold.train] >= 0) & ~segments.missed[fold.train]]
        shares = segments.targets[fitted].mean(axis=0)
        shifts = [known_shift(shares, _trained_shares(classifier, setup, segments.targets[fitted]), setup.multi_label)]
        # A user's own fit may ignore the recipe, and simulated beats may make up for it.
        if not type(classifier).fit.__module__.startswith("ecgdl.") or getattr(classifier, "simulated_records", None):
            shifts.append(np.zeros(len(shares)))
        return cls(patients, shares, shifts, setup.multi_label)

    def fitted_to(self, val: SplitAnswers) -> Calibration:
        return fit_calibration(
            val.probabilities, val.targets, self.patients, self.shares, self.shifts, self.multi_label
        )


def _setting(classifier: Classifier, setup: FitSetup, name: str) -> Any:
    """A setting of the recipe, or None if it does not apply to the classifier."""
    applying = classifier._ecgdl_training_settings
    return getattr(setup.training, name) if applying is None or name in applying else None


def _is_shifted(classifier: Classifier, setup: FitSetup) -> bool:
    """Whether its training or its pooling of windows aims at something other than the true probabilities."""
    loss = _setting(classifier, setup, "loss") or {"name": classifier.loss if isinstance(classifier, Network) else ""}
    has_other_loss = not isinstance(loss, Mapping) or loss["name"] not in ("", "crossentropy")
    is_rebalanced = any(_setting(classifier, setup, name) for name in ("sampling", "class_weights", "label_smoothing"))
    return has_other_loss or is_rebalanced or setup.aggregate == "max"


def _trained_shares(classifier: Classifier, setup: FitSetup, targets: np.ndarray) -> np.ndarray:
    """(classes,) the share of each class in the loss, from the (segments, classes) training targets."""
    chances = setup.training.chances(targets) if _setting(classifier, setup, "sampling") else None
    drawn = np.average(targets, axis=0, weights=chances)
    weighted = drawn
    if _setting(classifier, setup, "class_weights"):
        weighted = drawn * setup.training.weights(setup.classes, drawn * len(targets))
    return weighted / (weighted + 1 - drawn if setup.multi_label else weighted.sum())
