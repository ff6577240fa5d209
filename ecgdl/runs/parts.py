"""What this package needs of an experiment. `ecgdl.Experiment` provides it."""

from collections.abc import Sequence
from typing import Any, Protocol

from ecgdl.datasets import Dataset
from ecgdl.evaluation import Scheme
from ecgdl.labels.task import OwnLabels, Task
from ecgdl.models import Classifier, Engine, Training
from ecgdl.processing import Step
from ecgdl.runs.stress import Stress
from ecgdl.runs.tuning.space import Tuning
from ecgdl.transforms import Transform


class ExperimentLike(Protocol):
    """The parts of an experiment, as objects. `ecgdl.Experiment` describes each."""

    dataset: Dataset
    transform: Transform
    classifier: Classifier
    evaluation: Scheme
    training: Training
    preprocess: Sequence[Step]
    seed: int
    engine: Engine
    score_train: bool
    tune: Any
    train_share: float | None
    stress: Any

    @property
    def datasets(self) -> list[Dataset]: ...

    @property
    def names(self) -> dict[str, str]: ...

    def check_without_data(self) -> None: ...

    def _built_task(self) -> Task | OwnLabels: ...

    def _tuning(self) -> Tuning | None: ...

    def _stress(self) -> Stress | None: ...
