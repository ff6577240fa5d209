"""What a run folder keeps of its references: a copy of each row, so that its report never depends on the source."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ecgdl.errors import InputError
from ecgdl.files.atomic import json_text, remove, remove_partials, write_atomic, write_folder
from ecgdl.reference.matching import Match
from ecgdl.reference.row import ARRAYS, CONFIG, RECORD, StoredRow, open_row
from ecgdl.runs.outputs import Outputs
from ecgdl.runs.storage import AXES, StoredExperiment

FORMAT = 1
FOLDER = "stored-rows"
_INDEX = "index.json"
_NAME_LENGTH = 16


@dataclass(frozen=True, eq=False)
class Attached:
    """The rows beside some experiments, and the sentences on those that could not be used."""

    rows: Sequence[StoredRow]
    notes: Sequence[str]


def attach(run: Path, experiments: Sequence[StoredExperiment], matches: Sequence[Match | None]) -> None:
    """Give each experiment its rows, in place of those it had. The caller holds the lock.

    Args:
        matches: For each experiment; None if it has no `reference`.
    """
    folder = run / FOLDER
    try:
        before = _read_index(run)
    except InputError:
        (folder / _INDEX).unlink()
        before = {}
    index = {}
    for experiment, match in zip(experiments, matches, strict=True):
        if match is not None:
            index[experiment.name] = {
                "setting": {**_setting_of(experiment), **experiment.manifest["hashes"]},
                "rows": [_copied(row, folder) for row in match.rows],
                "notes": match.notes,
            }
    # Earlier experiments of the same setting get the new rows too, so that no table has two versions of a baseline.
    renewed = list(index.values())
    for name in before.keys() - {experiment.name for experiment in experiments}:
        index[name] = next((new for new in renewed if new["setting"] == before[name]["setting"]), before[name])
    if index == before:
        return
    write_atomic(folder / _INDEX, json_text({"format": FORMAT, "experiments": dict(sorted(index.items()))}))

    remove_partials(folder)
    for name in _copies(before.values()) - _copies(index.values()):
        _discard(run, name)


def attached_to(run: Path, experiments: Collection[str]) -> Attached:
    """The rows beside the experiments of these names. Each has the names of their setting in `shown_as`."""
    index = _read_index(run)
    rows: dict[tuple[Any, ...], StoredRow] = {}
    notes: list[str] = []
    for entry in (index[name] for name in experiments if name in index):
        setting = tuple((axis, entry["setting"][axis]) for axis in AXES if axis != "model")
        for copy in entry["rows"]:
            row = _shown((run / FOLDER / copy).absolute(), setting)
            rows.setdefault((row.name, setting), row)
        notes += entry["notes"]
    return Attached(list(rows.values()), list(dict.fromkeys(notes)))


def state_of_rows(run: Path) -> str:
    """A text that changes when the rows of a run folder do."""
    return json.dumps(_read_index(run), sort_keys=True)


def _setting_of(experiment: StoredExperiment) -> dict[str, str]:
    return {axis: name for axis, name in experiment.manifest["names"].items() if axis != "model"}


def _copies(entries: Collection[Mapping[str, Any]]) -> set[str]:
    return {name for entry in entries for name in entry["rows"]}


def _copied(row: StoredRow, folder: Path) -> str:
    """Write a row under a name that its content gives, and return that."""
    files = row.files()
    name = _name_of(files.values())
    if not _holds(folder / name, files):
        _discard(folder.parent, name)
        write_folder(folder / name, files)
    return name


def _name_of(contents: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()[:_NAME_LENGTH]


def _discard(run: Path, name: str) -> None:
    """Delete a copy of a row. One that is no longer what its name says was edited, and is moved to kept/."""
    copy = run / FOLDER / name
    paths = [copy / file for file in (RECORD, ARRAYS, CONFIG)]
    if set(copy.glob("*")) == set(paths) and _name_of(path.read_bytes() for path in paths) == name:
        remove(copy)
    elif copy.exists():
        Outputs(run).write({}, remove=[f"{FOLDER}/{name}"])


def _holds(folder: Path, files: Mapping[str, bytes]) -> bool:
    return all((folder / name).is_file() and (folder / name).read_bytes() == content for name, content in files.items())


# A study's tables are written again after each fold. A copy's name stands for its content, so it is read once.
@lru_cache(maxsize=256)
def _shown(folder: Path, setting: tuple[tuple[str, str], ...]) -> StoredRow:
    return replace(open_row(folder), shown_as=dict(setting))


def _read_index(run: Path) -> dict[str, Any]:
    path = run / FOLDER / _INDEX
    if not path.exists():
        return {}
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT:
            raise ValueError(f"it has format {content['format']}, and this ecgdl reads format {FORMAT}")
        for entry in content["experiments"].values():
            texts = [*entry["notes"], *(entry["setting"][axis] for axis in AXES if axis != "model")]
            if not all(isinstance(text, str) for text in texts) or not all(name.isalnum() for name in entry["rows"]):
                raise ValueError("it was not written by ecgdl")
        return content["experiments"]
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Run the study again, which writes it anew.") from error
