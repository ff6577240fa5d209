"""ecgdl list"""

import inspect
from typing import Any

from ecgdl.cli.console import out, print_columns
from ecgdl.cli.dataset_options import Data


def command(
    data: Data = None,
) -> None:
    """List the names that a config can use, and bundled configs."""
    from ecgdl._support.paths import CONFIGS, data_root, use_data_root
    from ecgdl.config import registry
    from ecgdl.config.reading import bundled_configs
    from ecgdl.datasets import DATASETS
    from ecgdl.labels import bundled_tasks, load_task
    from ecgdl.processing import STEPS

    use_data_root(data)

    def heading(name: str) -> str:
        return (CONFIGS / f"{name}.yaml").read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")

    tasks = [[name, ", ".join(load_task(name).classes)] for name in bundled_tasks()]
    sections = {
        f"Datasets (in {data_root()})": [[name, _status(cls), cls.title] for name, cls in DATASETS.items()],
        "Tasks": [*tasks, ["labels", "a class for each of the dataset's own labels"]],
        "Transforms": [[f"{name}<S>s", _summary(cls)] for name, cls in registry.TRANSFORMS.items()],
        "Preprocessing": [[name, _summary(cls)] for name, cls in STEPS.items()],
        "Models": [[name, _summary(cls)] for name, cls in registry.MODELS.items()],
        "Evaluation schemes": [[name, _summary(cls)] for name, cls in registry.SCHEMES.items()],
        "Configs": [[name, heading(name)] for name in bundled_configs()],
    }
    for title, rows in sections.items():
        out.print(title, style="bold")
        print_columns(rows, indent="  ")
        out.print()


def _summary(cls: type) -> str:
    return " ".join((inspect.getdoc(cls) or "").partition("\n\n")[0].split()).partition(". ")[0].rstrip(".")


def _status(cls: Any) -> str:
    if cls.name == "combined":
        return "of others"
    if cls.synthetic:
        return "built in"
    if not cls.citation:
        return "your files"
    dataset = cls()
    return "present" if dataset.is_present() else f"missing ({dataset.download_size()})"
