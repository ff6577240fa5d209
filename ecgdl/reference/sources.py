"""Where stored rows come from: the package, a folder of rows, or a run folder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgdl.errors import InputError
from ecgdl.reference.making import why_not_storable
from ecgdl.reference.row import RECORD, read_manifest
from ecgdl.runs.storage import RunFolder, StoredExperiment

BUNDLED = Path(__file__).parent / "bundled"

Reference = bool | str | os.PathLike[str] | Sequence[bool | str | os.PathLike[str]] | None


@dataclass(frozen=True, eq=False)
class Offer:
    """One result of a source, of which only the manifest has been read.

    Attributes:
        experiment: The experiment of a run folder, which is yet to be made into a row. None for a stored row.
    """

    folder: Path
    manifest: Mapping[str, Any]
    experiment: StoredExperiment | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """What one value of `reference` stands for.

    Attributes:
        passed_over: A sentence for each experiment of a run folder that cannot serve.
    """

    folder: Path
    offers: Sequence[Offer]
    passed_over: Sequence[str] = ()

    @property
    def is_bundled(self) -> bool:
        return self.folder == BUNDLED

    @property
    def title(self) -> str:
        """Its name in a sentence, which must not show where it lies."""
        return "ecgdl" if self.is_bundled else f"the reference {self.folder.resolve().name}"


def folders_of(reference: Reference) -> list[Path]:
    """The folders that `reference` names: True, a path, or a list of those."""
    values = reference if isinstance(reference, list | tuple) else [reference]
    folders = []
    for value in values:
        if value is True:
            folders.append(BUNDLED)
        elif isinstance(value, str | os.PathLike) and str(value).strip():
            folders.append(Path(value).expanduser())
        elif value is not None and value is not False:
            raise InputError(f"reference must be true, the path of a folder, or a list of those, but is {value!r}.")
    return list(dict.fromkeys(folders))


def open_sources(experiments: Sequence[Any], shared: Reference, out: Path | None = None) -> dict[Any, list[Source]]:
    """The sources of each experiment: those of its own `reference`, and the study's. Each folder is read once.

    Args:
        out: The run folder that the study writes to.
    """
    opened: dict[Path, Source] = {}
    sources = {}
    for experiment in experiments:
        folders = list(dict.fromkeys([*folders_of(experiment.reference), *folders_of(shared)]))
        for folder in folders:
            if out is not None and folder.resolve() == out.resolve():
                raise InputError(
                    f"The reference {folder} is the folder that this run writes to, whose tables show its earlier "
                    "experiments anyway. Remove it from `reference`, or give another folder with --out."
                )
            if folder not in opened:
                opened[folder] = open_source(folder)
        sources[experiment] = [opened[folder] for folder in folders]
    return sources


def open_source(folder: Path) -> Source:
    """Read the manifests of a run folder, of a folder of rows, or of one row."""
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"The reference {folder} {problem}. Give a run folder, a folder of stored rows, or true.")
    if any(folder.glob("experiments/*/manifest.json")):
        return _run_folder(folder)
    rows = row_folders(folder)
    if not rows and folder != BUNDLED:
        raise InputError(
            f"The reference {folder} holds no results. "
            "Give a folder that `ecgdl run` or `ecgdl reference store` wrote to."
        )
    return Source(folder, [Offer(row, read_manifest(row)) for row in rows])


def row_folders(folder: Path) -> list[Path]:
    """The rows in a folder and in its subfolders, by name. Hidden ones are left by a writer that was killed."""
    found = []
    for path in folder.rglob(RECORD):
        if not any(part.startswith(".") for part in path.relative_to(folder).parts):
            found.append(path.parent)
    return sorted(found)


def _run_folder(folder: Path) -> Source:
    offers, passed_over = [], []
    for stored in RunFolder(folder).experiments():
        if reason := why_not_storable(stored):
            passed_over.append(f"{stored.name} is left out: {reason}.")
        else:
            offers.append(Offer(stored.folder, stored.manifest, stored))
    return Source(folder, offers, passed_over)
