"""One method, on one dataset, under one evaluation scheme."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgdl import checks, registry
from ecgdl.datasets import Dataset
from ecgdl.errors import EcgdlError, InputError
from ecgdl.evaluation import InterPatientCV, Scheme
from ecgdl.labels import Task
from ecgdl.models import Classifier, Engine, Training
from ecgdl.processing import Step
from ecgdl.transforms import Transform

if TYPE_CHECKING:
    from ecgdl.plan import Plan
    from ecgdl.report import Scores


@dataclass(eq=False)
class Experiment:
    """Cut a dataset into segments labelled for a task; then, in each fold, fit a classifier and score it.

    Each part may also be given as in a config, such as `transform="beats0.72s"`.

    Attributes:
        task: A `Task`, a bundled task's name, a task file, or "labels" for a class for each of the dataset's labels.
        classifier: The model to fit. The argument may also be called `model`, as in a config.
        preprocess: Steps applied to whole records before they are resampled and cut.
        seed: Decides the folds, the first weights, dropout and the order of batches.
        score_train: Also store predictions for the training segments.
        out: The run folder.
    """

    dataset: Dataset
    task: Task | str | Path | Mapping[str, Any]
    transform: Transform
    classifier: Classifier = None  # type: ignore[assignment]
    evaluation: Scheme = field(default_factory=InterPatientCV)
    training: Training = field(default_factory=Training)
    _: KW_ONLY
    preprocess: Sequence[Step] = ()
    seed: int = 0
    engine: Engine = field(default_factory=Engine)
    score_train: bool = False
    out: Path | str = "results"
    model: InitVar[Classifier | None] = None

    def __post_init__(self, model: Classifier | None) -> None:
        if (self.classifier is None) == (model is None):
            raise InputError("An experiment needs either `classifier` or `model`, which is the same by another name.")
        self.classifier = self.classifier if model is None else model
        self.dataset = registry.build("dataset", self.dataset)
        self.task = registry.build_task(self.task, self.dataset)
        self.transform = registry.build("transform", self.transform)
        self.classifier = registry.build("model", self.classifier)
        self.evaluation = registry.build("evaluation", self.evaluation)
        self.training = registry.build_settings(Training, self.training, "training")
        self.engine = registry.build_settings(Engine, self.engine, "engine")
        steps = [self.preprocess] if isinstance(self.preprocess, str | Mapping | Step) else self.preprocess
        self.preprocess = tuple(registry.build("preprocess", step) for step in steps)
        checks.whole_number("seed", self.seed, 0, 2**32 - 1)

    @property
    def datasets(self) -> list[Dataset]:
        """The experiment's dataset, then any that its scheme adds."""
        return [self.dataset, *self.evaluation.more_datasets()]

    @property
    def names(self) -> dict[str, str]:
        """The name of each part, as tables show it."""
        *train, test = (dataset.name for dataset in self.datasets)
        return {
            "dataset": f"{'+'.join(train)}-to-{test}" if train else test,
            "task": str(getattr(self.task, "name", self.task)),
            "transform": self.transform.name,
            "model": self.classifier.name,
            "evaluation": self.evaluation.name,
        }

    def check_without_data(self) -> None:
        """Refuse what is plain before a database is read, or downloaded."""
        for dataset in self.datasets:
            if dataset.level == "recording":
                self.transform.check(dataset.name, "recording")
            elif dataset.level == "beat" and self.transform.levels == ("recording",):
                self.transform.check(dataset.name, "beat")

    def plan(self) -> "Plan":
        """Read the data, cut it and split it, and refuse what is impossible. Nothing is trained."""
        from ecgdl.plan import Plan

        return Plan(self)

    def run(self, out: Path | str | None = None, **options: Any) -> "Scores":
        """Train the folds that `out` lacks, and write its tables and report. `Study.run` lists the options."""
        from ecgdl.study import Study

        self.out = self.out if out is None else out
        result = Study([self], name=self.names["dataset"]).run(self.out, **options)
        for name, cause in result.failures.items():
            raise EcgdlError(f"{cause} The details are in {result.folder / 'experiments' / name / 'error.txt'}.")
        return result.scores()[0]

    def evaluate(self, out: Path | str | None = None) -> "Scores":
        """The scores of the stored predictions, for the settings and the data as they are now."""
        from ecgdl.report import Scores
        from ecgdl.runs.storage import RunFolder, StoredExperiment

        run, plan = RunFolder(self.out if out is None else out), self.plan()
        plan.follow_files(run)
        if run.manifest(plan.name) is None:
            raise InputError(
                f"{run.path} holds no run of this experiment with these settings and data. Call run() first. "
                "ecgdl.report.Results opens whatever the folder does hold."
            )
        return Scores.of(StoredExperiment.open(run.path / "experiments" / plan.name))
