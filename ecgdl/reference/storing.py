"""Keeping a run's finished experiments as stored rows."""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from ecgdl.errors import InputError, some, unknown, warn
from ecgdl.files.atomic import remove, remove_partials, write_folder
from ecgdl.files.escaping import file_name
from ecgdl.reference.config import config_text
from ecgdl.reference.making import difference_from, row_of, why_not_storable
from ecgdl.reference.planning import experiment_of
from ecgdl.reference.row import ARRAYS, CONFIG, RECORD, StoredRow, read_manifest
from ecgdl.reference.sources import row_folders
from ecgdl.runs.content import content_hashes
from ecgdl.runs.plan import Plan
from ecgdl.runs.storage import RunFolder, StoredExperiment


def store(
    run: Path | str,
    out: Path | str,
    *,
    models: Collection[str] = (),
    auc: bool | None = None,
    replace: bool = False,
    overrides: Iterable[str] = (),
) -> list[Path]:
    """Write a row for each finished experiment of a run folder, and return the rows' folders.

    Args:
        run: What `ecgdl run` wrote to. Its partial and suspect experiments are left out, with a warning.
        out: The folder of rows. It may hold others already.
        models: Store only the models of these names.
        auc: Whether to keep the ranks that intervals and tests of macro AUC need. By default they are kept if the
            run's metric is macro AUC, or if the items are whole recordings, which are few.
        replace: Delete the earlier rows in `out` that have the same names and seed as a new one.
        overrides: For a run folder whose manifests hold no hashes, the data is read again. These `KEY=VALUE` then
            change the settings that it is found by, such as "dataset.path=/data/mitdb".
    """
    folder, out = RunFolder(run), Path(out).expanduser()
    _check_destination(out)
    hashes = _Hashes(overrides)
    rows = []
    for stored in _chosen(folder, models):
        is_cheap_or_wanted = stored.manifest["unit"] == "recording" or folder.metric == "macro_auc"
        rows.append(row_of(stored, hashes.of(stored), is_cheap_or_wanted if auc is None else auc))

    if not replace:
        _refuse_other_configs(rows, out)
    written = [write_row(row, out) for row in rows]
    slots = [_slot(row.manifest) for row in rows]
    earlier = [path for path in row_folders(out) if path not in written and _slot(read_manifest(path)) in slots]
    if replace:
        for path in earlier:
            delete_row(path)
    elif earlier:
        warn(
            f"{out} also holds rows of the same names with other settings, which are kept and shown too: "
            f"{some([path.name for path in earlier], 3)}. --replace deletes them."
        )
    return written


def write_row(row: StoredRow, out: Path) -> Path:
    """Write a row into a folder of rows, over an earlier one of the same experiment."""
    folder, files = _folder_of(row, out), row.files()
    delete_row(folder)
    if folder.exists():
        raise InputError(f"{folder} holds files that are no part of a stored row. Move them away, and store it again.")
    remove_partials(out)
    write_folder(folder, files)
    return folder


def delete_row(folder: Path) -> None:
    """Delete a row's files, and its folder unless that holds others."""
    for name in (RECORD, ARRAYS, CONFIG):
        (folder / name).unlink(missing_ok=True)
    if folder.is_dir() and not any(folder.iterdir()):
        remove(folder)


def _folder_of(row: StoredRow, out: Path) -> Path:
    # In parts, since a whole name is longer than `file_name` allows.
    return out / "_".join(map(file_name, row.name.split("_")))


def _refuse_other_configs(rows: Iterable[StoredRow], out: Path) -> None:
    """A row's config is the one file of it that a user may have edited."""
    for row in rows:
        path = _folder_of(row, out) / CONFIG
        if path.is_file() and path.read_bytes() != row.config.encode():
            raise InputError(f"{path} would be overwritten, and may hold your edits. Move it away, or add --replace.")


class _Hashes:
    """The content hashes of a run's experiments. Where a manifest has none, the data is planned again, once."""

    def __init__(self, overrides: Iterable[str]) -> None:
        self._overrides = list(overrides)
        self._plans: dict[str, Plan] = {}

    def of(self, stored: StoredExperiment) -> Mapping[str, str]:
        if "hashes" in stored.manifest:
            return stored.manifest["hashes"]
        fix = (
            "Give the place of its data with --data or --set dataset.path=DIR. "
            "Or run its study again with this ecgdl, which adds the hashes and trains only what has changed."
        )
        try:
            plan = self._plan(stored.manifest)
        except InputError as error:
            raise InputError(
                f"{stored.name} has no hashes of its data, which cannot be read again: {error} {fix}"
            ) from error
        if part := difference_from(stored, plan):
            records, at_hand = stored.manifest["data"]["records"], len(set(plan.segments.record.tolist()))
            raise InputError(
                f"The {part} of {stored.name} ({records:,} records) are not those that its settings give now "
                f"({at_hand:,} records). {fix}"
            )
        return content_hashes(plan)

    def _plan(self, manifest: Mapping[str, Any]) -> Plan:
        # The hashes do not depend on the model, so one that needs nothing stands in.
        kept = ("dataset", "task", "transform", "evaluation", "seed", "train_share")
        settings = {key: value for key, value in manifest["settings"].items() if key in kept}
        key = json.dumps(settings)
        if key not in self._plans:
            config = config_text({"settings": {**settings, "model": {"name": "majority"}, "training": {}}})
            self._plans[key] = experiment_of(config, [*_path_as_given(settings), *self._overrides]).plan()
        return self._plans[key]


def _path_as_given(settings: Mapping[str, Any]) -> list[str]:
    """In an override, a relative path is relative to where the command runs."""
    path = settings["dataset"].get("path")
    return [f"dataset.path={json.dumps(path, ensure_ascii=False)}"] if path else []


def _chosen(folder: RunFolder, models: Collection[str]) -> list[StoredExperiment]:
    experiments = folder.experiments()
    known = [stored.manifest["names"]["model"] for stored in experiments]
    wanted = [models] if isinstance(models, str) else models
    for model in wanted:
        if model not in known:
            raise InputError(unknown(f"model of {folder.path}", model, known))
    chosen = []
    for stored, model in zip(experiments, known, strict=True):
        if wanted and model not in wanted:
            continue
        if reason := why_not_storable(stored):
            warn(f"{stored.name} is not stored: {reason}.")
        else:
            chosen.append(stored)
    if not chosen:
        raise InputError(f"{folder.path} has no finished experiment to store. Run its study to the end first.")
    return chosen


def _check_destination(out: Path) -> None:
    if any(place.is_file() for place in (out, *out.parents)):
        raise InputError(f"{out} is a file, or inside one. Give a folder with --out.")
    if any(out.glob("experiments/*/manifest.json")):
        raise InputError(f"{out} is a run folder. Give the rows a folder of their own with --out.")


def _slot(manifest: Mapping[str, Any]) -> tuple[Any, ...]:
    return manifest["names"], manifest["settings"]["seed"], manifest["settings"].get("train_share")
