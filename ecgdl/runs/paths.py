"""Paths as a run folder stores them: relative to it, and without the folders that tell whose machine it was."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ecgdl._support.paths import data_root, without_paths

_RELATIVE = ("../", "./")
_DATA_IN_WORDS = ("datasets", "left_out", "read_as")


def portable(path: Path, run: Path) -> str:
    """A path as seen from a run folder. One in another part of the disk is written as if it lay beside that folder."""
    path, run, root = (Path(os.path.abspath(each)) for each in (path, run, data_root()))
    shared = next((parent for parent in (run, *run.parents) if path.is_relative_to(parent)), None)
    if shared == run:
        return f"./{path.relative_to(run).as_posix()}"
    if shared and shared.name and shared not in Path.home().parents:
        return Path(os.path.relpath(path, run)).as_posix()
    return f"../{path.relative_to(root).as_posix() if root in path.parents else path.name}"


def located(stored: str, folder: Path) -> Path:
    """Where a `portable` path leads from a folder. If nothing is there, its last parts under the data root."""
    names = [part for part in Path(stored).parts if part != ".."]
    places = [folder / stored, *(data_root().joinpath(*names[first:]) for first in range(len(names)))]
    return Path(os.path.abspath(next((place for place in places if place.exists()), places[0])))


def as_stored(manifest: Mapping[str, Any], run: Path) -> dict[str, Any]:
    """A manifest with no absolute path."""

    def shortened(key: str, text: str) -> str:
        is_path = key.rpartition(".")[2] == "path" or os.path.isabs(text) or text.startswith(_RELATIVE)
        return portable(Path(text), run) if is_path and os.path.exists(text) else without_paths(text)

    stored = _with_settings(manifest, shortened)
    in_words = {key: without_paths(value) for key, value in stored["data"].items() if key in _DATA_IN_WORDS}
    return {**stored, "notes": without_paths(stored["notes"]), "data": {**stored["data"], **in_words}}


def as_read(manifest: Mapping[str, Any], run: Path) -> dict[str, Any]:
    """A manifest whose settings point to where their files are now."""
    return _with_settings(manifest, lambda _, text: str(located(text, run)) if text.startswith(_RELATIVE) else text)


def _with_settings(manifest: Mapping[str, Any], change: Callable[[str, str], str]) -> dict[str, Any]:
    """With each text among its settings changed. `change` also takes the setting's name."""

    def changed(key: str, value: Any) -> Any:
        if key in ("task", "label_map", "classes"):  # a user's own words, whatever they look like
            return value
        if isinstance(value, Mapping):
            return {name: changed(name, item) for name, item in value.items()}
        if isinstance(value, list):
            return [changed(key, item) for item in value]
        return change(key, value) if isinstance(value, str) and key != "name" else value

    return {key: changed(key, value) if key in ("settings", "external") else value for key, value in manifest.items()}
