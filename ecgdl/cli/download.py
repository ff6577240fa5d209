"""ecgdl download"""

import os
from typing import Annotated

import typer

from ecgdl._support.paths import use_data_root
from ecgdl.cli.console import err, out
from ecgdl.cli.dataset_options import Data, Settings, build_dataset
from ecgdl.errors import InputError


def command(
    names: Annotated[list[str], typer.Argument(metavar="DATASET...", help="Such as mitdb. See `ecgdl list`.")],
    data: Data = None,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="Fetch from this server, in place of the publishers'.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Fetch and verify a database. Run again, it fetches only what is missing or damaged."""
    from ecgdl.datasets.nstdb import NoiseRecords

    if mirror is not None:
        os.environ["ECGDL_MIRROR"] = mirror
    use_data_root(data)
    # The noise records hold no ECG, so they are not among the datasets that a config can name.
    datasets = [
        NoiseRecords() if name.lower() == NoiseRecords.name else build_dataset(name, data, settings) for name in names
    ]
    for dataset in datasets:
        if dataset.download_size() is None:
            raise InputError(f"The dataset '{dataset.name}' has nothing to download.")
    for dataset in datasets:
        err.print(f"{dataset.title or dataset.name}: {dataset.download_size()}, into {dataset.folder}")
        dataset.download()
        out.print(f"{dataset.name}: {len(dataset.records()):,} records in {dataset.folder}")
        if dataset.citation:
            out.print(f"Licence: {dataset.licence}\nCite: {dataset.citation}")
