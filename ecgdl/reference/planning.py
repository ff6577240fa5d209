"""From the settings that a manifest or a stored row holds, back to an experiment."""

import json
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ecgdl._support.paths import data_root
from ecgdl.errors import InputError
from ecgdl.experiment import Experiment
from ecgdl.study import Study


def experiment_of(config: str, overrides: Iterable[str] = ()) -> Experiment:
    """The one experiment that the text of a row's config describes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "config.yaml"
        path.write_text(config, encoding="utf-8")
        try:
            experiments = Study.from_config(path, overrides).experiments
        except InputError as error:
            raise InputError(str(error).replace(str(path), "its config")) from error
    if len(experiments) > 1:
        raise InputError(f"With these settings, a row is {len(experiments)} experiments. Give one value for each.")
    return experiments[0]


def data_overrides(manifest: Mapping[str, Any]) -> list[str]:
    """A row keeps only the last part of its dataset's path. That folder is looked for under the data root."""
    name = manifest["settings"]["dataset"].get("path")
    return [f"dataset.path={json.dumps(str(data_root() / name), ensure_ascii=False)}"] if name else []
