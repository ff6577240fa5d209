"""Opening a signal file of any format.

`open_ecg` is for a user's files, and `open_signal` for published databases, whose channels are known. Both are
`open_file`, then a choice of channels, then their rate and units.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecgdl._support import checks, limits
from ecgdl.errors import DamagedRecord, InputError, some, warn
from ecgdl.files.beat_rows import refuse_beat_rows
from ecgdl.files.signals import FORMATS, READERS, calibration, choice, evidence
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.channel_names import ECG, is_inverted_avr, kind_of
from ecgdl.files.signals.exams import has_exams, open_exams
from ecgdl.files.signals.leads import Leads, Origin
from ecgdl.files.signals.limb_leads import identify_leads
from ecgdl.files.signals.padding import drop_padding
from ecgdl.files.units import check_units

# A guessed rate that is wrong is wrong by a large factor, and then the heart rate falls outside these bounds.
_LIKELY_BEATS_PER_MINUTE = (35, 180)
_MOST_GAPS_LISTED = 3
_MAGIC_BYTES = 132
_OFTEN_ANNOTATIONS = (".xml", ".ecg", ".parquet")


def locate(path: Path) -> Path:
    """The file that `path` stands for. It may lack its suffix, and a WFDB record is named by its header."""
    if path.suffix.lower() in (".dat", ".mat", ".atr"):
        header = path.with_suffix(".hea")
        return header if header.is_file() or path.suffix.lower() != ".mat" else path
    is_signal = path.suffix.lower() in READERS and path.suffix.lower() != ".ecg"
    if path.is_file() and not is_signal and path.with_suffix(".hea").is_file() and not _known_by_content(path):
        return path.with_suffix(".hea")  # another annotator's file, as a wildcard finds them
    if path.is_file() or not path.name:
        return path
    found = likeliest([file for suffix in READERS if (file := path.with_name(path.name + suffix)).is_file()])
    if len(found) > 1 and found[0].suffix != ".hea":
        raise InputError(f"{path} could be {found[0].name} or {found[1].name}. Give its suffix.")
    return found[0] if found else path


def likeliest(files: Sequence[Path]) -> Sequence[Path]:
    """Of signal files with one name, those that are not likely to be the annotations of another."""
    return [file for file in files if file.suffix.lower() not in _OFTEN_ANNOTATIONS] or files


def open_file(path: Path | str) -> SignalFile:
    """Open a recording with all its channels, as the file states them. A WFDB record is any of its files."""
    path = locate(Path(path).expanduser())
    if not path.is_file():
        raise DamagedRecord("missing file", f"{path} {'is a folder' if path.is_dir() else 'does not exist'}")
    try:
        reader = _known_by_content(path) or READERS.get(path.suffix.lower())
        if reader is None:
            raise InputError(f"{path} is in no known signal format. Its name should end in {', '.join(READERS)}.")
        refuse_beat_rows(path)
        return reader(path)
    except PermissionError:
        raise DamagedRecord("unreadable signal", f"{path} cannot be read: permission denied") from None


def may_name_a_patient(path: Path) -> bool:
    """Whether there is such a file, in a format of hospitals. This decodes nothing."""
    if not path.is_file():
        return False
    reader = _known_by_content(path) or READERS.get(path.suffix.lower())
    return reader is not None and reader.names_patient


def _known_by_content(path: Path) -> Any:
    """The class of a format that hospitals may give any suffix, or none. None for any other file."""
    with suppress(PermissionError), path.open("rb") as file:
        start = file.read(_MAGIC_BYTES)
        for reader in FORMATS:
            offset, magic = reader.magic
            if magic and start.startswith(magic, offset):
                return reader
    return None


def open_one_recording(path: Path | str) -> SignalFile:
    """As `open_file`, where no index vouches for the file: a NumPy array whose rows are exams is refused too."""
    path = locate(Path(path).expanduser())
    return open_exams(path).only() if path.is_file() and has_exams(path) else open_file(path)


def open_signal(path: Path | str, fs: float | None = None, units: str | None = None) -> Leads:
    """Open every voltage of a recording, without asking whether it is an ECG. The arguments are `open_ecg`'s."""
    _check_settings(fs, units, None)
    file = open_file(path)
    _prepare_rates(file, fs)
    chosen = choice.voltages(file)
    rate, fs_origin = _rate(file, chosen.indices[0], fs)
    stated = None if units else calibration.as_stated(file, chosen.indices)
    scaling = stated or calibration.calibrate(file, chosen.indices, rate, units, None)
    for note in file.notes:
        warn(f"{file.path}: {note}")
    return _leads(file, chosen, rate, fs_origin, scaling)


def open_ecg(
    source: Path | str | SignalFile,
    fs: float | None = None,
    units: str | None = None,
    *,
    gain: float | None = None,
    lead: str | Sequence[str] | None = None,
) -> Leads:
    """Open the ECG of a recording, to read in mV a stretch at a time.

    The result says why it is read as it is, in `origin`, and its `notes` are for the caller to pass on.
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
    prepare(file, lead)
    _prepare_rates(file, fs)
    if fs is None and not any(channel.fs for channel in file.channels):
        raise InputError(_no_rate(file, file.fs_doubt) + ("" if units or gain else _units_too(file)))
    chosen = None if lead is None else choice.named(file, lead)
    try:
        chosen = chosen or choice.ecg_channels(file, fs)
    except DamagedRecord:
        if fs is None and file.fs_is_guess:
            raise InputError(_no_rate(file, _guess_failed(file))) from None
        raise
    if file.is_exam:
        drop_padding(file, chosen.indices)  # another channel, such as a status, may have none
    rate, fs_origin = _rate(file, chosen.indices[0], fs)
    return _leads(file, chosen, rate, fs_origin, calibration.calibrate(file, chosen.indices, rate, units, gain))


def prepare(file: SignalFile, asked: str | Sequence[str] | None, usual: Sequence[str] | None = None) -> None:
    """What comes before any look at a file's channels. A second call changes nothing. See `identify_leads`."""
    if file.is_exam:
        drop_padding(file, range(len(file.channels)))
    identify_leads(file, asked, usual)


def _leads(file: SignalFile, chosen: choice.Choice, fs: float, fs_origin: str, units: calibration.Calibration) -> Leads:
    file._check_size(file.channels[chosen.indices[0]].n_samples, len(chosen.indices))
    notes = (*_gap_notes(file.gaps_s), *file.notes, *chosen.notes, *units.notes)
    signs = [-1 if is_inverted_avr(file.channels[index].name) else 1 for index in chosen.indices]
    scales = tuple(sign * scale for sign, scale in zip(signs, units.scales, strict=True))
    return Leads(file, chosen.indices, fs, scales, units.zeros, Origin(chosen.why, fs_origin, units.why), notes)


def _gap_notes(gaps_s: Sequence[tuple[float, float]]) -> list[str]:
    if not len(gaps_s):
        return []
    listed = [f"{end - start:.3g} s at {start:.2f} s" for start, end in gaps_s[:_MOST_GAPS_LISTED]]
    if len(gaps_s) == 1:
        return [f"It has a gap of {listed[0]}. Samples after it keep their true times."]
    total_s = sum(end - start for start, end in gaps_s)
    more = ", and more" if len(gaps_s) > len(listed) else ""
    return [
        f"It has {len(gaps_s):,} gaps, of {total_s:,.2f} s in all: {some(listed)}{more}. "
        "Samples after them keep their true times."
    ]


def _check_settings(fs: float | None, units: str | None, gain: float | None) -> None:
    check_units(units)
    if fs is not None and not 0 < fs <= limits.MAX_FS:
        raise InputError(f"fs must be a rate in Hz above 0 and up to {limits.MAX_FS:g}, but is {fs:g}.")
    if gain is not None:
        checks.number("gain", gain, 1e-6, 1e12)
        if units is not None:
            raise InputError("Both units and gain are set. Keep gain for converter counts, or units for volts.")


def _prepare_rates(file: SignalFile, fs: float | None) -> None:
    """Fill in the user's rate, and refuse a file whose rates are all impossible."""
    if fs is not None and (file.fs_is_guess or not any(channel.fs for channel in file.channels)):
        file.set_rate(float(fs))
    # One channel, such as sound, may be faster than an ECG can be.
    rates = [channel.fs for channel in file.channels]
    if not all(0 <= rate < math.inf for rate in rates) or min(rates) > limits.MAX_FS:
        raise DamagedRecord("malformed header", f"{file.path} states a rate of {max(rates):g} Hz")


def _rate(file: SignalFile, index: int, fs: float | None) -> tuple[float, str]:
    """The rate of a channel in Hz, and where it came from."""
    stated = file.channels[index].fs
    if fs is not None:
        if stated and not math.isclose(fs, stated, rel_tol=0.005):
            raise InputError(f"{file.path} is at {stated:g} Hz, but fs is {fs:g}. Leave fs out, or correct one.")
        return float(fs), "as given"
    if not stated:
        raise InputError(_no_rate(file, file.fs_doubt))
    if stated > limits.MAX_FS:
        raise DamagedRecord("malformed header", f"{file.path} states a rate of {stated:g} Hz")
    if not file.fs_is_guess:
        return float(stated), f"from {file.fs_source}"
    if not has_likely_heart_rate(file, stated):
        raise InputError(_no_rate(file, _guess_failed(file)))
    return float(stated), f"from {file.fs_source}, which gives a likely heart rate"


def has_likely_heart_rate(file: SignalFile, fs: float) -> bool:
    """Whether some channel has clear beats at a rate that a heart could have, if the file is at `fs` Hz."""
    slowest, fastest = _LIKELY_BEATS_PER_MINUTE
    looks = (evidence.examine(file, index, fs) for index in range(len(file.channels)))
    return any(slowest <= look.beats_per_minute <= fastest for look in looks)


def _no_rate(file: SignalFile, doubt: str) -> str:
    fix = "Give it in Hz: --fs on the command line, or fs in a config."
    return " ".join(filter(None, [f"{file.path} states no sampling rate.", doubt, fix]))


def _guess_failed(file: SignalFile) -> str:
    return f"By {file.fs_source} it would be {file.channels[0].fs:g} Hz, but no channel then has a likely heart rate."


def _units_too(file: SignalFile) -> str:
    """What else the user will have to give, so that one more try is enough."""
    indices = [index for index, channel in enumerate(file.channels) if kind_of(channel) in (ECG, None)]
    if not indices or any(file.channels[index].mv_per_unit for index in indices):
        return ""
    fault = calibration.why_not_mv(list(evidence.stretches(file, indices, evidence.ROUGH_FS)))
    return f" It states no units either, and {fault}" if fault else ""
