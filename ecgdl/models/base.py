"""What every classifier implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ecgdl._own_code.constructors import parameters_of, rebuilt, remembered_arguments
from ecgdl._own_code.values import settings_of
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.evaluation import Fold
from ecgdl.labels import Task
from ecgdl.models.engine import Engine
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.models.stated import checked_names, refuse_stated, spelling_notes, stated_by
from ecgdl.models.training.recipe import Training
from ecgdl.models.training.recorded_noise import RecordedNoise
from ecgdl.processing import Step
from ecgdl.transforms import Segments, Transform

Tensor = Any  # of Keras or its back end, which are not imported until a network is built
NETWORK_FILE = "model.keras"


@dataclass(frozen=True, kw_only=True)
class FitSetup:
    """Everything but the data that one fit depends on.

    Attributes:
        classes: The class names, in the order of the columns of `Examples.targets` and of the predictions.
        multi_label: Whether a segment can have several classes at once.
        training: The experiment's training settings. A `fit` of your own may use or ignore them.
        engine: How a Keras network is computed.
        seed: The source of all randomness in this fit.
        aggregate: Where recordings are scored, how their windows decide: "vote", "mean" or "max". Otherwise None.
        progress: Takes the share of the fit that is done, from 0 to 1, and a few words.
        noise: The recorded noise that `training.augment` asks for, if any. It is for ecgdl's training loop.
    """

    classes: Sequence[str]
    multi_label: bool = False
    training: Training = field(default_factory=Training)
    seed: int = 0
    engine: Engine = field(default_factory=Engine)
    progress: Callable[[float, str], None] = lambda share, text: None
    aggregate: str | None = None
    noise: RecordedNoise | None = None


@dataclass(frozen=True, eq=False)
class FittedState:
    """All that a fitted network is, beside its architecture."""

    weights: list[np.ndarray]
    history: Sequence[Mapping[str, float]]
    facts: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class PlannedData:
    """What a classifier may look at while its experiment is planned. `folds` gives them anew on each call."""

    segments: Segments
    task: Task
    transform: Transform
    preprocess: Sequence[Step]
    folds: Callable[[], Iterator[Fold]]
    scores_train: bool

    def tested_patients(self) -> set[str]:
        """Those of every fold's test set."""
        return {patient for fold in self.folds() for patient in self.segments.patients_of(fold.test)}


@dataclass(frozen=True, eq=False)
class Prepared:
    """What a classifier found while its experiment was planned.

    Attributes:
        content: A hash of what its settings only point to, such as a file. The experiment's hash takes it for `path`.
        notes: Sentences for the reader of the results.
        about: More keys for `model` in the manifest.
        given: For a model that was trained elsewhere: in each fold, the (segments, classes) probabilities by split.
    """

    content: str | None = None
    notes: Sequence[str] = ()
    about: Mapping[str, Any] = field(default_factory=dict)
    given: Sequence[Mapping[str, np.ndarray]] | None = None


class Model(ABC):
    """A fitted classifier.

    Attributes:
        history: A row for each epoch, with `epoch`, `loss`, `val_loss`, `learning_rate` and `seconds`.
    """

    history: Sequence[Mapping[str, float]] = ()

    @abstractmethod
    def predict(self, inputs: Inputs) -> np.ndarray:
        """Class probabilities, shaped (segments, classes). In a single-label task, each row sums to 1."""

    def save(self, folder: Path) -> None:  # noqa: B027 - a model need not be storable
        """Write the model into an existing folder, in files that load without pickle."""

    def info(self) -> Mapping[str, Any]:
        """Facts to store with the fold, as plain JSON values."""
        return {}


class Classifier(ABC):
    """A method that can be fitted to segments. It holds settings only: `fit` returns the fitted `Model`.

    Args:
        fs: The rate of its input in Hz. By default the class's `fs`, or with None, the dataset's own rate.
        trained_on: The databases behind any pre-trained weights that it loads. A test on one of them is refused.
            By default the class's `trained_on`.

    Attributes:
        name: The short name in configs and tables. By default, the class's name.
        recipe (Training): Optional. Settings of `Training`, also as a mapping, for those that an experiment omits.
        context (Context): Optional. An `ecgdl.context.Context` makes `Inputs.context_mv` available to it.
    """

    name: str = ""
    title: str = ""
    citation: str = ""
    fs: float | None = None

    _ecgdl_kind: ClassVar[str] = "other"  # as the manifest calls it
    _ecgdl_training_settings: ClassVar[tuple[str, ...] | None] = None  # those that apply to it; None for all

    def __init_subclass__(cls) -> None:
        # A variant must not pass for its parent in a table.
        if "name" not in vars(cls):
            cls.name = cls.__name__
            cls.title = vars(cls).get("title", "")

    def __init__(self, fs: float | None = None, trained_on: Sequence[str] | None = None) -> None:
        if fs is not None:
            self.fs = fs
        if trained_on is not None:
            self.trained_on = checked_names(trained_on)

    def check(self, samples: int, leads: int, multi_label: bool) -> None:  # noqa: B027 - most take any input
        """Raise `InputError`, before any training starts, if such segments or such a task cannot be used."""

    @abstractmethod
    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        """Fit a new model for one fold.

        Args:
            train: The segments to fit on, with their classes.
            val: The validation segments, for early stopping and other choices.
            setup: The classes, the seed and the training settings.
        """

    def load_fitted(self, folder: Path, train: Examples, setup: FitSetup) -> Model | None:
        """Read what `Model.save` wrote, so that a finished fold can score a new external set.

        With None, the fold is fitted again. ecgdl reads its networks and trees by itself.

        Args:
            train: What `fit` was given, as was `setup`.
        """
        return None

    # ecgdl calls the members below. Their prefix keeps them apart from the private names of a user's subclass.

    def _ecgdl_settings(self) -> dict[str, Any]:
        """What the manifest shows, and the hash covers."""
        return settings_of(self)

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        """Look at the data and the folds before anything trains, and raise `InputError` if they cannot be used."""
        if not (stated := stated_by(self)):
            return Prepared()
        refuse_stated(self.name, stated, data.segments.corpus, data.tested_patients())
        return Prepared(notes=spelling_notes(self.name, stated), about={"trained_on": stated})

    def _ecgdl_seen(self, corpus: Corpus) -> set[str]:
        """The patients of an external set whom it has learned from before this study."""
        refuse_stated(self.name, stated_by(self), corpus)
        return set()

    def _ecgdl_tunable(self) -> list[str]:
        """The settings that `tune` can change."""
        settings = dict.fromkeys([*parameters_of(type(self))[0], *remembered_arguments(self), "fs"])
        return [name for name in settings if name != "trained_on"]

    def _ecgdl_with_settings(self, changes: Mapping[str, Any]) -> "Classifier":
        """A new classifier with some settings changed."""
        return rebuilt(self, Classifier, changes)
