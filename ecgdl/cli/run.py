"""ecgdl run"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgdl.cli import console
from ecgdl.errors import EcgdlError, InputError, warn
from ecgdl.resources import use_data_root

if TYPE_CHECKING:
    from ecgdl.datasets import Dataset
    from ecgdl.study import Study

_INTERRUPTED = 130


def command(
    config: Annotated[str, typer.Argument(help="A YAML file, or the name of a bundled config such as demo.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder. By default results/NAME.")] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder that holds the databases.")] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as training.epochs=5. Repeatable."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Folds at once. By default one a core; 0 runs in this process."),
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and list the experiments, and the data that is missing.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Draw the figures and report.html as well as the tables.")] = True,
) -> None:
    """Train, score and report a study. Run again, it does only what is missing."""
    from ecgdl.study import Study

    use_data_root(data)
    study = Study.from_config(config, overrides or ())
    if dry_run:
        _dry_run(study)
        return
    try:
        result = study.run(out, jobs=jobs, cluster=cluster, report=report)
    except KeyboardInterrupt:
        console.err.print("Stopped. Finished folds are kept: the same command goes on from there.")
        raise typer.Exit(_INTERRUPTED) from None
    console.out.print(result.table)
    console.err.print(f"Results are in {result.folder}" + (f"; open {result.folder / 'report.html'}" * report))
    if result.failures:
        causes = (
            f"\n  {result.folder}/experiments/{name}/error.txt: {cause}" for name, cause in result.failures.items()
        )
        raise EcgdlError(f"{len(result.failures)} of {len(result.experiments)} experiments failed:{''.join(causes)}")


def _dry_run(study: "Study") -> None:
    from ecgdl.plan import Plan, Shared

    shared = Shared()
    missing: dict[Path, Dataset] = {}
    rows = [["dataset", "task", "transform", "model", "evaluation", "seed", "status"]]
    for experiment in study.experiments:
        experiment.check_without_data()
        absent = [dataset for dataset in experiment.datasets if not dataset.is_present()]
        status = "data missing"
        if not absent:
            try:
                plan = Plan(experiment, shared)
                status = f"{len(plan.segments):,} segments, {plan.audit.folds} folds"
                for note in plan.notes:
                    warn(note)
            except InputError as error:
                # Too little of a database is missing data, not a mistake in the config.
                absent = [item for item in experiment.datasets if item.only_records is None and item.absent_records()]
                if not absent:
                    raise
                warn(str(error))
                status = "too few records at hand"
        missing |= {dataset.folder: dataset for dataset in absent}
        rows.append([*experiment.names.values(), str(experiment.seed), status])
    console.print_columns(rows)
    console.out.print(f"\n{len(study.experiments)} experiments.")
    for folder, dataset in missing.items():
        size = dataset.download_size()
        fix = f": `ecgdl download {dataset.name}` fetches {size}" if size else ""
        console.out.print(f"Missing data: {dataset.name}, in {folder}{fix}")
