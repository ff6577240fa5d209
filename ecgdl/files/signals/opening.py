"""Opening a signal file of any format, with its rate and units settled."""

import math
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals import READERS
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.units import check_looks_like_mv, check_units


def locate(path: Path) -> Path:
    """The file that `path` stands for. It may lack its suffix, and a WFDB record is named by its header."""
    if path.suffix.lower() in (".dat", ".mat", ".atr"):
        header = path.with_suffix(".hea")
        return header if header.is_file() or path.suffix.lower() != ".mat" else path
    if path.is_file() and path.suffix.lower() not in READERS and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")  # another annotator's file, as a wildcard finds them
    if path.is_file() or not path.name:
        return path
    found = [file for suffix in READERS if (file := path.with_name(path.name + suffix)).is_file()]
    if len(found) > 1 and found[0].suffix != ".hea":
        raise InputError(f"{path} could be {found[0].name} or {found[1].name}. Give its suffix.")
    return found[0] if found else path


def open_signal(path: Path | str, fs: float | None = None, units: str | None = None) -> SignalFile:
    """Open a WFDB, CSV, NPY, MAT or EDF recording, to read in mV a stretch at a time.

    Memory does not grow with the recording, except for a MAT file older than version 7.3, which is one block.

    Args:
        path: The file. A WFDB record is any of its files, or its name.
        fs: The rate in Hz, for a file that states none.
        units: "mV", "uV" or "V", for a file that states none. Without it the values must look like mV.

    Raises:
        DamagedRecord: The file is missing or broken.
        InputError: The rate or the units are not known, or the file contradicts them.
    """
    scale = check_units(units)
    if fs is not None and not 0 < fs <= limits.MAX_FS:
        raise InputError(f"fs must be a rate in Hz above 0 and up to {limits.MAX_FS:g}, but is {fs:g}.")
    path = locate(Path(path).expanduser())
    if not path.is_file():
        raise DamagedRecord("missing file", f"{path} {'is a folder' if path.is_dir() else 'does not exist'}")
    if path.suffix.lower() not in READERS:
        raise InputError(f"{path} is in no known signal format. Its name should end in {', '.join(READERS)}.")
    try:
        file = READERS[path.suffix.lower()](path)
    except PermissionError:
        raise DamagedRecord("unreadable signal", f"{path} cannot be read: permission denied") from None
    _settle_rate(file, fs)
    _settle_units(file, scale, units)
    return file


def _settle_rate(file: SignalFile, fs: float | None) -> None:
    if fs is None and not file.fs:
        raise InputError(
            f"{file.path} states no sampling rate. Give it in Hz: --fs on the command line, or fs in a config."
        )
    if fs is not None and file.fs and not math.isclose(fs, file.fs, rel_tol=0.005):
        raise InputError(f"{file.path} is at {file.fs:g} Hz, but fs is {fs:g}. Leave fs out, or correct one.")
    file.fs = float(fs or file.fs)
    if not 0 < file.fs <= limits.MAX_FS:
        raise DamagedRecord("malformed header", f"{file.path} states a rate of {file.fs:g} Hz")


def _settle_units(file: SignalFile, scale: float | None, units: str | None) -> None:
    if scale is not None and any(stated not in (None, scale) for stated in file.scales):
        raise InputError(f"{file.path} states other units than {units}. Leave units out, or correct one.")
    unstated = [stated is None for stated in file.scales]
    if scale is None and any(unstated):
        # Stretches from all through the file, since its start may be flat or off the skin.
        length = min(file.n_samples, math.ceil(10 * file.fs))
        starts = np.unique(np.linspace(0, file.n_samples - length, 7).astype(int)).tolist()
        stretches = [file.read(start, start + length)[:, unstated] for start in starts]
        check_looks_like_mv(np.hstack(stretches), file.path)
    file.scales = tuple(stated or scale or 1.0 for stated in file.scales)
