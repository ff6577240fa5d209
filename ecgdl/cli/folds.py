"""ecgdl folds"""

from pathlib import Path
from typing import Annotated

import typer

from ecgdl._support.paths import use_data_root
from ecgdl.cli import console
from ecgdl.cli.dataset_options import Data


def command(
    config: Annotated[str, typer.Argument(help="A YAML file, or a bundled config. Its models play no part.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    data: Data = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as transform=beats2.4s. Repeatable."),
    ] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="The signals' rate. By default the dataset's.")] = None,
) -> None:
    """Write segments and folds, to train a model outside ecgdl."""
    from ecgdl.runs.export import check_destination, the_one_split, write_folds
    from ecgdl.study import Study

    use_data_root(data)
    folder = out.expanduser()
    check_destination(folder)
    # The config may already name the answers that are yet to be made, so a model that needs nothing stands in.
    stand_in = "model=majority" if fs is None else f"model={{name: majority, fs: {fs}}}"
    plan = the_one_split(Study.from_config(config, [*(overrides or ()), stand_in, "tune="]).plan())
    write_folds(plan, folder)
    classes = ", ".join(f"p_{name}" for name in plan.task.classes)
    console.out.print(
        f"Wrote {len(plan.segments):,} segments at {plan.fs:g} Hz, in {plan.audit.folds} folds, to {folder}."
    )
    console.out.print(f"Put your predictions in a table with the columns id, fold, {classes}.")
    console.out.print("Then add to the config's models: {name: answers, path: answers.csv}")
