"""Which recorded noise an experiment needs, and what becomes of its segments under that noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.loading.signal_powers import typical_marks
from ecgdl.datasets.nstdb import KINDS, NoiseRecords, repetition_note
from ecgdl.labels import Task
from ecgdl.models import Answers, Training
from ecgdl.models.training.recorded_noise import settings_in
from ecgdl.processing.qrs import DETECTOR_VERSION
from ecgdl.runs.settings import ExperimentLike, recipe_of
from ecgdl.runs.stress import Stress
from ecgdl.runs.tuning.space import applied
from ecgdl.transforms import Segments, Transform, segment


def stress_of(experiment: ExperimentLike) -> Stress | None:
    """Its stress test, unless its answers were made elsewhere, so that there is no model to ask."""
    return None if isinstance(experiment.classifier, Answers) else experiment._stress()


def training_kinds(experiment: ExperimentLike, training: Training) -> list[str]:
    """The kinds of noise that a recipe adds, if the classifier follows recipes."""
    settings = settings_in(training.augment)
    return settings["noise"] if settings and experiment.classifier._ecgdl_training_settings is None else []


def kinds_in_any_training(experiment: ExperimentLike) -> list[str]:
    """Those of its recipe, and of the candidates that it tunes among."""
    kinds = {kind for recipe in _recipes(experiment) for kind in training_kinds(experiment, recipe)}
    return [kind for kind in KINDS if kind in kinds]


def noise_notes(experiment: ExperimentLike) -> list[str]:
    """What a reader of its stress test should know."""
    name, stress = experiment.classifier.name, stress_of(experiment)
    if experiment._stress() and not stress:
        return [
            f"{name} is left out of the stress test: its answers were made elsewhere, "
            "so there is no model to give the noisy records to."
        ]
    note = repetition_note(name, kinds_in_any_training(experiment), stress.noise if stress else ())
    return [note] if note else []


def noise_needed(experiment: ExperimentLike) -> list[NoiseRecords]:
    """The noise records that an experiment reads, as a list of one dataset or of none."""
    stress = stress_of(experiment)
    kinds = {*kinds_in_any_training(experiment), *(stress.noise if stress else ())}
    return [NoiseRecords(records=sorted(kinds))] if kinds else []


def _recipes(experiment: ExperimentLike) -> Iterator[Training]:
    recipe, tuning = recipe_of(experiment), experiment._tuning()
    yield recipe
    for candidate in tuning.to_check() if tuning else ():
        changes = {key: value for key, value in candidate.items() if key.startswith("training.augment")}
        yield applied(changes, experiment.classifier, recipe)[1]


def level_identity(corpus: Corpus) -> dict[str, Any]:
    """What the levels of noise depend on, beyond the data: the QRS detector, if some record's beats are detected."""
    return {"detector": DETECTOR_VERSION if any(not len(marks) for marks in typical_marks(corpus)) else None}


@dataclass(frozen=True, eq=False)
class NoisySegments:
    """The segments that a transform cuts from noisy records.

    They are the clean ones, unless the transform looks at the signal, as to detect beats.

    Attributes:
        nearest_clean: For each, the index of the nearest clean segment of its record, or -1. It goes into that one's
            folds, also where a scheme splits a record.
    """

    segments: Segments
    nearest_clean: np.ndarray | None

    @classmethod
    def of(cls, corpus: Corpus, task: Task, transform: Transform, clean: Segments) -> "NoisySegments":
        noisy = segment(corpus, task, transform)
        columns = ("record", "start_s", "end_s", "label", "targets", "missed")
        if all(np.array_equal(getattr(noisy, name), getattr(clean, name)) for name in columns):
            return cls(clean, None)
        nearest = np.full(len(noisy), -1)
        for record in np.unique(clean.record):
            theirs = np.arange(*np.searchsorted(clean.record, [record, record + 1]))
            theirs = theirs[np.argsort(clean.start_s[theirs], kind="stable")]
            own = slice(*np.searchsorted(noisy.record, [record, record + 1]))
            midpoints_s = (clean.start_s[theirs[1:]] + clean.start_s[theirs[:-1]]) / 2
            nearest[own] = theirs[np.searchsorted(midpoints_s, noisy.start_s[own])]
        return cls(noisy, nearest)

    def in_place_of(self, clean_indices: np.ndarray) -> np.ndarray:
        """The indices of those that stand for some clean segments."""
        if self.nearest_clean is None:
            return clean_indices
        return np.flatnonzero(np.isin(self.nearest_clean, clean_indices))
