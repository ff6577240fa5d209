"""ecgdl train"""

import json
from pathlib import Path
from typing import Annotated

import typer

from ecgdl._support.paths import use_data_root
from ecgdl.cli import console
from ecgdl.cli.dataset_options import Data
from ecgdl.errors import InputError, plural


def command(
    config: Annotated[str, typer.Argument(help="A YAML file, or a bundled config, with one experiment.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The folder to save the model in.")],
    data: Data = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as model=cnn. Repeatable."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a model that was edited, or came from other data or settings.")
    ] = False,
) -> None:
    """Train a model to keep, for `predict`. It fits one experiment on all its patients."""
    from ecgdl.inference import train
    from ecgdl.inference.saved import CARD_FILE
    from ecgdl.study import Study

    use_data_root(data)
    experiments = Study.from_config(config, overrides or ()).experiments
    if len(experiments) > 1:
        names = [{**experiment.names, "seed": str(experiment.seed)} for experiment in experiments]
        varying = [axis for axis in names[0] if len({row[axis] for row in names}) > 1]
        example = " ".join(f"--set {axis}={names[-1][axis]}" for axis in varying)
        fix = f"Choose one, as with: {example}" if varying else "Keep one value of each list."
        raise InputError(f"{config} has {len(experiments):,} experiments, and train fits one. {fix}")
    folder = train(experiments[0], out, overwrite=overwrite)
    about = json.loads((folder / CARD_FILE).read_bytes())["about"]
    person = "patient" if about["patients_known"] else "record"
    for split, title in (("train", "Fitted on"), ("val", "Validated on")):
        counts = ", ".join(f"{name} {count:,}" for name, count in about["class_counts"][split].items())
        patients = about["patients"][split]
        console.out.print(f"{title} {patients:,} {plural(person, patients)}: {counts}")
    console.out.print(f"Saved {about['model']} in {folder}. Use it with: ecgdl predict RECORD --model {folder}")
