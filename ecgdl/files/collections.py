"""Telling a file of many exams or beats from a file of one recording."""

from pathlib import Path

from ecgdl.errors import InputError
from ecgdl.files import beat_rows, hdf5


def collection_kind(path: Path) -> str | None:
    """The name of the dataset that reads a file, if that is "hdf5" or "beat-rows"."""
    if path.suffix.lower() in hdf5.SUFFIXES:
        return "hdf5"
    return "beat-rows" if has_beat_rows(path) else None


def has_beat_rows(path: Path) -> bool:
    """Whether a file is a text table with a beat in each row. Only its first rows are read."""
    if path.suffix.lower() not in beat_rows.SUFFIXES:
        return False
    try:
        return beat_rows.BeatRows(path).is_no_recording()
    except InputError:
        return False


def refuse_beat_rows(path: Path) -> None:
    """For a file that is about to be read as one recording."""
    if has_beat_rows(path):
        raise InputError(
            f"{path} has a beat in each row, and is no recording. It can be trained on, as the dataset beat-rows: "
            f"see `ecgdl inspect {path} --fs HZ`."
        )
