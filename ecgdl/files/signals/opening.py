"""Opening a signal file of any format.

`open_ecg` is for a user's files, and `open_signal` for published databases, whose channels are known. Both are
`open_file`, then a choice of channels, then `settle`.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgdl._support import checks, limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals import READERS, choice
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.leads import Leads, Origin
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


def open_file(path: Path | str) -> SignalFile:
    """Open a recording with all its channels, as the file states them. A WFDB record is any of its files."""
    path = locate(Path(path).expanduser())
    if not path.is_file():
        raise DamagedRecord("missing file", f"{path} {'is a folder' if path.is_dir() else 'does not exist'}")
    if path.suffix.lower() not in READERS:
        raise InputError(f"{path} is in no known signal format. Its name should end in {', '.join(READERS)}.")
    try:
        return READERS[path.suffix.lower()](path)
    except PermissionError:
        raise DamagedRecord("unreadable signal", f"{path} cannot be read: permission denied") from None


def open_signal(path: Path | str, fs: float | None = None, units: str | None = None) -> Leads:
    """Open every voltage of a recording, without asking whether it is an ECG. The arguments are `open_ecg`'s."""
    _check_settings(fs, units, None)
    file = open_file(path)
    return settle(file, choice.voltages(file), fs, units, None)


def open_ecg(
    source: Path | str | SignalFile,
    fs: float | None = None,
    units: str | None = None,
    *,
    gain: float | None = None,
    lead: str | Sequence[str] | None = None,
) -> Leads:
    """Open the ECG of a recording, to read in mV a stretch at a time.

    Memory does not grow with the recording, except for a MAT file older than version 7.3, which is one block.

    Args:
        source: The file, or what a reader made of it.
        fs: The rate in Hz, for a file that states none.
        units: "mV", "uV" or "V", for a file that states none. Without it or `gain` the values must look like mV.
        gain: The converter counts in one mV, for a file of counts.
        lead: The channel or channels to take, whatever they look like. If the file lacks one of them, or for "all",
            its ECG channels are returned, so that the caller can choose among those or say what is missing.

    Raises:
        DamagedRecord: The file is missing or broken, or no channel is an ECG.
        InputError: The rate or the units are not known, or the file contradicts them.
    """
    _check_settings(fs, units, gain)
    file = source if isinstance(source, SignalFile) else open_file(source)
    chosen = None if lead is None else choice.named(file, lead)
    return settle(file, chosen or choice.ecg_channels(file), fs, units, gain)


def settle(file: SignalFile, chosen: choice.Choice, fs: float | None, units: str | None, gain: float | None) -> Leads:
    """Give the chosen channels their rate and units, from the file and from the user's settings."""
    channels = [file.channels[index] for index in chosen.indices]
    rate = _rate(file, channels[0].fs, fs)
    stated = [channel.mv_per_unit for channel in channels]
    scale = check_units(units) if gain is None else 1 / gain
    if scale is not None and any(each not in (None, scale) for each in stated):
        raise InputError(f"{file.path} states other units than {units}. Leave units out, or correct one.")
    unstated = [index for index, each in zip(chosen.indices, stated, strict=True) if each is None]
    if scale is None and unstated:
        # Stretches from all through the file, since its start may be flat or off the skin.
        length = min(channels[0].n_samples, math.ceil(10 * rate))
        starts = np.unique(np.linspace(0, channels[0].n_samples - length, 7).astype(int)).tolist()
        stretches = [file.read_channels(unstated, start, start + length) for start in starts]
        check_looks_like_mv(np.hstack(stretches), file.path)
    if not unstated:
        units_origin = f"{channels[0].unit}, from {file.units_source}"
    elif gain is not None:
        units_origin = f"{gain:g} counts a mV, as given"
    else:
        units_origin = f"{units}, as given" if units else "mV, from the size of the values"
    origin = Origin(chosen.why, "as given" if fs else f"from {file.fs_source}", units_origin)
    scales = tuple(each or scale or 1.0 for each in stated)
    return Leads(file, chosen.indices, rate, scales, (0.0,) * len(scales), origin)


def _check_settings(fs: float | None, units: str | None, gain: float | None) -> None:
    check_units(units)
    if fs is not None and not 0 < fs <= limits.MAX_FS:
        raise InputError(f"fs must be a rate in Hz above 0 and up to {limits.MAX_FS:g}, but is {fs:g}.")
    if gain is not None:
        checks.number("gain", gain, 1e-6, 1e12)
        if units is not None:
            raise InputError("Both units and gain are set. Keep gain for converter counts, or units for volts.")


def _rate(file: SignalFile, stated: float, fs: float | None) -> float:
    if fs is None and not stated:
        raise InputError(
            f"{file.path} states no sampling rate. Give it in Hz: --fs on the command line, or fs in a config."
        )
    if fs is not None and stated and not math.isclose(fs, stated, rel_tol=0.005):
        raise InputError(f"{file.path} is at {stated:g} Hz, but fs is {fs:g}. Leave fs out, or correct one.")
    rate = float(fs or stated)
    if not 0 < rate <= limits.MAX_FS:
        raise DamagedRecord("malformed header", f"{file.path} states a rate of {rate:g} Hz")
    return rate
