"""A grid of experiments that is checked, run and reported together."""

import inspect
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ecgdl._support import limits
from ecgdl.config import registry
from ecgdl.config.arguments import at
from ecgdl.config.reading import build_external, read_config
from ecgdl.config.source import Source
from ecgdl.errors import InputError, some, unknown
from ecgdl.experiment import Experiment, StudyResult, common_metric, run_experiments
from ecgdl.files.escaping import file_name
from ecgdl.reference.sources import Reference
from ecgdl.runs.plan import Plan
from ecgdl.runs.storage import RunFolder
from ecgdl.runs.study_plans import fetch_missing_data, plan_all
from ecgdl.runs.tuning.space import check_applies


@dataclass(eq=False)
class Study:
    """Experiments that share a run folder.

    Attributes:
        experiments: What is run, in this order.
        name: The name in the report, and of the default run folder.
        tracking: "wandb" or an `ecgdl.runs.tracking.WandB`, to log each fold there too.
        metric: What intervals, tests and bold type use: "macro_f1", "macro_auc", "capped_f1" or "cinc2017_score". By
            default that which the experiments name, or else macro F1.
        reference: Stored baselines for every experiment, besides those of its own `reference`.
    """

    experiments: Sequence[Experiment]
    name: str = "study"
    tracking: Any = None
    metric: str | None = None
    reference: Reference = None
    _source: Source | None = field(default=None, init=False, repr=False)

    @classmethod
    def from_config(cls, config: Path | str, overrides: Iterable[str] = ()) -> "Study":
        """Read a YAML file or a bundled config. An override is `KEY=VALUE`, such as "training.epochs=5"."""
        read = read_config(config, overrides)
        _check_size(str(read.path), [_axes(grid.parts) for grid in read.grids])
        experiments: list[Experiment] = []
        for grid in read.grids:
            with at(grid.place):
                experiments += cls.grid(**grid.parts).experiments
        common_metric(experiments)
        study = cls(experiments, read.name, read.tracking)
        study._source = read.source
        return study

    @classmethod
    def grid(cls, name: str = "study", **parts: Any) -> "Study":
        """Every combination of the arguments of `Experiment`, in which a list is an axis.

        `model` may stand for `classifier`. A list of `preprocess` steps is one value, so its axis is a list of lists.
        `stress`, `external`, `thresholds`, `subgroups`, `metric` and `reference` are never axes.
        """
        _check_arguments(parts)
        axes = _axes(parts)
        for key, values in axes.items():
            if not len(values):
                raise InputError(f"The list of {key} is empty. Name at least one.")
        _check_size("The grid", [axes])
        # Experiments share a dataset's object, so that it is read once. A scheme can hold datasets too.
        for key in ("dataset", "evaluation"):
            if key in axes:
                axes[key] = [registry.build(key, value) for value in axes[key]]
        if "external" in axes:
            axes["external"] = [build_external(parts["external"])]
        tunings = [registry.build_tuning(value) for value in axes.pop("tune", [None])]

        experiments = []
        for values, tuning in itertools.product(itertools.product(*axes.values()), tunings):
            experiment = Experiment(**dict(zip(axes, values, strict=True)))
            # Each model is tuned in the settings that it has.
            experiment.tune = tuning.for_classifier(experiment.classifier) if tuning else None
            experiments.append(experiment)
        for tuning in filter(None, tunings):
            check_applies(tuning, [experiment.classifier for experiment in experiments])
        return cls(experiments, name)

    def plan(self) -> list[Plan]:
        """Check every experiment, fetching missing databases first. Equal experiments are kept once."""
        return plan_all(self.experiments)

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
        if out is None:
            out = Path("results") / file_name(self.name)
        tracking = None if self.tracking is None else registry.build("tracking", self.tracking)
        options: dict[str, Any] = {"jobs": jobs, "cluster": cluster, "report": report}
        options |= {"metric": self.metric, "reference": self.reference, "source": self._source}
        return run_experiments(self.experiments, self.name, RunFolder(out), tracking, **options)

    def fetch_missing_data(self) -> None:
        """Download each public database that the experiments need and the data root lacks."""
        fetch_missing_data(self.experiments)


def _check_arguments(parts: Mapping[str, Any]) -> None:
    names = list(inspect.signature(Experiment).parameters)
    for key in parts:
        if key not in names:
            raise InputError(unknown("argument of Study.grid", key, names))
    if missing := [key for key in ("dataset", "task", "transform") if key not in parts]:
        raise InputError(f"Study.grid needs {some(missing)}. `ecgdl list` shows the names.")


def _is_axis(key: str, value: Any) -> bool:
    if key in ("stress", "external", "thresholds", "subgroups", "metric", "reference"):
        return False
    if key == "preprocess":
        return isinstance(value, list) and bool(value) and all(isinstance(item, list | tuple) for item in value)
    return isinstance(value, list | tuple | range)


def _axes(parts: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    return {key: value if _is_axis(key, value) else [value] for key, value in parts.items()}


def _check_size(called: str, grids: Iterable[Mapping[str, Sequence[Any]]]) -> None:
    size = sum(math.prod(map(len, axes.values())) for axes in grids)
    if size > limits.GRID_EXPERIMENTS:
        raise InputError(f"{called} has {size:,} experiments, over the limit of {limits.GRID_EXPERIMENTS:,}. Split it.")
