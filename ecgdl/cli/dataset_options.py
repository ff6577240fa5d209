"""The options by which commands name a dataset, and say where the databases are."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgdl._support.paths import use_data_root
from ecgdl.errors import InputError

if TYPE_CHECKING:
    from ecgdl.datasets import Dataset

Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder that holds the databases.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting of the dataset, as in a config. Repeatable."),
]


def build_dataset(name: str, data: Path | None, settings: list[str] | None, **options: Any) -> "Dataset":
    """The dataset with the `--set` settings, and those of `options` that are not None. `name` may be a mapping."""
    from ecgdl.config import registry
    from ecgdl.datasets import DATASETS
    from ecgdl.files.yaml import parse_yaml

    if name.lower() not in DATASETS and Path(name).exists():
        raise InputError(f"{name} is a path. Name its reader first, as in: table --path {name} (or wfdb, or hdf5)")
    use_data_root(data)
    is_mapping = name.lstrip().startswith("{")
    spec = dict(next(iter(parse_yaml(name, name, Path.cwd())))) if is_mapping else {"name": name}
    spec |= {key: value for key, value in options.items() if value is not None}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or not key:
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as strict=true.")
        value = next(iter(parse_yaml(text, f"--set {setting}", Path.cwd())), None)
        key, dot, inner = key.removeprefix("dataset.").partition(".")
        earlier = spec.get(key)
        spec[key] = {**(earlier if isinstance(earlier, dict) else {}), inner: value} if dot else value
    return registry.build("dataset", spec)
