"""The header of an EDF or BDF file, read as leniently as is safe.

The date, the time and the patient are not read, so no way of writing them can stop a file from opening.
"""

import math
from dataclasses import dataclass
from pathlib import Path

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord
from ecgdl.files.text import field_text

_PART_BYTES = 256  # the header has one such part, and one more for each signal
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples in a record": 8,
}
# The micro sign in the code pages of DOS, Japan and China. Latin-1 and UTF-8 need no help.
_MICRO_SIGNS = (b"\xe6", b"\x83\xca", b"\xa6\xcc")


@dataclass(frozen=True)
class EdfChannel:
    """One signal. A physical value is digital * scale + offset, in `unit`.

    Attributes:
        samples: How many it has in each data record.
        first_byte: Where they begin in the record.
    """

    label: str
    transducer: str
    unit: str
    scale: float
    offset: float
    samples: int
    first_byte: int

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    """What a header says, checked against the size of its file.

    Attributes:
        sample_bytes: 2 for EDF, and 3 for BDF.
        first_byte: Where the first data record begins.
        record_s: The seconds in one data record.
        may_have_gaps: Whether the file is marked as EDF+D or BDF+D.
    """

    channels: tuple[EdfChannel, ...]
    sample_bytes: int
    first_byte: int
    n_records: int
    record_bytes: int
    record_s: float
    may_have_gaps: bool
    notes: tuple[str, ...]


def read_edf_header(path: Path) -> EdfHeader:
    """Raises `DamagedRecord` for a header that cannot be trusted, and for a file shorter than it claims."""
    with path.open("rb") as file:
        head = file.read(_PART_BYTES)
        n_channels = _number(head[252:256])
        if not (n_channels >= 0 and n_channels.is_integer()):
            raise DamagedRecord("malformed header", f"{path} does not begin as an EDF file does")
        if n_channels > limits.LEADS:
            raise DamagedRecord("too large", f"{path} claims {n_channels:,.0f} signals; the limit is {limits.LEADS:,}")
        table = file.read(_PART_BYTES * int(n_channels))
    if len(table) < _PART_BYTES * n_channels:
        raise DamagedRecord("signal cut short", f"{path} ends inside its header")

    sample_bytes = 3 if head[0] == 0xFF else 2
    channels = _channels(table, sample_bytes, path)
    if all(channel.is_annotations or not channel.samples for channel in channels):
        raise DamagedRecord("no signal", f"{path} holds no signal, only annotations or nothing")
    record_s = _number(head[244:252])
    if not record_s > 0:
        raise DamagedRecord("malformed header", f"{path} gives '{_text(head[244:252])}' as the length of a record")

    size = path.stat().st_size
    record_bytes = sample_bytes * sum(channel.samples for channel in channels)
    first_byte = _first_byte(_number(head[184:192]), _PART_BYTES + len(table), size, record_bytes, path)
    n_records, notes = _count_records(_number(head[236:244]), size, first_byte, record_bytes, path)
    may_have_gaps = head[192:197].upper() in (b"EDF+D", b"BDF+D")
    return EdfHeader(channels, sample_bytes, first_byte, n_records, record_bytes, record_s, may_have_gaps, notes)


def _channels(table: bytes, sample_bytes: int, path: Path) -> tuple[EdfChannel, ...]:
    count = len(table) // _PART_BYTES
    # The table holds every signal's label, then every signal's transducer, and so on.
    signals: list[dict[str, bytes]] = [{} for _ in range(count)]
    at = 0
    for name, width in _FIELD_BYTES.items():
        for fields in signals:
            fields[name] = table[at : at + width]
            at += width

    channels, first_byte = [], 0
    for fields in signals:
        label, samples = _text(fields["label"]), _number(fields["samples in a record"])
        if not (0 <= samples <= limits.RECORD_VALUES and samples.is_integer()):
            written = _text(fields["samples in a record"])
            raise DamagedRecord("malformed header", f"{path} gives '{label}' '{written}' samples in each record")
        unit, scale, offset = _calibration(fields)
        channels.append(EdfChannel(label, _text(fields["transducer"]), unit, scale, offset, int(samples), first_byte))
        first_byte += sample_bytes * int(samples)
    return tuple(channels)


def _calibration(fields: dict[str, bytes]) -> tuple[str, float, float]:
    """The unit, scale and offset. Without a usable range, the values stay converter counts."""
    low, high = _number(fields["physical minimum"]), _number(fields["physical maximum"])
    digital_low, digital_high = _number(fields["digital minimum"]), _number(fields["digital maximum"])
    scale = (high - low) / (digital_high - digital_low) if digital_high != digital_low else math.nan
    if scale == 0 or not math.isfinite(scale):
        return "counts", 1.0, 0.0
    unit = fields["unit"].strip(b" \0")
    is_microvolts = unit[:-1] in _MICRO_SIGNS and unit[-1:] in b"Vv"
    return "uV" if is_microvolts else _text(unit), scale, high - scale * digital_high


def _first_byte(stated: float, needed: int, size: int, record_bytes: int, path: Path) -> int:
    """Where the samples begin. If the header misstates its own size, the file's size must settle it."""
    if not stated > needed:
        return needed
    fitting = [start for start in (int(stated), needed) if start <= size and (size - start) % record_bytes == 0]
    if len(fitting) != 1:
        raise DamagedRecord(
            "malformed header", f"{path} claims a header of {stated:,.0f} bytes, but its signals need {needed:,}"
        )
    return fitting[0]


def _count_records(
    stated: float, size: int, first_byte: int, record_bytes: int, path: Path
) -> tuple[int, tuple[str, ...]]:
    held, spare_bytes = divmod(size - first_byte, record_bytes)
    # A device writes -1 while it records, and leaves that if it is switched off.
    if not stated > 0:
        return held, ("Its last data record is incomplete, and is left out.",) if spare_bytes else ()
    if held < stated:
        claimed = first_byte + stated * record_bytes
        raise DamagedRecord("signal cut short", f"{path} has {size:,} of {claimed:,.0f} bytes")
    if held > stated:
        return int(stated), (
            f"Its header counts {stated:,.0f} data records, and {held - stated:,.0f} more are not read.",
        )
    return held, ()


def _text(field: bytes) -> str:
    text = field_text(field.split(b"\0")[0])
    return "".join(character if character.isprintable() else " " for character in text).strip()


def _number(field: bytes) -> float:
    """NaN if the field holds no finite number."""
    try:
        value = float(field.replace(b"\0", b" ").replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
