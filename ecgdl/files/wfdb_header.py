"""WFDB headers.

The wfdb package takes milliseconds over a header and reads a malformed one as far as it can. Databases have
tens of thousands of headers, and a malformed one must be noticed before its claims are acted on.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.text import read_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(
    rf"\S+?(?:/(?P<segments>\d+))?\s+(?P<leads>\d+)"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:/\S+)?(?:\s+(?P<n>\d+)(?:\s.*)?)?)?"
)
_FORMAT = re.compile(r"(?P<format>\d+)(?:x(?P<frames>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?")
_GAIN = re.compile(rf"(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d+)\))?(?:/(?P<units>\S+))?")


@dataclass(frozen=True)
class SignalLine:
    """One signal line. A physical value is (digital - baseline) / gain, in `units`.

    The signal's rate is `samples_per_frame` times the header's.
    """

    file: str
    format: int
    samples_per_frame: int
    skew: int
    offset_bytes: int
    gain: float
    baseline: int
    units: str
    name: str


@dataclass(frozen=True)
class Header:
    """A header file. A multi-segment record has no channels.

    `fs` and `n_samples` count frames, which in most records hold one sample of each signal. `n_samples` is None where
    it is not stated.
    """

    path: Path
    fs: float
    n_samples: int | None
    channels: tuple[SignalLine, ...]
    segments: tuple[str, ...]
    comments: tuple[str, ...]

    def comment(self, key: str) -> str | None:
        """The text after `key:` in a comment such as `#Dx: AF`."""
        for comment in self.comments:
            name, colon, text = comment.partition(":")
            if colon and name.strip().lower() == key.lower():
                return text.strip()
        return None

    def parts(self) -> list["Header"]:
        """The headers that describe its signals: those of its segments, or else itself."""
        return [read_header(self.path.with_name(f"{name}.hea")) for name in self.segments] or [self]

    def is_at_frame_rate(self) -> bool:
        """Whether every signal has one sample a frame."""
        return all(channel.samples_per_frame == 1 for part in self.parts() for channel in part.channels)

    def files(self) -> list[Path]:
        """The header and every file that it refers to."""
        paths = [self.path]
        for part in self.parts():
            paths += [part.path, *(self.path.parent / channel.file for channel in part.channels)]
        return [path for path in dict.fromkeys(paths) if path.name != "~"]


def read_header(path: Path) -> Header:
    """Parse a .hea file, or raise `DamagedRecord`."""
    if not path.is_file():
        raise DamagedRecord("missing file", f"{path} does not exist")
    try:
        lines = [line.strip() for line in read_text(path, limits.HEADER_BYTES).split("\n")]
        header = _parse(path, [line for line in lines if line])
    except InputError as error:
        raise DamagedRecord("malformed header", str(error)) from None
    except ValueError as error:
        raise DamagedRecord("malformed header", f"{path}: {error}") from None
    frame = sum(channel.samples_per_frame for channel in header.channels)
    if (header.n_samples or 1) * max(frame, 1) > limits.RECORD_VALUES or len(header.channels) > limits.LEADS:
        raise DamagedRecord(
            "too large",
            f"{path} claims {header.n_samples or 0:,} frames of {frame:,} samples in {len(header.channels):,} signals; "
            f"the limits are {limits.LEADS:,} signals and {limits.RECORD_VALUES:,} values",
        )
    return header


def _parse(path: Path, lines: list[str]) -> Header:
    comments = tuple(line.lstrip("#").strip() for line in lines if line.startswith("#"))
    first, *rest = [line for line in lines if not line.startswith("#")] or [""]
    record = _RECORD.fullmatch(first)
    if record is None:
        raise ValueError(f"the first line should be NAME SIGNALS RATE SAMPLES, and is {first[:60]!r}")
    fs = float(record["fs"] or 250)
    if not 0 < fs <= limits.MAX_FS:
        raise ValueError(f"the rate of {fs:g} Hz is not between 0 and {limits.MAX_FS:g} Hz")
    # The record 100 in a folder is "folder/100", and no record of 100 segments. A segment's line has two fields.
    has_segments = record["segments"] and not (rest and len(rest[0].split()) > 2)
    expected = int(record["segments"] if has_segments else record["leads"])
    if len(rest) < expected:
        raise ValueError(f"it announces {expected} signals or segments, and describes {len(rest)}")
    rest = rest[:expected]  # the format allows further lines
    n_samples = int(record["n"] or 0) or None
    if has_segments:
        names = [_local(line.split()[0], path, ".hea") for line in rest]
        return Header(path, fs, n_samples, (), tuple(name for name in names if name != "~"), comments)
    return Header(path, fs, n_samples, tuple(_channel(line, path) for line in rest), (), comments)


def _channel(line: str, header: Path) -> SignalLine:
    fields = line.split(None, 8)
    stored = _FORMAT.fullmatch(fields[1]) if len(fields) > 1 else None
    scale = _GAIN.fullmatch(fields[2] if len(fields) > 2 else "0")
    if stored is None or scale is None or not all(re.fullmatch(r"[-+]?\d+", text) for text in fields[3:5]):
        raise ValueError(f"the signal line {line[:60]!r} is not FILE FORMAT GAIN ...")
    # Some writers leave out the last numbers and still give a name.
    words = fields[5:]
    numbers = next((i for i, word in enumerate(words[:3]) if not re.fullmatch(r"[-+]?\d+", word)), 3)
    return SignalLine(
        file=_local(fields[0], header),
        format=int(stored["format"]),
        samples_per_frame=int(stored["frames"] or 0) or 1,
        skew=int(stored["skew"] or 0),
        offset_bytes=int(stored["offset"] or 0),
        gain=float(scale["gain"]) or 200.0,  # 0 stands for WFDB's default
        baseline=int(scale["baseline"] or (fields[4] if len(fields) > 4 else 0)),
        units=scale["units"] or "mV",
        name=" ".join(words[numbers:]),
    )


def _local(name: str, header: Path, suffix: str = "") -> str:
    """A file's name without the folders that its writer gave it. Nothing outside the header's folder is read."""
    *folders, bare = re.split(r"[/\\:]", name)
    if folders and (".." in folders or not (header.parent / f"{bare}{suffix}").is_file()):
        raise ValueError(f"the file {name[:60]!r} is not in the header's own folder. Put it there")
    return bare
