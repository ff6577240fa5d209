"""ecgdl show"""

from pathlib import Path
from typing import Annotated

import typer

from ecgdl._support.paths import use_data_root
from ecgdl.cli import console
from ecgdl.cli.dataset_options import Data


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `ecgdl run` wrote to.")],
    record: Annotated[str, typer.Argument(metavar="RECORD", help="The name of a record that it scored.")],
    models: Annotated[
        list[str] | None, typer.Option("--model", metavar="NAME", help="A model to show. By default all. Repeatable.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Where the 10 s that are shown start, in a longer record.")
    ] = None,
    for_class: Annotated[
        str | None, typer.Option("--class", metavar="NAME", help="Shade for this class, not for each model's answer.")
    ] = None,
    code: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:CLASS", help="A class of yours that a model or the dataset needs. Repeatable."),
    ] = None,
    data: Data = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The page. By default, in DIR/records.")] = None,
) -> None:
    """Draw a record on ECG paper, with the truth, each model's answer, and where each network looked."""
    from ecgdl.inspection.showing import show

    use_data_root(data)
    page = show(folder, record, out=out, models=models or (), start_s=start, for_class=for_class, code=code or ())
    console.out.print(f"Wrote {page}")
