"""One method, on one dataset, under one evaluation scheme.

An experiment goes through six steps, which `run_experiments` takes in turn:

1. Load the dataset's records.
2. Cut them into segments, each labelled with a class of the task.
3. Split the segments into folds. A fold has a training, a validation and a test set.
4. Fit the classifier on each fold's training set.
5. Predict that fold's validation and test sets.
6. Store the predictions, from which every score is computed.

`runs/plan.py` has the first three. `runs/train.py` sends each missing fold to a worker, where `runs/fold.py` fits and
predicts. `runs/storage.py` stores.
"""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import KW_ONLY, InitVar, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ecgdl._support import checks
from ecgdl.config import registry
from ecgdl.config.reading import build_external
from ecgdl.config.source import Source
from ecgdl.datasets import Dataset
from ecgdl.datasets.subgroups import Subgroups
from ecgdl.errors import EcgdlError, InputError
from ecgdl.evaluation import Holdout, InterPatientCV, Scheme
from ecgdl.evaluation.decisions import checked_goal
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.labels.task import OwnLabels, Task
from ecgdl.models import Classifier, Engine, Training
from ecgdl.processing import Step
from ecgdl.reference.attached import attach
from ecgdl.reference.matching import find_rows
from ecgdl.reference.sources import Reference, folders_of, open_sources
from ecgdl.report import Scores, write_report
from ecgdl.report.results import study_html
from ecgdl.runs.ensembles import name_in, plan_of, register_with_members, train_with_members
from ecgdl.runs.executors import choose_executor
from ecgdl.runs.plan import Plan
from ecgdl.runs.settings import External
from ecgdl.runs.storage import DEFAULT_METRIC, RunFolder
from ecgdl.runs.stress import Stress
from ecgdl.runs.study_plans import plan_all
from ecgdl.runs.tracking import WandB
from ecgdl.runs.tuning.space import Tuning, check_applies
from ecgdl.transforms import Transform


@dataclass(eq=False)
class Experiment:
    """Cut a dataset into segments labelled for a task; then, in each fold, fit a classifier and score it.

    Each part may also be given as in a config, such as `transform="beats0.72s"`.

    Attributes:
        dataset: The records.
        task: A `Task`, a bundled task's name, a task file, or "labels" for a class for each of the dataset's labels.
        transform: How records are cut into segments.
        classifier: The model to fit: a `Classifier`, a PyTorch module or a scikit-learn estimator.
            The argument may also be called `model`, as in a config.
        evaluation: How the segments are split into folds. By default `inter-patient`; or `holdout`, if the dataset's
            files state a split of their own.
        training: The recipe of a network.
        engine: How a network is computed.
        preprocess: Steps applied to whole records before they are resampled and cut.
        seed: Decides the first weights, dropout and the order of batches; and the folds, unless the scheme has a seed.
        score_train: Also store predictions for the training segments.
        out: The run folder.
        tune: Settings to choose inside each fold, on its validation patients. For each, such as
            "training.learning_rate" or "model.filters", a list of values or a mapping of `low`, `high` and `log`.
            A range needs "trials" too.
        train_share: Train on this share of each fold's training patients. None is all.
        stress: Score each fold's model again with recorded noise added to its test records. A mapping of `noise`
            ("bw", "em", "ma" or a list), `snr_db` (a list of levels) and perhaps `timing`.
        external: Other datasets that each fold's model is also scored on, without the patients whom it has seen. Each
            is a dataset, or a mapping of `dataset`, `label` and `different_people`.
        thresholds: What each class's threshold must reach on the validation patients: {"sensitivity": 0.9} or
            {"specificity": 0.9}. By default the best F1. Neither this nor `external` changes the experiment's hash.
        subgroups: Columns of the dataset's table by which the report divides the scores, besides sex, age and source.
            Or a mapping of `columns`, `table` and `bands`. It does not change the experiment's hash.
        metric: What the report's intervals, tests and bold type use: "macro_f1", the default, "macro_auc",
            "capped_f1" or "cinc2017_score".
        reference: Stored baselines to show beside it: True for those of ecgdl, the path of a run folder or of a
            folder of stored rows, or a list of those. Neither this nor `metric` changes the experiment's hash.
    """

    dataset: Dataset
    task: Task | str | Path | Mapping[str, Any]
    transform: Transform
    classifier: Classifier = None  # type: ignore[assignment]
    evaluation: Scheme = None  # type: ignore[assignment]
    training: Training = field(default_factory=Training)
    _: KW_ONLY
    preprocess: Sequence[Step] = ()
    seed: int = 0
    engine: Engine = field(default_factory=Engine)
    score_train: bool = False
    out: Path | str = "results"
    tune: Any = None
    train_share: float | None = None
    stress: Any = None
    external: Any = None
    thresholds: Any = None
    subgroups: Any = None
    metric: str | None = None
    reference: Reference = None
    model: InitVar[Classifier | None] = None

    def __post_init__(self, model: Classifier | None) -> None:
        if (self.classifier is None) == (model is None):
            raise InputError("An experiment needs either `classifier` or `model`, which is the same by another name.")
        self.classifier = self.classifier if model is None else model
        self.dataset = registry.build("dataset", self.dataset)
        self.task = registry.build_task(self.task, self.dataset)
        self.transform = registry.build("transform", self.transform)
        self.classifier = registry.build("model", self.classifier)
        if self.evaluation is None:
            self.evaluation = Holdout() if self.dataset.stated_split() else InterPatientCV()
        self.evaluation = registry.build("evaluation", self.evaluation)
        self.training = registry.build_training(self.training)
        self.engine = registry.build_settings(Engine, self.engine, "engine")
        is_one_step = isinstance(self.preprocess, str | Mapping | Step)
        steps = [self.preprocess] if is_one_step else self.preprocess
        self.preprocess = tuple(registry.build("preprocess", step) for step in steps)
        if (own_steps := getattr(self.classifier, "_ecgdl_preprocess", None)) is not None:
            self.preprocess = tuple(own_steps)  # an encoder must get what it was trained on
        checks.whole_number("seed", self.seed, 0, 2**32 - 1)
        if self.train_share is not None:
            checks.number("train_share", self.train_share, 1e-6, 1)
            self.train_share = None if self.train_share == 1 else float(self.train_share)  # so that it has one hash
        self._tuning()
        self._stress()
        self.external = self._external()
        self.thresholds = checked_goal(self.thresholds)
        self._subgroups()
        if self.metric is not None:
            self.metric = checked_metric("metric", self.metric)
        folders_of(self.reference)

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

    def plan(self) -> Plan:
        """Load, cut and split the data, and refuse what is impossible. Nothing is trained."""
        return plan_of(self)

    def run(self, out: Path | str | None = None, **options: Any) -> Scores:
        """Train the folds that `out` lacks, and write its tables and report. `Study.run` lists the options."""
        if out is not None:
            self.out = out
        result = run_experiments([self], self.names["dataset"], RunFolder(self.out), **options)
        for name, cause in result.failures.items():
            raise EcgdlError(f"{cause} The details are in {result.folder / 'experiments' / name / 'error.txt'}.")
        return result.scores()[0]

    def evaluate(self, out: Path | str | None = None) -> Scores:
        """The scores of the stored predictions, for the settings and the data as they are now."""
        folder = RunFolder(self.out if out is None else out)
        name = name_in(folder, self.plan())
        manifest = folder.manifest(name)
        if manifest is None or manifest.get("thresholds") != checked_goal(self.thresholds):
            raise InputError(
                f"{folder.path} holds no run of this experiment with these settings and data. Call run() first. "
                "ecgdl.report.Results opens whatever the folder does hold."
            )
        return Scores.of(folder.experiment(name))

    def _built_task(self) -> Task | OwnLabels:
        # A script may have set `task` to a name since the constructor ran.
        return registry.build_task(self.task, self.dataset)

    def _stress(self) -> Stress | None:
        return registry.build_stress(self.stress)

    def _external(self) -> list[External]:
        return build_external(self.external)

    def _subgroups(self) -> Subgroups:
        return Subgroups.of(self.subgroups)

    def _tuning(self) -> Tuning | None:
        tuning = registry.build_tuning(self.tune)
        if tuning:
            check_applies(tuning, [self.classifier])
        return tuning.for_classifier(self.classifier) if tuning else None


@dataclass(frozen=True)
class StudyResult:
    """What `Study.run` did.

    Attributes:
        experiments: The names of the experiments' folders, in order.
        failures: The cause for each that failed, by that name.
        table: The scores and the cautions as text.
    """

    folder: Path
    experiments: Sequence[str]
    failures: Mapping[str, str]
    table: str

    def scores(self) -> list[Scores]:
        """The scores of each experiment."""
        folder = RunFolder(self.folder)
        return [Scores.of(folder.experiment(name)) for name in self.experiments]

    def _repr_html_(self) -> str:
        return study_html(self.folder, self.failures, self.table)


def common_metric(experiments: Sequence[Experiment], given: str | None = None) -> str:
    """The one metric of a study: `given`, or else that which its experiments name."""
    named = [given] if given is not None else [each.metric for each in experiments if each.metric is not None]
    metrics = {checked_metric("metric", metric) for metric in named}
    if len(metrics) > 1:
        raise InputError(
            f"A study has one metric, but this names {' and '.join(sorted(metrics))}. Keep one, or split it."
        )
    return metrics.pop() if metrics else DEFAULT_METRIC


def _parts(experiments: Sequence[Experiment]) -> list[Any]:
    """Each object of theirs that may hold code of the user's, once."""
    parts = []
    for each in experiments:
        parts += [each.classifier, each.transform, each.evaluation, each.training, *each.preprocess, *each.datasets]
        parts += [external.dataset for external in each._external()]
    return list({id(part): part for part in parts}.values())


def run_experiments(
    experiments: Sequence[Experiment],
    name: str,
    folder: RunFolder,
    tracking: WandB | None = None,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    report: bool = True,
    metric: str | None = None,
    reference: Reference = None,
    source: Source | None = None,
) -> StudyResult:
    """Take experiments from their records to their report. `Study` and `Study.run` describe the options."""
    metric = common_metric(experiments, metric)
    sources = open_sources(experiments, reference, folder.path)
    with closing(choose_executor(jobs, cluster)) as executor:
        # Load, cut and split. Every experiment is checked before any of them trains.
        plans = plan_all(experiments)

        with folder.writing():
            # Fit, predict and store, for each fold that the folder does not hold yet.
            stored = register_with_members(plans, folder, name, executor, metric)
            (source or Source.of_script(_parts(experiments))).write(folder.path)
            manifests = [experiment.manifest for experiment in stored]
            attach(folder.path, stored, find_rows(plans, manifests, sources, metric))
            write_tables = partial(write_report, folder.path, figures=False)
            failures = train_with_members(plans, stored, executor, write_tables, tracking)
            executor.close()

            # Score the stored predictions.
            table = write_report(folder.path, figures=report)
    return StudyResult(folder.path, [plan.name for plan in plans], failures, table)
