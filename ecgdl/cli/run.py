"""ecgdl run"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgdl._support.resources import use_data_root
from ecgdl.cli import console
from ecgdl.errors import EcgdlError, InputError

if TYPE_CHECKING:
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
        bool, typer.Option("--dry-run", help="List the experiments and missing data, and try each network.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Draw the figures and report.html as well as the tables.")] = True,
) -> None:
    """Train, score and report a study. Run again, it does only what is missing."""
    from ecgdl.study import Study

    use_data_root(data)
    study = Study.from_config(config, overrides or ())
    if dry_run:
        _dry_run(study, jobs)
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


def _dry_run(study: "Study", jobs: int | None) -> None:
    from ecgdl.runs.dry_run import dry_run

    checked = dry_run(study.experiments, jobs)
    rows = [["dataset", "task", "transform", "model", "evaluation", "seed", "parameters", "status"]]
    for row in checked:
        names = dict(row.experiment.names)
        if row.variant:
            names["model"] += f" ({row.variant})"
        parameters = "" if row.parameters is None else f"{row.parameters:,}"
        rows.append([*names.values(), str(row.experiment.seed), parameters, "fails" if row.failure else row.status])
    console.print_columns(rows)
    console.out.print(f"\n{len(checked)} experiment{'' if len(checked) == 1 else 's'}.")

    missing = {dataset.folder: dataset for row in checked for dataset in row.missing}
    for folder, dataset in missing.items():
        size = dataset.download_size()
        fix = f": `ecgdl download {dataset.name}` fetches {size}" if size else ""
        console.out.print(f"Missing data: {dataset.name}, in {folder}{fix}")
    if any(row.missing and row.parameters for row in checked):
        console.out.print("Where data is missing, networks were built for one lead.")
    failures = [f"{row.experiment.classifier.name} fails. {row.failure}" for row in checked if row.failure]
    if failures:
        raise InputError("\n".join(dict.fromkeys(failures)))
