"""cohort.parquet: who is in an experiment's data, a row for each record. docs/run-folder.md describes its columns.

No hash covers it, and every run renews it. So other subgroups train nothing.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ecgdl.datasets.subgroups import Subgroups
from ecgdl.errors import InputError
from ecgdl.files.atomic import write_atomic
from ecgdl.runs.fold_files import parquet
from ecgdl.runs.storage import StoredExperiment
from ecgdl.transforms import Segments

COHORT_FILE = "cohort.parquet"
OWN = ""  # the `dataset` of the experiment's own records, where an external set has its name
GROUP, COUNT = "group_", "n_"  # how the columns of a grouping and of a class begin
_NO_ITEM = "no item of the task"


def cohort_of(segments: Segments, subgroups: Subgroups) -> pd.DataFrame:
    """The rows of an experiment's own records, and of those that were left out."""
    corpus = segments.corpus
    frame = _people(segments, subgroups, np.arange(len(segments)))
    # A user's table is about the dataset that is tested, which is the last.
    tested = [index for index, item in enumerate(corpus.recordings) if item.source == len(corpus.datasets) - 1]
    names = [corpus.recordings[index].name for index in tested]
    if len(corpus.datasets) > 1:
        names = [name.partition("/")[2] for name in names]
    for column, groups in subgroups.read(corpus.datasets[-1], names).items():
        frame[GROUP + column] = pd.Series(groups, index=tested, dtype=object)
    is_empty = frame["items"] == 0
    return _with_left_out(frame[~is_empty], dict.fromkeys(frame["record"][is_empty], _NO_ITEM) | dict(corpus.left_out))


def external_cohort_of(
    segments: Segments, subgroups: Subgroups, indices: np.ndarray, left_out: Mapping[str, str]
) -> pd.DataFrame:
    """The rows of an external set: the records of the segments `indices`, and those left out with their reasons."""
    frame = _people(segments, subgroups, indices)
    return _with_left_out(frame[(frame["items"] > 0) & ~frame["record"].isin(left_out)], left_out)


def write_cohort(stored: StoredExperiment, frames: Mapping[str, pd.DataFrame]) -> None:
    """Store the rows of `OWN` and of each external set. The caller holds the lock."""
    whole = pd.concat([frame.assign(dataset=name) for name, frame in frames.items()], ignore_index=True)
    path, content = stored.folder / COHORT_FILE, parquet(whole)
    # A file that is written again would make the report out of date.
    if not path.exists() or path.read_bytes() != content:
        write_atomic(path, content)


def read_cohort(stored: StoredExperiment) -> pd.DataFrame | None:
    """None for a stored row, and for an experiment that was last run by release 0.3.0 or earlier."""
    path = stored.folder / COHORT_FILE
    try:
        return pd.read_parquet(path) if path.exists() else None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Run the study again, which trains nothing.") from error


def _people(segments: Segments, subgroups: Subgroups, indices: np.ndarray) -> pd.DataFrame:
    """A row for each recording of the corpus, with its items among the segments `indices`."""
    recordings = segments.corpus.recordings
    if segments.per_recording:
        indices = indices[np.unique(segments.record[indices], return_index=True)[1]]  # the first window of each
    record, targets = segments.record[indices], segments.targets[indices]
    ages = [float(item.metadata.get("age", np.nan)) for item in recordings]
    columns = {
        "record": [item.name for item in recordings],
        "patient": [str(item.patient) for item in recordings],
        "age": ages,
        f"{GROUP}sex": [_text(item.metadata.get("sex")) for item in recordings],
        f"{GROUP}age": [None if np.isnan(age) else subgroups.band_of("age", age) for age in ages],
        f"{GROUP}source": [_text(item.metadata.get("source")) for item in recordings],
        "items": np.bincount(record, minlength=len(recordings)),
    }
    for name, has_class in zip(segments.classes, targets.T, strict=True):
        columns[COUNT + name] = np.bincount(record[has_class], minlength=len(recordings))
    return pd.DataFrame(columns)


def _with_left_out(used: pd.DataFrame, reasons: Mapping[str, str]) -> pd.DataFrame:
    unused = pd.DataFrame({"record": list(reasons), "left_out": list(reasons.values())})
    return pd.concat([used.assign(left_out=""), *([unused] if reasons else [])], ignore_index=True)


def _text(value: object) -> str | None:
    return None if value is None else str(value)
