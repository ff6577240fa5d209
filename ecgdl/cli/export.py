"""ecgdl export"""

from pathlib import Path
from typing import Annotated

import typer

from ecgdl._support.progress import progress_bar
from ecgdl.cli import console


def command(
    out: Annotated[Path, typer.Option(metavar="FILE.onnx", help="The file to write.")],
    model: Annotated[
        Path | None,
        typer.Argument(
            metavar="MODEL",
            help="A folder from `ecgdl train`, a fold's folder in a run, or ecgdl-leadnet. By default, the bundled "
            "one-lead beat model. The Holter model, which `predict` uses by default, cannot be exported.",
        ),
    ] = None,
    code: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:CLASS", help="The network's class, if it is in PyTorch or has layers of yours."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is not this model's export.")
    ] = False,
) -> None:
    """Write a trained network as an ONNX file. Its answers are checked against the network's own."""
    from ecgdl.inference import export

    with progress_bar("Converting the network", None):
        exported = export(model, out, code=code or (), overwrite=overwrite)
    console.out.print(f"Wrote {exported.path}. Its probabilities differ by {exported.difference:.1g} at most.")
    if exported.used_by_predict:
        console.out.print("`ecgdl predict` now runs this model on ONNX Runtime, without Keras.")
