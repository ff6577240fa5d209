"""ecgdl report"""

from pathlib import Path
from typing import Annotated

import typer

from ecgdl.cli import console
from ecgdl.errors import InputError


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The folders that `ecgdl run` wrote to.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write one table and one figure of models by benchmarks here.")
    ] = None,
    include_replaced: Annotated[
        bool, typer.Option("--include-replaced", help="Also show the experiments that a later run replaced.")
    ] = False,
    all_figures: Annotated[
        bool, typer.Option("--all-figures", help="Draw every experiment's figures, not only the best ones'.")
    ] = False,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as macro_auc or capped_f1, in place of the run's own.")
    ] = None,
) -> None:
    """Rebuild a run's tables, figures and report.html, or join several runs. It needs only the stored predictions."""
    from ecgdl.report import Benchmarks, write_report
    from ecgdl.runs.storage import RunFolder

    if out is not None:
        if include_replaced or all_figures:
            raise InputError("--include-replaced and --all-figures are for the report of one folder. Leave out --out.")
        benchmarks = Benchmarks(folders, metric=metric)
        benchmarks.write(out)
        console.out.print(str(benchmarks))
        console.err.print(f"The table is in {out / 'tables'}, and the figure in {out / 'figures'}.")
        return
    if len(folders) > 1:
        raise InputError("Several run folders give one table of models by benchmarks. Add --out DIR to say where.")
    run = RunFolder(folders[0])
    run.experiments()  # refuses a wrong folder before the lock would create it
    with run.locked():
        table = write_report(
            run.path, everything=include_replaced, all_figures=all_figures, rebuild=True, metric=metric
        )
    console.out.print(table)
    console.err.print(f"Report: {run.path / 'report.html'}")
