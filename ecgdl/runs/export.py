"""Writing an experiment's segments and folds, for a model that is trained outside ecgdl."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgdl._own_code.values import plain
from ecgdl._support.progress import progress_bar
from ecgdl.errors import InputError, some
from ecgdl.files.atomic import atomic_path, json_text
from ecgdl.runs.fold_files import class_names
from ecgdl.runs.outputs import Outputs
from ecgdl.runs.plan import Plan
from ecgdl.runs.study_plans import difference_in_split

FORMAT = 1
_ABOUT = "about.json"
_FILES = ("segments.parquet", "folds.parquet", "signals.npy", _ABOUT)
_VALUES_AT_ONCE = 1 << 24


def the_one_split(plans: Sequence[Plan]) -> Plan:
    """The first plan, if the others have the same segments and folds."""
    if setting := difference_in_split(plans):
        raise InputError(
            f"The config's experiments differ in {setting}, so they have different segments or folds. "
            "Choose one value with --set, as in --set transform=beats0.72s."
        )
    return plans[0]


def check_destination(folder: Path) -> None:
    """Refuse a folder in which a file of the user's would be overwritten."""
    if any(place.is_file() for place in (folder, *folder.parents)):
        raise InputError(f"{folder} is a file, or inside one. Give a folder with --out.")
    about = folder / _ABOUT
    is_ours = about.is_file() and b'"written_by": "ecgdl folds"' in about.read_bytes()
    if not is_ours and (theirs := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(f"{folder} holds {some(theirs)}, which would be overwritten. Give another folder.")


def write_folds(plan: Plan, folder: Path) -> None:
    """Write segments.parquet, folds.parquet, signals.npy and about.json. A segment's id is its row in the array."""
    # First the mark that the folder is ours, and no file of an earlier export beside the new ones.
    outputs = Outputs(folder)
    outputs.write({_ABOUT: json_text(_about(plan))}, remove=_FILES)
    for name, table in (("segments.parquet", _segments(plan)), ("folds.parquet", _folds(plan))):
        with atomic_path(folder / name) as partial:
            table.to_parquet(partial, index=False)
        outputs.record(name)
    with atomic_path(folder / "signals.npy") as partial:
        _write_signals(plan, partial)
    outputs.record("signals.npy")


def _about(plan: Plan) -> dict[str, Any]:
    about = {
        "format": FORMAT,
        "written_by": "ecgdl folds",
        "classes": list(plan.task.classes),
        "multi_label": plan.task.multi_label,
        "folds": plan.audit.folds,
        "fs": plain(plan.fs),
        "leads": list(plan.corpus.leads),
        "standardised": plan.transform.standardise,
        "scored_by_recording": plan.segments.per_recording,
    }
    # One array serves all folds, so it stays in mV where each fold has a scale of its own.
    if scales := [asdict(scale) for fold in plan.folds() if (scale := plan.scale(fold))]:
        about |= {"standardised": False, "scales": scales}
    return about


def _segments(plan: Plan) -> pd.DataFrame:
    segments, recordings = plan.segments, plan.corpus.recordings
    return pd.DataFrame(
        {
            "id": np.arange(len(segments)),
            "record": np.array([recording.name for recording in recordings], object)[segments.record],
            "patient": np.array([str(recording.patient) for recording in recordings], object)[segments.record],
            "start_s": segments.start_s.round(6),
            "label": np.asarray(class_names(segments.targets, segments.classes, segments.label), object),
        }
    )


def _folds(plan: Plan) -> pd.DataFrame:
    segments, tables = plan.segments, []
    for index, fold in enumerate(plan.folds()):
        for split, ids in fold.parts().items():
            # As for ecgdl's own models: a missed beat is put to none, and a false one is answered but not fitted.
            is_used = ~segments.missed[ids] & ((segments.label[ids] >= 0) | (split != "train"))
            tables.append(pd.DataFrame({"id": ids[is_used], "fold": index, "split": split}))
    return pd.concat(tables, ignore_index=True)


def _write_signals(plan: Plan, path: Path) -> None:
    """In parts, since all segments together can be many times the size of the memory."""
    shape = (len(plan.segments), plan.samples, len(plan.corpus.leads))
    at_once = max(_VALUES_AT_ONCE // (shape[1] * shape[2]), 1)
    with open(path, "wb") as file, progress_bar("Writing signals", shape[0]) as advance:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
        for first in range(0, shape[0], at_once):
            ids = np.arange(first, min(first + at_once, shape[0]))
            file.write(np.ascontiguousarray(plan.part(ids).examples.inputs.batch(slice(None)), "<f4").data)
            advance(len(ids))
