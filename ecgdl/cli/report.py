"""ecgdl report"""

from pathlib import Path
from typing import Annotated

import typer

from ecgdl.cli.console import err, out


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `ecgdl run` wrote to.")],
    include_replaced: Annotated[
        bool, typer.Option("--include-replaced", help="Also show the experiments that a later run replaced.")
    ] = False,
    all_figures: Annotated[
        bool, typer.Option("--all-figures", help="Draw every experiment's figures, not only the best ones'.")
    ] = False,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="macro_f1 or macro_auc, in place of the run's own.")
    ] = None,
) -> None:
    """Rebuild a run's tables, figures and report.html. It needs only the stored predictions."""
    from ecgdl.report import write_report
    from ecgdl.runs.storage import RunFolder

    run = RunFolder(folder)
    run.experiments()  # refuses a wrong folder before the lock would create it
    with run.locked():
        table = write_report(
            run.path, everything=include_replaced, all_figures=all_figures, rebuild=True, metric=metric
        )
    out.print(table)
    err.print(f"Report: {run.path / 'report.html'}")
