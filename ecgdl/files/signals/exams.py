"""Files that hold many exams, in either format."""

from collections.abc import Sequence
from pathlib import Path

from ecgdl.errors import InputError
from ecgdl.files import hdf5
from ecgdl.files.signals.hdf5 import Exams, ExamSignal
from ecgdl.files.signals.npy import NpyExams, NpySignal, holds_exams


def has_exams(path: Path) -> bool:
    """Whether a file is HDF5, or a NumPy array that cannot be one recording."""
    suffix = path.suffix.lower()
    return suffix in hdf5.SUFFIXES or (suffix in NpySignal.suffixes and holds_exams(path))


def open_exams(path: Path, array: str | None = None, leads: Sequence[str] | None = None) -> Exams:
    """Take a file as exams. `Exams` describes the arguments."""
    return (NpyExams if path.suffix.lower() in NpySignal.suffixes else Exams)(path, array, leads)


def exams_in(path: Path, wanted: Sequence[str | int] = ()) -> list[ExamSignal]:
    """The exams of a file that have these ids, or all of them."""
    if path.suffix.lower() not in (*hdf5.SUFFIXES, *NpySignal.suffixes):
        raise InputError(f"{path} is not an HDF5 or NPY file, so it has no exams to choose from. Leave exam out.")
    exams = open_exams(path)
    positions = dict.fromkeys(map(exams.position, wanted)) or range(len(exams))
    return [exams.exam(position) for position in positions]
