"""A grid of experiments that is checked, run and reported together."""

import errno
import inspect
import itertools
import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgdl import limits, registry
from ecgdl.errors import EcgdlError, InputError, some, unknown, warn
from ecgdl.experiment import Experiment
from ecgdl.files.names import file_name
from ecgdl.models import Chance, Engine, Majority
from ecgdl.plan import Plan, Shared
from ecgdl.runs.executors import Executor, choose_executor
from ecgdl.runs.manifest import description_of, manifest_of
from ecgdl.runs.scheduler import Scheduler, Work
from ecgdl.runs.storage import RunFolder, StoredExperiment, StoredFold

if TYPE_CHECKING:
    from ecgdl.report import Scores

_TABLES_EVERY_S = 20


@dataclass(frozen=True)
class StudyResult:
    """What `Study.run` did.

    Attributes:
        experiments: The names of the experiments' folders, in order.
        failures: The cause for each that failed, by that name.
        table: The macro-F1 table as text.
    """

    folder: Path
    experiments: Sequence[str]
    failures: Mapping[str, str]
    table: str

    def scores(self) -> list["Scores"]:
        """The scores of each experiment."""
        from ecgdl.report import Scores

        return [Scores.of(StoredExperiment.open(self.folder / "experiments" / name)) for name in self.experiments]


@dataclass(eq=False)
class Study:
    """Experiments that share a run folder.

    Attributes:
        tracking: "wandb" or an `ecgdl.runs.tracking.WandB`, to log each fold there too.
    """

    experiments: Sequence[Experiment]
    name: str = "study"
    tracking: Any = None

    @classmethod
    def from_config(cls, config: Path | str, overrides: Iterable[str] = ()) -> "Study":
        """Read a YAML file or a bundled config. An override is `KEY=VALUE`, such as "training.epochs=5"."""
        from ecgdl.config import load_study

        return load_study(config, overrides)

    @classmethod
    def grid(cls, name: str = "study", **parts: Any) -> "Study":
        """Every combination of the arguments of `Experiment`, in which a list is an axis.

        `model` may stand for `classifier`. A list of `preprocess` steps is one value, so its axis is a list of lists.
        """
        _check_arguments(parts)
        axes = {key: value if _is_axis(key, value) else [value] for key, value in parts.items()}
        size = math.prod(map(len, axes.values()))
        if not size:
            raise InputError(f"The list of {next(key for key in axes if not axes[key])} is empty. Name at least one.")
        if size > limits.GRID_EXPERIMENTS:
            raise InputError(
                f"The grid has {size:,} experiments, over the limit of {limits.GRID_EXPERIMENTS:,}. Split it."
            )
        # Experiments share a dataset's object, so that it is read once.
        axes["dataset"] = [registry.build("dataset", dataset) for dataset in axes.get("dataset", ())]
        if "evaluation" in axes:
            axes["evaluation"] = [registry.build("evaluation", scheme) for scheme in axes["evaluation"]]
        combinations = itertools.product(*axes.values())
        return cls([Experiment(**dict(zip(axes, values, strict=True))) for values in combinations], name)

    def plan(self) -> list[Plan]:
        """Check every experiment, fetching missing databases first. Equal experiments are kept once."""
        for experiment in self.experiments:
            experiment.check_without_data()
        self.fetch_missing_data()
        shared = Shared()
        plans = {plan.name: plan for plan in (Plan(experiment, shared) for experiment in self.experiments)}
        given = {note for plan in plans.values() for note in plan.corpus.notes}
        for note in dict.fromkeys(note for plan in plans.values() for note in plan.notes if note not in given):
            warn(note)
        return list(plans.values())

    def run(
        self,
        out: Path | str | None = None,
        *,
        jobs: int | None = None,
        cluster: str | None = None,
        report: bool = True,
    ) -> StudyResult:
        """Train the folds that are missing, and write the tables. One experiment's failure does not stop the rest.

        Args:
            out: The run folder; by default results/<name>.
            jobs: How many folds run at once; by default what the machine allows. 0 runs them in this process.
            cluster: The address of a Dask scheduler to run them on.
            report: Whether to draw the figures and report.html too.
        """
        from ecgdl.report import write_report

        folder = RunFolder(Path("results") / file_name(self.name) if out is None else out)
        tracking = None if self.tracking is None else registry.build("tracking", self.tracking)
        with closing(choose_executor(jobs, cluster)) as executor:
            plans = self.plan()
            try:
                with folder.locked():
                    failures = self._train(plans, folder, executor, tracking)
                    executor.close()
                    table = write_report(folder.path, figures=report)
            except OSError as error:
                full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
                raise EcgdlError(
                    f"Cannot write to {folder.path}: {error}. Finished folds are kept: "
                    f"{'free some space' if full else 'mend that'}, then run again."
                ) from error
        return StudyResult(folder.path, [plan.name for plan in plans], failures, table)

    def _train(self, plans: Sequence[Plan], folder: RunFolder, executor: Executor, tracking: Any) -> dict[str, str]:
        from ecgdl.report import write_report

        for plan in plans:
            plan.follow_files(folder)
        manifests = [
            {**kept, **description_of(plan)}
            if (kept := folder.manifest(plan.name))
            else manifest_of(plan, executor.machine())
            for plan in plans
        ]
        experiments = folder.register(self.name, manifests)
        for experiment in experiments:
            experiment.set_aside_suspect_folds()
        works = [
            work for each in zip(plans, experiments, _titles(plans), strict=True) if (work := _missing(*each, executor))
        ]
        if not works:
            return {}
        due = 0.0

        def write_tables() -> None:
            nonlocal due
            started = time.monotonic()
            write_report(folder.path, figures=False)
            due = time.monotonic() + max(_TABLES_EVERY_S, 30 * (time.monotonic() - started))

        def stored(experiment: StoredExperiment, fold: StoredFold) -> None:
            if tracking is not None:
                tracking.track(experiment, fold)
            if time.monotonic() > due:
                write_tables()

        # From here on the tables say that the run is partial, however it ends.
        write_tables()
        scheduler = Scheduler(works, executor, stored)
        try:
            scheduler.run()
        except BaseException:
            executor.close()
            with suppress(OSError):
                write_tables()
            raise
        return scheduler.failures

    def fetch_missing_data(self) -> None:
        """Download each public database that the experiments need and the data root lacks."""
        datasets = {id(dataset): dataset for experiment in self.experiments for dataset in experiment.datasets}
        for dataset in datasets.values():
            # A path that the user gave is more likely mistyped than meant to be filled.
            if dataset.path is None and (size := dataset.download_size()) and not dataset.is_present():
                print(f"Downloading {dataset.name} ({size}) to {dataset.folder}", file=sys.stderr, flush=True)
                dataset.download()


def _check_arguments(parts: Mapping[str, Any]) -> None:
    names = list(inspect.signature(Experiment).parameters)
    for key in parts:
        if key not in names:
            raise InputError(unknown("argument of Study.grid", key, names))
    if missing := [key for key in ("dataset", "task", "transform") if key not in parts]:
        raise InputError(f"Study.grid needs {some(missing)}. `ecgdl list` shows the names.")


def _is_axis(key: str, value: Any) -> bool:
    if key == "preprocess":
        return isinstance(value, list) and bool(value) and all(isinstance(item, list | tuple) for item in value)
    return isinstance(value, list | tuple | range)


def _titles(plans: Sequence[Plan]) -> list[str]:
    """For progress lines: the model, and whatever else tells an experiment from the others."""
    rows = [{**plan.experiment.names, "seed": f"seed {plan.experiment.seed}"} for plan in plans]
    varied = {axis for row in rows for axis in row if row[axis] != rows[0][axis]} | {"model"}
    return [" ".join(name for axis, name in row.items() if axis in varied) for row in rows]


def _missing(plan: Plan, stored: StoredExperiment, title: str, executor: Executor) -> Work | None:
    folds = sorted(set(range(plan.audit.folds)) - {fold.index for fold in stored.folds()})
    if not folds:
        return None
    # A resumed experiment keeps the engine that it started with, so that all its folds are computed alike.
    kept = stored.manifest["engine"]
    engine = executor.resolved(Engine(**kept)) if kept else plan.engine(executor.machine())
    weight = 0.001 if isinstance(plan.experiment.classifier, Majority | Chance) else 1
    return Work(stored, title, folds, partial(plan.parcels, set(folds), engine), weight)
