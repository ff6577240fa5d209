"""WFDB signals. The two formats of nearly every ECG database are decoded here, and the rest by wfdb."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.units import name_leads
from ecgdl.files.wfdb_header import Header, read_header

_BITS = {8: 8, 80: 8, 16: 16, 61: 16, 160: 16, 24: 24, 32: 32, 212: 12, 310: 32 / 3, 311: 32 / 3}
_MISSING = {16: -(2**15), 212: -(2**11)}


class WFDBSignal(SignalFile):
    """A WFDB record.

    Checksums are not compared: whole databases have wrong ones.
    """

    suffixes = (".hea",)

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header = header = read_header(path)
        parts = [read_header(path.with_name(f"{name}.hea")) for name in header.segments] or [header]
        lengths = [_stored_length(part) for part in parts]
        n_samples = header.n_samples or sum(lengths)
        channels = parts[0].channels
        self._check_size(n_samples, len(channels))
        names = name_leads([channel.name for channel in channels])
        self.channels = tuple(
            Channel(name, header.fs, n_samples, channel.units) for name, channel in zip(names, channels, strict=True)
        )

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        channels = self.header.channels
        kinds = {(channel.file, channel.format, channel.samples_per_frame, channel.skew) for channel in channels}
        if len(kinds) != 1 or next(iter(kinds))[1:] not in ((16, 1, 0), (212, 1, 0)):
            return self._read_with_wfdb(start, stop)[:, list(indices)]
        digital = self._read_digital(start * len(channels), stop * len(channels)).reshape(-1, len(channels))
        values = np.empty((stop - start, len(indices)), np.float32)
        for column, index in enumerate(indices):
            channel, samples = channels[index], digital[:, index]
            values[:, column] = (samples - np.float32(channel.baseline)) / np.float32(channel.gain)
            values[samples == _MISSING[channel.format], column] = np.nan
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

    def _read_with_wfdb(self, start: int, stop: int) -> Any:
        import wfdb

        name = str(self.path.absolute().with_suffix(""))
        try:
            # Format 8 stores differences, and without a stated length wfdb reads only whole records.
            if self.header.n_samples is None or any(channel.format == 8 for channel in self.header.channels):
                return wfdb.rdrecord(name).p_signal[start:stop]
            return wfdb.rdrecord(name, sampfrom=start, sampto=stop).p_signal
        except Exception as error:  # wfdb raises plain Exception too
            raise DamagedRecord("unreadable signal", f"{self.path}: {error}") from error


def _stored_length(header: Header) -> int:
    """The samples of each lead, after checking that the files hold as many as the header claims."""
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
