"""WFDB signals. The two formats of nearly every ECG database are decoded here, and the rest by wfdb."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.runs import check_gaps
from ecgdl.files.units import name_leads
from ecgdl.files.wfdb_header import Header, read_header

_BITS = {8: 8, 80: 8, 16: 16, 61: 16, 160: 16, 24: 24, 32: 32, 212: 12, 310: 32 / 3, 311: 32 / 3}
_MISSING = {16: -(2**15), 212: -(2**11)}


class WFDBSignal(SignalFile):
    """A WFDB record. A signal with several samples a frame keeps them all, at its own rate.

    Checksums are not compared: whole databases have wrong ones.
    """

    suffixes = (".hea",)

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header = header = read_header(path)
        parts = header.parts()
        lengths = [_stored_length(part) for part in parts]
        frames = header.n_samples or sum(lengths)
        self._lines = lines = parts[0].channels
        values_in_frame = sum(line.samples_per_frame for line in lines)
        self._check_size(math.ceil(frames * values_in_frame / max(len(lines), 1)), len(lines))
        check_gaps(frames - sum(lengths), sum(lengths), path)
        _check_segments_agree(header, parts)

        channels = []
        for name, line in zip(name_leads([line.name for line in lines]), lines, strict=True):
            count = line.samples_per_frame
            fs = header.fs if count == 1 else round(header.fs * count, 6)
            channels.append(Channel(name, fs, frames * count, line.units))
        self.channels = tuple(channels)

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        per_frame = self._lines[indices[0]].samples_per_frame
        first_frame, last_frame = start // per_frame, math.ceil(stop / per_frame)
        if self._can_decode():
            values = self._decode(indices, first_frame, last_frame)
        else:
            values = self._read_with_wfdb(indices, first_frame, last_frame)
        if len(values) != (last_frame - first_frame) * per_frame:
            raise DamagedRecord("unreadable signal", f"{self.path} holds other samples than its header describes")
        return values[start % per_frame :][: stop - start]

    def _can_decode(self) -> bool:
        kinds = {(line.file, line.format, line.skew) for line in self.header.channels}
        return len(kinds) == 1 and next(iter(kinds))[1:] in ((16, 0), (212, 0)) and self._lines[0].file != "~"

    def _decode(self, indices: Sequence[int], first_frame: int, last_frame: int) -> np.ndarray:
        edges = np.cumsum([0, *(line.samples_per_frame for line in self._lines)]).tolist()
        frames = self._read_digital(first_frame * edges[-1], last_frame * edges[-1]).reshape(-1, edges[-1])
        values = np.empty((len(frames) * self._lines[indices[0]].samples_per_frame, len(indices)), np.float32)
        for column, index in enumerate(indices):
            line, samples = self._lines[index], frames[:, edges[index] : edges[index + 1]].reshape(-1)
            values[:, column] = (samples - np.float32(line.baseline)) / np.float32(line.gain)
            values[samples == _MISSING[line.format], column] = np.nan
        return values

    def _read_digital(self, first: int, last: int) -> np.ndarray:
        channel = self.header.channels[0]
        path = self.path.parent / channel.file
        if channel.format == 16:
            return np.fromfile(path, "<i2", last - first, offset=channel.offset_bytes + 2 * first)
        # Format 212 packs two 12-bit samples into three bytes; an odd last sample takes two.
        packed = np.zeros(3 * ((last + 1) // 2 - first // 2), np.int16)
        stored = np.fromfile(path, np.uint8, len(packed), offset=channel.offset_bytes + 3 * (first // 2))
        packed[: len(stored)] = stored
        samples = np.empty(len(packed) // 3 * 2, np.int16)
        samples[0::2] = packed[0::3] | (packed[1::3] & 0x0F) << 8
        samples[1::2] = packed[2::3] | (packed[1::3] & 0xF0) << 4
        return ((samples << 4) >> 4)[first % 2 :][: last - first]

    def _read_with_wfdb(self, indices: Sequence[int], first_frame: int, last_frame: int) -> np.ndarray:
        import wfdb

        name = str(self.path.absolute().with_suffix(""))
        # By default wfdb averages the samples of a frame.
        at_frame_rate = all(line.samples_per_frame == 1 for line in self._lines)
        # Format 8 stores differences, and without a stated length wfdb reads only whole records.
        whole = self.header.n_samples is None or any(line.format == 8 for line in self.header.channels)
        stretch = {} if whole else {"sampfrom": first_frame, "sampto": last_frame}
        try:
            record = wfdb.rdrecord(name, smooth_frames=at_frame_rate, **stretch)
            signals = record.p_signal.T if at_frame_rate else record.e_p_signal
            values = np.stack([signals[index] for index in indices], axis=1)
        except Exception as error:  # wfdb raises plain Exception too
            raise DamagedRecord("unreadable signal", f"{self.path}: {error}") from error
        per_frame = self._lines[indices[0]].samples_per_frame
        return values[first_frame * per_frame : last_frame * per_frame] if whole else values


def _check_segments_agree(header: Header, parts: Sequence[Header]) -> None:
    """A signal whose rate changes from one segment to the next has no rate."""
    per_frame = {line.name: line.samples_per_frame for line in parts[0].channels}
    for part in parts[1:]:
        for line in part.channels:
            if line.name and per_frame.get(line.name, line.samples_per_frame) != line.samples_per_frame:
                raise DamagedRecord("malformed header", f"{header.path}: {line.name} has another rate in {part.path}")


def _stored_length(header: Header) -> int:
    """The frames, after checking that the files hold as many as the header claims."""
    lengths = []
    for name in dict.fromkeys(channel.file for channel in header.channels if channel.file != "~"):
        path = header.path.parent / name
        if not path.is_file():
            raise DamagedRecord("missing file", f"{path} does not exist")
        channels = [channel for channel in header.channels if channel.file == name]
        if channels[0].format not in _BITS:  # compressed, so its size says nothing
            continue
        frame_bits = _BITS[channels[0].format] * max(sum(channel.samples_per_frame for channel in channels), 1)
        lengths.append(max(int((path.stat().st_size - channels[0].offset_bytes) * 8 / frame_bits + 1e-6), 0))
        if lengths[-1] < (header.n_samples or 0):
            raise DamagedRecord(
                "signal cut short",
                f"{path} holds {lengths[-1]:,} of the {header.n_samples:,} samples in its header",
            )
    return header.n_samples or min(lengths, default=0)
